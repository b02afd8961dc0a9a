package coherence

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

// wantTTL checks the time for which Redis will keep an entry that has just been stored.
func (w *world) wantTTL(key string, want time.Duration) {
	w.Helper()
	if got := w.ttlOf(w.entryKey(key)); got > want || got < want-patience {
		w.Fatalf("%s has a TTL of %v, want %v", key, got, want)
	}
}

func TestWhichTTLApplies(t *testing.T) {
	each(t, func(w *world) {
		const fallback, given, chosen = 10 * time.Minute, 20 * time.Minute, 30 * time.Minute
		a, ctx := w.node(gorge.WithDefaultTTL(fallback)), w.Context()
		fetch := func(key string, ttl time.Duration, load loader) {
			_, err := a.Fetch(ctx, key, ttl, load)
			w.must(err)
		}
		for ttl, want := range map[time.Duration]time.Duration{0: fallback, -1: fallback, given: given, gorge.NoExpiration: -1} {
			a.delete("set", "fetched", "chosen")
			w.must(a.Set(ctx, "set", "v", ttl))
			w.wantTTL("set", want)
			fetch("fetched", ttl, returning("v"))
			w.wantTTL("fetched", want)
			fetch("chosen", ttl, func(ctx context.Context) (string, error) {
				gorge.SetTTL(ctx, chosen)
				return "v", nil
			})
			w.wantTTL("chosen", chosen)
		}
		fetch("declined", given, uncached(returning("v")))
		w.wantEverywhere("declined", miss, a)
	})
}

func TestLateReaderExpiresAtTheOriginalDeadline(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.node()
		// A try on which a slow machine lets B read too late shows nothing, so the next has more time.
		for ttl := 400 * time.Millisecond; ttl < patience; ttl *= 2 {
			a.delete("k")
			b.sync()
			_, err := a.Fetch(w.Context(), "k", ttl, returning("v"))
			w.must(err)
			stored := time.Now()
			time.Sleep(ttl * 9 / 10)
			copied := b.get("k") == "v"
			outlast(ttl - time.Since(stored))
			a.want("k", miss)
			b.want("k", miss)
			if copied {
				return
			}
		}
		w.Fatal("the entry was never there at 90% of its TTL")
	})
}

func TestSlowReplyDoesNotExtendTheTTL(t *testing.T) {
	each(t, func(w *world) {
		const ttl = 500 * time.Millisecond
		a := w.node()
		w.must(a.Set(w.Context(), "k", "v", ttl))
		reply := a.link.HoldReply(w.lookup("k"))
		read := a.goGet("k")
		reply.Wait(w.T)
		outlast(ttl)
		reply.Release(w.T)
		w.await("the read has returned", read.done)
		a.want("k", miss)
	})
}

func TestL1TTLBoundsOnlyTheCopy(t *testing.T) {
	each(t, func(w *world) {
		a := w.node(gorge.WithL1TTL(brief))
		a.wantLoad("k", "v")
		outlast(brief)
		a.wantHit("k", "v", gorge.SourceL2)
	})
}

func TestJitterShortensTTLs(t *testing.T) {
	w := single(t)
	a := w.node(gorge.WithExpirationJitter(0.5))
	for name, store := range map[string]func(key string){
		"set":     func(key string) { a.set(key, "v") },
		"fetched": func(key string) { a.wantLoad(key, "v") },
	} {
		var ttls []time.Duration
		for _, key := range numbered(name, 50) {
			store(key)
			ttls = append(ttls, w.ttlOf(w.entryKey(key)))
		}
		if low, high := slices.Min(ttls), slices.Max(ttls); low < long/2-patience || high > long || high-low < long/4 {
			t.Errorf("TTLs of %s entries run from %v to %v, want them spread over the second half of %v", name, low, high, long)
		}
	}
}
