package values_test

import (
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/values"
)

// strict checks that a strict view refuses T and names the field, or accepts it if field is empty.
func strict[T any](t *testing.T, with values.Codec, field string) {
	t.Helper()
	for _, encodes := range []bool{false, true} {
		_, err := values.New[T](values.Config{Codec: with, Strict: true, Encodes: encodes, Counters: new(stats.Counters)})
		if (err == nil) != (field == "") || err != nil && !strings.Contains(err.Error(), field) {
			t.Errorf("%v: got the error %v, want one that names %q, or none if that is empty", reflect.TypeFor[T](), err, field)
		}
	}
}

func TestStrictRefusesWhatTheTypeReveals(t *testing.T) {
	type stamped struct {
		*time.Time
		Name string
	}
	type nested struct {
		*nested //nolint:unused // only its type matters
		N       int
	}
	strict[account](t, nil, "account.Banned")
	strict[map[string][]*account](t, nil, "[][].notes")
	strict[box[map[string]any]](t, nil, ".V[] is an interface")
	strict[box[fmt.Stringer]](t, nil, ".V is an interface")
	strict[any](t, nil, "is an interface")
	strict[shady](t, nil, "shady.Base.ID has the same JSON name")
	strict[ambiguous](t, nil, "ambiguous.Other.ID")
	strict[stamped](t, nil, "stamped.Name")
	strict[nested](t, nil, "nested.nested")
	strict[struct{ *base }](t, nil, ".base")
	strict[box[level]](t, nil, ".V")
	strict[box[chan int]](t, nil, ".V")
	strict[box[complex128]](t, nil, ".V")
	strict[box[map[Base]int]](t, nil, ".V")
	strict[box[*sync.Map]](t, nil, ".V")

	strict[*struct {
		sync.Mutex
		base
		Other `json:"other"`
		_     int
		Dash  int `json:"-,"` //nolint:staticcheck // its name is "-"
		At    map[time.Time]*time.Time
		Price cents
		Big   *big.Int
		Raw   json.RawMessage
		Chain chain
		Set   map[string]struct{}
	}](t, nil, "")

	strict[account](t, gobCodec{}, "")
	strict[[]account](t, gorgecodec.Binary, "[].notes")
	strict[box[error]](t, gorgecodec.Binary, ".V")
	strict[struct {
		shady
		Banned bool `json:"-"`
		Extra  map[string]any
		At     time.Time
	}](t, gorgecodec.Binary, "")
}

func TestOnlyGorgesCodecsChangeTheSchema(t *testing.T) {
	for version, released := range map[string]uint64{"": 0xbe085939ba38eb55, "v1": 0x28cb7a591c90ba23} {
		schema := func(with values.Codec) uint64 {
			coder, err := values.New[string](values.Config{Codec: with, SchemaVersion: version, Counters: new(stats.Counters)})
			if err != nil {
				t.Fatal(err)
			}
			return coder.Schema()
		}
		if schema(nil) != released || schema(gobCodec{}) != released {
			t.Errorf("version %q: JSON or a user's codec has a new schema", version)
		}
		binary, raw := schema(gorgecodec.Binary), schema(gorgecodec.Raw)
		if binary == released || raw == released || binary == raw {
			t.Errorf("version %q: two codecs share a schema", version)
		}
	}
}

type user struct {
	ID          int64
	Name, Email string
	Roles       []string
	Settings    map[string]string
	Joined      time.Time
	Active      bool
}

var ada = user{42, "Ada Lovelace", "ada@example.com", []string{"admin", "reader"}, map[string]string{"plan": "pro"}, time.Unix(1e9, 5).UTC(), true}

// A Set would pay for decoding if a type like this one were not known to come back whole.
func TestAnOrdinaryValueIsNotDecodedToCheckIt(t *testing.T) {
	r := newRig[user](t, nil)
	encoded, err := r.Encode(ada)
	if err != nil {
		t.Fatal(err)
	}
	encoding := testing.AllocsPerRun(200, func() { _, _ = json.Marshal(new(ada)) })
	decoding := testing.AllocsPerRun(200, func() { _, _ = r.Decode(encoded) })
	checked := testing.AllocsPerRun(200, func() { _, _ = r.Encode(ada) })
	if checked > encoding+decoding/2 {
		t.Errorf("Encode allocates %v times, json.Marshal %v and Decode %v", checked, encoding, decoding)
	}
}

func TestALoadedValueIsReplacedIfItHadToBeDecoded(t *testing.T) {
	loaded := ada
	if _, isReplaced, err := newRig[user](t, nil).EncodeLoaded(&loaded); err != nil || isReplaced || &loaded.Roles[0] != &ada.Roles[0] {
		t.Errorf("a value that is sure to come back whole was decoded, or failed with %v", err)
	}
	if _, isReplaced, err := newRig[user](t, gobCodec{}).EncodeLoaded(&loaded); err != nil || !isReplaced || !reflect.DeepEqual(loaded, ada) || &loaded.Roles[0] == &ada.Roles[0] {
		t.Errorf("got %v, %v; want a copy of %v", loaded, err, ada)
	}
	undecodable := boxed(level(1))
	if _, _, err := newRig[box[level]](t, nil).EncodeLoaded(&undecodable); err == nil || undecodable.V != 1 {
		t.Errorf("got %v, %v; want the value as it was, and an error", undecodable, err)
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	b.Run("bare JSON", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			encoded, _ := json.Marshal(new(ada))
			_ = json.Unmarshal(encoded, new(user))
		}
	})
	for name, with := range map[string]values.Codec{"JSON": nil, "Binary": gorgecodec.Binary, "gob": gobCodec{}} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			r := newRig[user](b, with)
			var encoded []byte
			for b.Loop() {
				value := ada
				encoded, _ = r.Encode(value)
				_, _ = r.Decode(encoded)
			}
			b.ReportMetric(float64(len(encoded)), "bytes")
		})
	}
}
