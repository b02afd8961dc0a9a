package features

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/gob"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

type gobCodec struct{}

func (gobCodec) Marshal(v any) ([]byte, error) {
	var encoded bytes.Buffer
	err := gob.NewEncoder(&encoded).Encode(v)
	return encoded.Bytes(), err
}

func (gobCodec) Unmarshal(encoded []byte, into any) error {
	return gob.NewDecoder(bytes.NewReader(encoded)).Decode(into)
}

// A textCodec stores a string as it is. It fails or panics on those words.
type textCodec struct{ decodes atomic.Int64 }

var errCodec = errors.New("the codec failed")

func (*textCodec) Marshal(v any) ([]byte, error) {
	switch v {
	case "fail":
		return nil, errCodec
	case "panic":
		panic(errCodec)
	}
	return []byte(v.(string)), nil
}

func (c *textCodec) Unmarshal(encoded []byte, into any) error {
	c.decodes.Add(1)
	*into.(*string) = string(encoded)
	return nil
}

func (r *rig) storedSize(key string) int {
	r.Helper()
	size, err := r.redis.StrLen(r.ctx, r.entryKey(key)).Result()
	r.ok(err)
	return int(size)
}

func TestCodecCarriesWhatJSONCannot(t *testing.T) {
	each(t, func(r *rig) {
		type sample struct {
			Wave complex128
			Raw  string
		}
		want := sample{1 + 2i, "\xff\x00"}
		a, b := open[sample](r, r.redis, gorge.WithCodec(gobCodec{})), open[sample](r, r.redis, gorge.WithCodec(gobCodec{}))
		equal(r, "the loaded value", fetchFrom(r, a, gorge.SourceLoader, "k", want), want)
		equal(r, "the peer's value", fetchFrom(r, b, gorge.SourceL2, "k", sample{}), want)
	})
}

func TestEveryNodeReturnsTheDecodedValue(t *testing.T) {
	each(t, func(r *rig) {
		type user struct {
			Name     string
			Password string `json:"-"`
		}
		a, b := open[user](r, r.redis), open[user](r, r.redis)
		want := user{Name: "name"}
		equal(r, "from the loader", fetchFrom(r, a, gorge.SourceLoader, "k", user{"name", "secret"}), want)
		equal(r, "from L1", fetchFrom(r, a, gorge.SourceL1, "k", user{}), want)
		equal(r, "from L2", fetchFrom(r, b, gorge.SourceL2, "k", user{}), want)
	})
}

func TestEmptyEncodingIsAValue(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node(gorge.WithCodec(&textCodec{}), gorge.WithCompression(0))
		r.ok(a.Set(r.ctx, "k", "", time.Hour))
		r.has(a, "k", "")
		r.adds(a, "k", "other", false)
	})
}

func TestValueThatCannotBeStoredFailsWritesButNotFetch(t *testing.T) {
	each(t, func(r *rig) {
		opts := []gorge.Option{gorge.WithCodec(&textCodec{}), gorge.WithMaxValueBytes(100), gorge.WithCompression(0)}
		a, b := r.node(opts...), r.node(opts...)
		for value, reason := range map[string]string{
			"fail": errCodec.Error(), "panic": "panicked", strings.Repeat("x", 101): gorge.ErrValueTooLarge.Error(),
		} {
			refused := func(err error) {
				r.Helper()
				if err == nil || !strings.Contains(err.Error(), reason) || errors.Is(err, gorge.ErrUnavailable) {
					r.Fatalf("got the error %v, want one that says %q", err, reason)
				}
			}
			// The peer would wait for a lease that was not released.
			equal(r, "the loader's value", fetchFrom(r, a, gorge.SourceLoader, reason, value), value)
			fetchFrom(r, a, gorge.SourceLoader, reason, value)
			fetchFrom(r, b, gorge.SourceLoader, reason, "old")

			_, err := a.Add(r.ctx, reason, value, time.Hour)
			refused(err)
			r.has(a, reason, "old")

			refused(a.SetMany(r.ctx, map[string]string{reason: value, "beside": reason}, time.Hour))
			r.sync(b)
			r.lacks(a, reason)
			r.lacks(b, reason)
			r.has(b, "beside", reason)
		}
		r.ok(a.Set(r.ctx, "k", strings.Repeat("x", 100), time.Hour))
		r.is(a.Set(r.ctx, "k", strings.Repeat("x", 101), time.Hour), gorge.ErrValueTooLarge)
		r.lacks(a, "k")
	})
}

