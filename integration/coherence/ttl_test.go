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
