package values_test

import (
	"bytes"
	"encoding/gob"
	"log/slog"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/values"
)

// secret is in the test values and their map keys, and must never be in a log.
const secret = "s3cret"

// A rig is a Coder with its log and its counters.
type rig[T any] struct {
	*values.Coder[T]
	log      bytes.Buffer
	counters stats.Counters
}

func newRig[T any](t testing.TB, with values.Codec) *rig[T] {
	t.Helper()
	r := new(rig[T])
	coder, err := values.New[T](values.Config{
		Codec: with, MaxBytes: 1 << 20, Encodes: true, Counters: &r.counters, Logger: slog.New(slog.NewTextHandler(&r.log, nil)),
	})
	if err != nil {
		t.Fatal(err)
	}
	r.Coder = coder
	return r
}

// expect checks that the log is one warning with all of the given phrases, or is empty if there are none.
func (r *rig[T]) expect(t *testing.T, phrases ...string) {
	t.Helper()
	log := r.log.String()
	r.log.Reset()
	if strings.Count(log, "\n") != min(len(phrases), 1) || strings.Contains(log, secret) {
		t.Fatalf("the log is %q, want one warning with %q, or none if that is empty", log, phrases)
	}
	for _, phrase := range phrases {
		if !strings.Contains(log, phrase) {
			t.Errorf("the log %q lacks %q", log, phrase)
		}
	}
}

// eachPath runs test for a value that is set, and for one that is loaded.
func eachPath[T any](t *testing.T, with values.Codec, test func(r *rig[T], store func(T) error)) {
	t.Helper()
	set, loaded := newRig[T](t, with), newRig[T](t, with)
	test(set, func(value T) error {
		_, err := set.Encode(value)
		return err
	})
	test(loaded, func(value T) error {
		copied := value
		_, _, err := loaded.EncodeLoaded(&copied)
		return err
	})
}

// warns checks that value is stored, twice, with one warning that has the phrases, or with none if there are none.
func warns[T any](t *testing.T, with values.Codec, value T, phrases ...string) {
	t.Helper()
	eachPath(t, with, func(r *rig[T], store func(T) error) {
		t.Helper()
		for range 2 {
			if err := store(value); err != nil {
				t.Fatal(err)
			}
		}
		r.expect(t, phrases...)
	})
}

func quiet[T any](t *testing.T, with values.Codec, value T) {
	t.Helper()
	warns(t, with, value)
}

// fails checks that value is refused and counted, with an error and one warning that name the field.
func fails[T any](t *testing.T, with values.Codec, value T, field string) {
	t.Helper()
	eachPath(t, with, func(r *rig[T], store func(T) error) {
		t.Helper()
		for range 2 {
			if err := store(value); err == nil || !strings.Contains(err.Error(), field) {
				t.Fatalf("got the error %v, want one that names %q", err, field)
			}
		}
		if count := r.counters.UncacheableValues.Load(); count != 2 {
			t.Errorf("counted %d values, want 2", count)
		}
		r.expect(t, field, "remedy=")
	})
}

type gobCodec struct{}

func (gobCodec) Marshal(value any) ([]byte, error) {
	var encoded bytes.Buffer
	err := gob.NewEncoder(&encoded).Encode(value)
	return encoded.Bytes(), err
}

func (gobCodec) Unmarshal(encoded []byte, into any) error {
	return gob.NewDecoder(bytes.NewReader(encoded)).Decode(into)
}

// A swapCodec brings back its own value in place of any other.
type swapCodec[T any] struct{ value T }

func (swapCodec[T]) Marshal(any) ([]byte, error) { return nil, nil }

func (c swapCodec[T]) Unmarshal(_ []byte, into any) error {
	*into.(*T) = c.value
	return nil
}

type box[V any] struct{ V V }

func boxed[V any](value V) box[V] { return box[V]{value} }

// quietConfig logs nothing, and accepts any type that the codec does.
func quietConfig(with values.Codec) values.Config {
	return values.Config{Codec: with, MaxBytes: 5 << 20, Counters: new(stats.Counters), Logger: slog.New(slog.DiscardHandler)}
}
