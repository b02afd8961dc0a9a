package read_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests hand the cache strings that point into a buffer, as fasthttp and Fiber do, and reuse the buffer afterwards.

type buffer []byte

func (b buffer) String() string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func TestAKeyInAReusedBufferKeepsItsOwnValue(t *testing.T) {
	type fetcher func(ctx context.Context, c *gorge.Cache[string], keys, tags []string, release chan struct{}) error
	for name, fetch := range map[string]fetcher{
		"Fetch": func(ctx context.Context, c *gorge.Cache[string], keys, tags []string, release chan struct{}) error {
			return expect.ErrOf(c.Fetch(ctx, keys[0], 0, blocked("of alice", release), tags...))
		},
		"FetchMany": func(ctx context.Context, c *gorge.Cache[string], keys, tags []string, release chan struct{}) error {
			return expect.ErrOf(c.FetchMany(ctx, keys, 0, func(_ context.Context, missing []string) (map[string]string, error) {
				<-release
				return map[string]string{missing[0]: "of " + missing[0]}, nil
			}, tags...))
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				c, release := script.Local[string](t), make(chan struct{})
				key, tag := buffer("alice"), buffer("team1")
				keys, tags := []string{key.String()}, []string{tag.String()}
				ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
				defer cancel()
				expect.Error(t, fetch(ctx, c, keys, tags, release), context.DeadlineExceeded)
				copy(key, "bobby")
				copy(tag, "team2")
				keys[0], tags[0] = "carol", "team3"
				close(release)
				synctest.Wait()

				expect.Error(t, expect.ErrOf(c.Get(t.Context(), "bobby")), gorge.ErrMiss)
				expect.Error(t, expect.ErrOf(c.Get(t.Context(), "carol")), gorge.ErrMiss)
				expect.Equal(t, cached(t, c, "alice"), "of alice")
				expect.NoError(t, c.InvalidateTags(t.Context(), "team1"))
				expect.Equal(t, cached(t, c, "alice"), "")
			})
		})
	}
}

func TestTagsThatALoaderAddsAreCopied(t *testing.T) {
	for _, revoked := range []string{"all", "one"} {
		c := script.Local[string](t)
		expect.NoError(t, expect.ErrOf(c.Fetch(t.Context(), "key", 0, func(ctx context.Context) (string, error) {
			scratch, key := buffer("all"), buffer("key")
			gorge.AddTags(ctx, scratch.String())
			copy(scratch, "one")
			gorge.AddTagsFor(ctx, key.String(), scratch.String())
			copy(scratch, "xxx")
			copy(key, "xxx")
			return "v", nil
		})))
		expect.NoError(t, c.InvalidateTags(t.Context(), revoked))
		expect.Equal(t, cached(t, c, "key"), "")
	}
}

func TestOtherNamesAreCopied(t *testing.T) {
	var events []gorge.Event
	prefix, name := buffer("user:"), buffer(strings.Repeat("a", 40))
	original := string(name)
	c := script.Local[string](t, gorge.WithKeyPrefix(prefix.String()), gorge.WithObserver(recorder{&events}))
	ctx := t.Context()

	expect.NoError(t, c.Node.Delete(ctx, name.String()))
	expect.NoError(t, c.Set(ctx, name.String(), "v", 0, name.String()))
	expect.NoError(t, expect.ErrOf(c.Increment(ctx, name.String(), 1, 0)))
	lock, err := c.TryLock(ctx, name.String(), 0)
	expect.NoError(t, err)
	copy(name, strings.Repeat("b", 40))
	copy(prefix, "xxxxx")

	expect.Equal(t, events[0].Key, original)
	expect.Equal(t, c.Key("1"), "user:1")
	expect.Equal(t, cached(t, c, original), "v")
	count, err := c.Increment(ctx, original, 1, 0)
	expect.NoError(t, err)
	expect.Equal(t, count, 2)
	expect.NoError(t, lock.Unlock(ctx))
	expect.NoError(t, c.InvalidateTags(ctx, original))
	expect.Equal(t, cached(t, c, original), "")
}

type recorder struct{ events *[]gorge.Event }

func (r recorder) Start(ctx context.Context, event gorge.Event) (context.Context, func(gorge.Outcome)) {
	*r.events = append(*r.events, event)
	return ctx, nil
}
