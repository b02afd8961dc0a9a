package coherence

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func TestTagOutlivesItsLongestEntry(t *testing.T) {
	each(t, func(w *world) {
		// With these settings a tag's token is first made to last for four seconds.
		a, b := w.node(quick, gorge.WithLockTTL(time.Second)), w.node()
		store := func(key string, ttl time.Duration) {
			w.eventually("the entry is stored", func() bool { return a.Set(w.Context(), key, "v", ttl, "t") == nil })
		}
		store("long", long)
		store("short", brief)
		outlast(brief)
		if tag, entry := w.ttlOf(w.tagKey("t")), w.ttlOf(w.entryKey("long")); tag < entry {
			w.Fatalf("the tag lasts for %v, and its entry for %v", tag, entry)
		}
		b.sync()
		b.want("short", miss)
		b.wantHit("long", "v", gorge.SourceL2, "t")
		b.invalidate("t")
		w.wantEverywhere("long", miss, b)
	})
}

func TestTagOfAnEntryWithoutExpiry(t *testing.T) {
	each(t, func(w *world) {
		a := w.node()
		w.must(a.Set(w.Context(), "k", "v", gorge.NoExpiration, "t"))
		a.wantLoad("other", "v", "t")
		equal(w, "the entry's TTL", w.ttlOf(w.entryKey("k")), -1)
		equal(w, "the tag's TTL", w.ttlOf(w.tagKey("t")), -1)
		a.invalidate("t")
		w.wantEverywhere("k", miss, a)
	})
}

func TestEvictedTagRevivesNothing(t *testing.T) {
	sharded(t, func(w *world) {
		a := w.node(gorge.WithL1Disabled(true))
		evict := func() { w.must(w.redis.Del(w.Context(), w.tagKey("t")).Err()) }
		a.set("invalidated", "old", "t")
		a.invalidate("t")
		a.set("live", "old", "t")
		for range 2 {
			evict()
			a.want("invalidated", miss)
			a.want("live", miss)
			a.set("other", "v", "t")
			a.want("invalidated", miss)
			a.want("live", miss)
		}
		a.wantLoad("invalidated", "new", "t")
		a.wantLoad("live", "new")
	})
}

// The cost is the same because the commands are: they name the tag, and no entry.
func TestTagOfManyEntriesCostsTheSameCommands(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.direct()
		keys := numbered("k", 3000)
		w.must(b.SetMany(w.Context(), allSetTo(keys, "old"), long, "{t}many"))
		b.set("lone", "old", "{t}lone")
		b.want(keys[0], "old")
		a.invalidate("{t}warm")

		var sent []string
		beat, marker := redistest.Script(":g#"), redistest.Cmd("", ":m#")
		counter := a.link.Count(func(c redistest.Command) bool {
			text := strings.Join(c, " ")
			named := strings.Contains(text, "{t}") && !marker(c)
			if named || strings.Contains(text, w.ns) && !beat(c) && !marker(c) {
				sent = append(sent, text)
			}
			return named
		})
		commands := func(tag string) string {
			before := counter.Commands()
			a.invalidate(tag)
			if counter.Commands() == before {
				w.Fatal("no command names the tag")
			}
			text := strings.ReplaceAll(strings.Join(sent, "\n"), tag, "TAG")
			sent = nil
			return text
		}
		equal(w, "the commands", commands("{t}many"), commands("{t}lone"))

		b.sync()
		values, err := b.FetchMany(w.Context(), keys, long, func(ctx context.Context, missing []string) (map[string]string, error) {
			gorge.SetTTL(ctx, 0)
			return allSetTo(missing, "new"), nil
		})
		w.must(err)
		for _, key := range keys {
			equal(w, key, values[key], "new")
		}
	})
}

func TestChurnLeavesNothingBehind(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a := w.direct(gorge.WithLockTTL(time.Second), gorge.WithRedisTimeout(2*time.Second))
		for batch := range 200 {
			keys := numbered(fmt.Sprint(batch, ":"), 25)
			_, err := a.FetchMany(w.Context(), keys, brief, func(_ context.Context, missing []string) (map[string]string, error) {
				return allSetTo(missing, "v"), nil
			}, "all", fmt.Sprint("batch", batch))
			w.must(err)
		}
		master := w.Masters(w.T)[0].Admin()
		size := func() int64 {
			const markerAndClock = 2
			n, err := master.DBSize(w.Context()).Result()
			w.must(err)
			return n - markerAndClock
		}
		if size() == 0 {
			w.Fatal("nothing was stored")
		}
		w.eventually("Redis and L1 are empty", func() bool {
			stats := a.Stats()
			return size() == 0 && stats.L1Items == 0 && stats.L1Bytes == 0
		})
	}, redistest.Single)
}

func TestEntryCarriesOnlyTheTagsOfItsStore(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.node()
		a.set("k", "old", "earlier")
		a.delete("k")
		a.goFetch("k", addingTag("added", func(ctx context.Context) (string, error) {
			return a.Fetch(ctx, "inner", long, addingTag("inner", returning("v")))
		}), "named").want("v")
		b.sync()
		b.wantHit("k", "v", gorge.SourceL2, "reader's")
		b.invalidate("earlier", "inner", "reader's")
		w.wantEverywhere("k", "v", a, b)
		w.wantEverywhere("inner", miss, a, b)
		b.invalidate("added")
		w.wantEverywhere("k", miss, a, b)
	})
}

// On Cluster a tag may be read before the entry, which is then the newer of the two.
func TestEntryNewerThanTheTagThatWasRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t, redistest.Shared(t, redistest.Cluster))
	a, b := w.node(), w.node()
	key := w.keyOn(w.MasterOf(t, w.tagKey("t")), false, w.entryKey)
	tag, entry := a.link.HoldReply(redistest.Cmd("set", w.tagKey("t"))), a.link.HoldRequest(w.lookup(key))
	read := a.goFetch(key, returning("loaded"), "t")
	tag.Release(t)
	b.invalidate("t")
	b.set(key, "new", "t")
	entry.Release(t)
	read.want("new")
}
