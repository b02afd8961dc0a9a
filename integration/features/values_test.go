package features

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/gorgeproto"
)

// secretText is in the values and keys of these tests, and must never be logged.
const secretText = "s3cret"

// valueWarnings collects the lines of a node's log that give a remedy for a value.
type valueWarnings struct {
	mu    sync.Mutex
	lines []string
}

func (w *valueWarnings) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if strings.Contains(string(line), "remedy=") || strings.Contains(string(line), secretText) {
		w.lines = append(w.lines, string(line))
	}
	return len(line), nil
}

func (w *valueWarnings) option() gorge.Option {
	return gorge.WithLogger(slog.New(slog.NewTextHandler(w, nil)))
}

// are checks that there is one warning, which has the phrases, or none if there are no phrases.
func (w *valueWarnings) are(r *rig, phrases ...string) {
	r.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	log := strings.Join(w.lines, "")
	equal(r, "the number of warnings in "+log, len(w.lines), min(len(phrases), 1))
	equal(r, "a key or value is in "+log, strings.Contains(log, secretText), false)
	for _, phrase := range phrases {
		equal(r, phrase+" is in "+log, strings.Contains(log, phrase), true)
	}
}

func (r *rig) says(err error, phrase string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		r.Fatalf("got the error %v, want one that says %q", err, phrase)
	}
}

type member struct {
	Banned bool `json:"-"`
	Extra  map[string]any
}

var banned = member{Banned: true, Extra: map[string]any{secretText: 3}}

func TestEveryWayToStoreAValueWarnsOfWhatItLoses(t *testing.T) {
	each(t, func(r *rig) {
		for name, store := range map[string]func(c *gorge.Cache[member], key string) error{
			"Fetch": func(c *gorge.Cache[member], key string) error {
				_, err := c.Fetch(r.ctx, key, time.Hour, returning(banned))
				return err
			},
			"Set": func(c *gorge.Cache[member], key string) error { return c.Set(r.ctx, key, banned, time.Hour) },
			"Add": func(c *gorge.Cache[member], key string) error {
				_, err := c.Add(r.ctx, key, banned, time.Hour)
				return err
			},
		} {
			var warnings valueWarnings
			node := open[string](r, r.redis, warnings.option()).Node
			for _, key := range numbered(name+secretText, 2) {
				view, err := gorge.For[member](node)
				r.ok(err)
				r.ok(store(view, key))
				got, err := view.Get(r.ctx, key)
				r.ok(err)
				equal(r, "Banned", got.Banned, false)
			}
			warnings.are(r, "features.member.Banned", "features.member.Extra[]", "gorgecodec.Binary")
			equal(r, "uncacheable values", node.Stats().UncacheableValues, 0)
		}
	})
}

func TestStrictValuesRefusesAtStart(t *testing.T) {
	each(t, func(r *rig) {
		for _, client := range []redis.UniversalClient{r.redis, nil} {
			_, err := gorge.New[member](client, gorge.WithStrictValues(true))
			r.says(err, "member.Banned")
			node := open[time.Time](r, client, gorge.WithStrictValues(true)).Node
			_, err = gorge.For[member](node)
			r.says(err, "member.Extra")
			_, err = gorge.For[member](node, gorge.WithCodec(gorgecodec.Binary))
			r.ok(err)
		}
	})
}

func isUncacheable[T any](r *rig, value, old T, phrases ...string) {
	r.Helper()
	var warnings valueWarnings
	c := open[T](r, r.redis, warnings.option())
	r.ok(c.Set(r.ctx, secretText, old, time.Hour))
	r.says(c.Set(r.ctx, secretText, value, time.Hour), phrases[0])
	_, err := c.Add(r.ctx, secretText, value, time.Hour)
	r.says(err, phrases[0])
	_, err = c.Get(r.ctx, secretText)
	r.is(err, gorge.ErrMiss)
	equal(r, "the loader's value", fmt.Sprint(fetchFrom(r, c, gorge.SourceLoader, secretText, value)), fmt.Sprint(value))
	equal(r, "uncacheable values", c.Stats().UncacheableValues, 3)
	warnings.are(r, phrases...)
}

// A choice is a generated message with a oneof, less the JSON methods that only well-known messages have.
type choice structpb.Value

func (*choice) ProtoMessage() {}

func TestValueThatNoNodeCouldDecodeIsRefusedAndCounted(t *testing.T) {
	type job struct{ Failure error }
	each(t, func(r *rig) {
		isUncacheable(r, job{errors.New(secretText)}, job{}, "job.Failure")
		isUncacheable(r, (*choice)(structpb.NewStringValue(secretText)), new(choice), "choice.Kind", "gorgeproto.Codec")
	})
}