func TestAnotherCodecsBytesAreAMissThatIsOverwritten(t *testing.T) {
	each(t, func(r *rig) {
		r.ok(r.node(gorge.WithCodec(gobCodec{})).Set(r.ctx, "k", "gob", time.Hour))
		a := r.node()
		r.lacks(a, "k")
		fetchFrom(r, a, gorge.SourceLoader, "k", "json")
		r.has(r.node(), "k", "json")
	})
}

func TestValuesOverOneMiBStayOutOfL1(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node(gorge.WithCodec(&textCodec{}))
		for size, again := range map[int]gorge.Source{1 << 20: gorge.SourceL1, 1<<20 + 1: gorge.SourceL2} {
			key, value := again.String(), strings.Repeat("x", size)
			fetchFrom(r, a, gorge.SourceLoader, key, value)
			equal(r, "the value is whole", fetchFrom(r, a, again, key, "") == value, true)
		}
		r.is(a.Set(r.ctx, "k", strings.Repeat("x", 5<<20+1), time.Hour), gorge.ErrValueTooLarge)
	})
}

func TestCompressionStartsAtItsThresholdAndNeedsNoOptionToRead(t *testing.T) {
	each(t, func(r *rig) {
		const threshold = 4096
		codec := gorge.WithCodec(&textCodec{})
		a, plain := r.node(codec, gorge.WithCompression(threshold)), r.node(codec)
		noise := make([]byte, threshold)
		_, _ = rand.Read(noise) // never fails
		values := map[string]string{"below": strings.Repeat("x", threshold-1), "at": strings.Repeat("x", threshold), "noise": string(noise)}
		r.ok(a.SetMany(r.ctx, values, time.Hour))
		r.ok(plain.Set(r.ctx, "plain", values["noise"], time.Hour))
		for key, value := range values {
			r.has(plain, key, value)
			equal(r, key+" is compressed", r.storedSize(key) < threshold/10, key == "at")
		}
		equal(r, "the size of what does not compress", r.storedSize("noise"), r.storedSize("plain"))
	})
}

func TestDecompressionIsBoundedByTheReadersLimit(t *testing.T) {
	each(t, func(r *rig) {
		const limit = 10_000
		codec := &textCodec{}
		writer := r.node(gorge.WithCodec(&textCodec{}), gorge.WithCompression(0))
		reader := r.node(gorge.WithCodec(codec), gorge.WithMaxValueBytes(limit))
		r.ok(writer.Set(r.ctx, "k", strings.Repeat("x", 100*limit), time.Hour))
		equal(r, "the stored entry is within the limit", r.storedSize("k") < limit, true)
		r.lacks(reader, "k")
		equal(r, "decodes", codec.decodes.Load(), 0)
		fetchFrom(r, reader, gorge.SourceLoader, "k", "small")
		r.has(writer, "k", "small")
	})
}

func TestCopyOnReadGivesEveryReadItsOwnValue(t *testing.T) {
	each(t, func(r *rig) {
		type roles = map[string][]string
		spoil := func(what string, got roles) {
			r.Helper()
			equal(r, what, strings.Join(got["user"], ","), "reader")
			got["user"][0] = "admin"
		}
		a, b := open[roles](r, r.redis, gorge.WithCopyOnRead(true)), open[roles](r, r.redis, gorge.WithCopyOnRead(true))
		loaded := roles{"user": {"reader"}}
		spoil("the loading caller's", fetchFrom(r, a, gorge.SourceLoader, "k", loaded))
		spoil("the loader's own", loaded)
		spoil("an L2 hit", fetchFrom(r, b, gorge.SourceL2, "k", nil))
		for _, c := range []*gorge.Cache[roles]{a, b, a, b} {
			spoil("an L1 hit", fetchFrom(r, c, gorge.SourceL1, "k", nil))
			got, err := c.Get(r.ctx, "k")
			r.ok(err)
			spoil("Get", got)
			many, err := c.FetchMany(r.ctx, []string{"k"}, time.Hour, func(context.Context, []string) (map[string]roles, error) {
				return nil, errors.New("the key should be cached")
			})
			r.ok(err)
			spoil("FetchMany", many["k"])
		}

		// A view that shares values does not lend them to one that copies.
		sharing, err := gorge.For[roles](a.Node, gorge.WithCopyOnRead(false))
		r.ok(err)
		shared := fetchFrom(r, sharing, gorge.SourceL2, "k", nil)
		equal(r, "readers share a value", &fetchFrom(r, sharing, gorge.SourceL1, "k", nil)["user"][0], &shared["user"][0])
		got, err := a.Get(r.ctx, "k")
		r.ok(err)
		spoil("the copying view's", got)
		spoil("the sharing view's", shared)
	})
}