// isNeverCached tries every way to store a value that must not be printed or compared, since it may be cyclic.
func isNeverCached[T any](r *rig, value *T, phrase string, opts ...gorge.Option) {
	r.Helper()
	for client, copies := range map[redis.UniversalClient]bool{r.redis: false, nil: true} {
		var warnings valueWarnings
		c := open[*T](r, client, append(opts, gorge.WithCopyOnRead(copies), warnings.option())...)
		r.ok(c.Set(r.ctx, secretText, new(T), time.Hour))
		r.says(c.Set(r.ctx, secretText, value, time.Hour), phrase)
		r.says(c.SetMany(r.ctx, map[string]*T{secretText: value}, time.Hour), phrase)
		_, err := c.Add(r.ctx, secretText, value, time.Hour)
		r.says(err, phrase)
		equal(r, "Fetch returns the loader's value", fetchFrom(r, c, gorge.SourceLoader, secretText, value) == value, true)
		many, err := c.FetchMany(r.ctx, []string{secretText}, time.Hour, func(context.Context, []string) (map[string]*T, error) {
			return map[string]*T{secretText: value}, nil
		})
		r.ok(err)
		equal(r, "FetchMany returns the loader's value", many[secretText] == value, true)
		_, err = c.Get(r.ctx, secretText)
		r.is(err, gorge.ErrMiss)
		equal(r, "uncacheable values", c.Stats().UncacheableValues, 5)
		warnings.are(r, phrase)
	}

	// Without Redis or copies nothing is encoded, and only the value's size is measured.
	local := open[*T](r, nil, append(opts, gorge.WithL1MaxBytes(64<<20))...)
	r.ok(local.Set(r.ctx, secretText, value, time.Hour))
	equal(r, "the very value is kept", fetchFrom(r, local, gorge.SourceL1, secretText, nil) == value, true)
}

func TestCyclicAndTooDeepValuesAreNeverCached(t *testing.T) {
	type order struct {
		Note  string
		Lines []struct{ Order *order }
	}
	cyclic := &order{Note: strings.Repeat("x", 2<<20)}
	cyclic.Lines = append(cyclic.Lines, struct{ Order *order }{cyclic})
	loop := new(structpb.ListValue)
	loop.Values = append(loop.Values, structpb.NewListValue(loop))
	deep := new(structpb.ListValue)
	for range 5000 {
		deep = &structpb.ListValue{Values: []*structpb.Value{structpb.NewListValue(deep)}}
	}
	each(t, func(r *rig) {
		isNeverCached(r, cyclic, "Lines[].Order refers back to itself")
		isNeverCached(r, cyclic, "Lines[].Order refers back to itself", gorge.WithCodec(gorgecodec.Binary))
		isNeverCached(r, loop, "refers back to itself", gorge.WithCodec(gorgeproto.Codec))
		isNeverCached(r, deep, "nested too deeply", gorge.WithCodec(gorgeproto.Codec))
	})
}

func TestProtobufMessagesNeedTheirCodec(t *testing.T) {
	type reply struct{ Ack *emptypb.Empty }
	each(t, func(r *rig) {
		_, err := gorge.New[reply](r.redis)
		r.says(err, "gorgeproto.Codec")

		var warnings valueWarnings
		opts := []gorge.Option{gorge.WithCodec(gorgeproto.Codec), gorge.WithStrictValues(true), warnings.option()}
		a, b := open[*structpb.Value](r, r.redis, opts...), open[*structpb.Value](r, r.redis, opts...)
		want := structpb.NewStructValue(&structpb.Struct{})
		equal(r, "the loaded message is whole", proto.Equal(fetchFrom(r, a, gorge.SourceLoader, "k", want), want), true)
		equal(r, "the peer's message is whole", proto.Equal(fetchFrom(r, b, gorge.SourceL2, "k", nil), want), true)

		// A plain message does fit in JSON, whatever bookkeeping its use has left in it.
		stamp := timestamppb.Now()
		equal(r, "the message has a size", proto.Size(stamp) > 0, true)
		r.ok(open[*timestamppb.Timestamp](r, r.redis, warnings.option()).Set(r.ctx, "stamp", stamp, time.Hour))
		warnings.are(r)
	})
}

func TestBinaryBringsBackWhatJSONLoses(t *testing.T) {
	each(t, func(r *rig) {
		var warnings valueWarnings
		opts := []gorge.Option{gorge.WithCodec(gorgecodec.Binary), warnings.option()}
		r.ok(open[member](r, r.redis, opts...).Set(r.ctx, "k", banned, time.Hour))
		got := fetchFrom(r, open[member](r, r.redis, opts...), gorge.SourceL2, "k", member{})
		equal(r, "Banned", got.Banned, true)
		equal[any](r, "the int", got.Extra[secretText], 3)
		warnings.are(r)
	})
}

// Raw could decode JSON's bytes, and would serve the string with its quotes.
func TestSwitchingToGorgesCodecsReadsOldEntriesAsMisses(t *testing.T) {
	each(t, func(r *rig) {
		for i, version := range [][]gorge.Option{nil, {gorge.WithSchemaVersion("1")}} {
			key := fmt.Sprint(i)
			r.ok(r.node(version...).Set(r.ctx, key, "json", time.Hour))
			for _, codec := range []gorge.Codec{gorgecodec.Raw, gorgecodec.Binary} {
				opts := append([]gorge.Option{gorge.WithCodec(codec)}, version...)
				fetchFrom(r, r.node(opts...), gorge.SourceLoader, key, "new")
				r.has(r.node(opts...), key, "new")
			}
		}
	})
}

// A restless changes as soon as it has been encoded, as it could on another goroutine.
type restless struct {
	mu     sync.Mutex
	counts map[int]int
}

func (r *restless) MarshalJSON() ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer func() { r.counts[0]++ }()
	return json.Marshal(r.counts)
}

func (r *restless) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, &r.counts) }

func TestFieldsBehindALockAreNotCompared(t *testing.T) {
	each(t, func(r *rig) {
		var warnings valueWarnings
		c := open[*restless](r, r.redis, warnings.option())
		r.ok(c.Set(r.ctx, "k", &restless{counts: map[int]int{0: 1}}, time.Hour))
		equal(r, "the count", fetchFrom(r, open[*restless](r, r.redis), gorge.SourceL2, "k", nil).counts[0], 1)
		warnings.are(r)
	})
}
