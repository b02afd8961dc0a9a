package features

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// A source is a batch loader that counts its calls, and the loads of each key.
type source struct {
	mu    sync.Mutex
	calls int
	loads map[string]int
}

func (s *source) load(_ context.Context, missing []string) (map[string]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls++; s.loads == nil {
		s.loads = make(map[string]int)
	}
	for _, key := range missing {
		s.loads[key]++
	}
	return valuesOf(missing), nil
}

func (s *source) loadedOnce(r *rig, keys []string) {
	r.Helper()
	equal(r, "keys loaded", len(s.loads), len(keys))
	for _, key := range keys {
		equal(r, "loads of "+key, s.loads[key], 1)
	}
}

func (r *rig) fetchAll(c *gorge.Cache[string], keys []string, s *source, tags ...string) {
	r.Helper()
	got, err := c.FetchMany(r.ctx, keys, time.Hour, s.load, tags...)
	r.ok(err)
	r.holdsAll(got, keys)
}

func (r *rig) holdsAll(got map[string]string, keys []string) {
	r.Helper()
	if want := valuesOf(keys); !maps.Equal(got, want) {
		r.Fatalf("got %d values that are not the %d wanted", len(got), len(want))
	}
}

func TestBatchRoundTripsGrowWithMastersNotKeys(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		masters := len(r.d.Masters(r))
		trips := func(what string, perMaster int, call func()) {
			r.Helper()
			counter := link.Count(redistest.Cmd("", r.entryKey("")))
			call()
			if got := counter.RoundTrips(); got < min(perMaster, 1) || got > perMaster*masters {
				r.Fatalf("%s took %d round trips, want %d for each of %d masters", what, got, perMaster, masters)
			}
		}
		// Every master learns the scripts.
		r.fetchAll(a, numbered("warm", 100), &source{})
		r.ok(a.SetMany(r.ctx, valuesOf(numbered("warm", 100)), time.Hour))

		loaded, set, s := numbered("loaded", 100), numbered("set", 100), &source{}
		trips("a batch of misses", 2, func() { r.fetchAll(a, loaded, s, "tag") })
		trips("a batch of L1 hits", 0, func() { r.fetchAll(a, loaded, s, "tag") })
		trips("SetMany", 2, func() { r.ok(a.SetMany(r.ctx, valuesOf(set), time.Hour, "tag")) })
		trips("a batch of L2 hits", 1, func() { r.fetchAll(a, set, s, "tag") })
		s.loadedOnce(r, loaded)
	})
}

func TestBatchOfTenThousandKeysWithDuplicates(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		keys, s := numbered("k", 10_000), &source{}
		counter := link.Count(redistest.Cmd("", r.entryKey("")))
		r.fetchAll(a, slices.Concat(keys, keys[:2_000]), s, "tag")
		s.loadedOnce(r, keys)
		equal(r, "loader calls", s.calls, 1)

		r.ok(a.InvalidateTags(r.ctx, "tag"))
		r.ok(a.SetMany(r.ctx, valuesOf(keys), time.Hour))
		if got := counter.RoundTrips(); got > len(keys)/25 {
			r.Fatalf("FetchMany and SetMany took %d round trips for %d keys", got, len(keys))
		}
		r.fetchAll(r.node(), keys, s)
		equal(r, "loader calls after SetMany", s.calls, 1)
	})
}

func TestBatchDrawsOnEveryTier(t *testing.T) {
	each(t, func(r *rig) {
		a, s := r.node(), &source{}
		fetchFrom(r, a, gorge.SourceLoader, "in L1", valueOf("in L1"))
		r.ok(a.Set(r.ctx, "in L2", valueOf("in L2"), time.Hour))
		r.fetchAll(a, []string{"in L1", "in L2", "nowhere", "in L1", "nowhere"}, s)
		s.loadedOnce(r, []string{"nowhere"})
		r.fetchAll(a, nil, s)
		equal(r, "loader calls", s.calls, 1)
	})
}

func TestBatchCachesOmittedKeysAsAbsentAndIgnoresExtras(t *testing.T) {
	each(t, func(r *rig) {
		a, b, keys := r.node(), r.node(), []string{"found", "omitted"}
		got, err := a.FetchMany(r.ctx, keys, time.Hour, func(context.Context, []string) (map[string]string, error) {
			return valuesOf([]string{"found", "extra"}), nil
		}, "tag")
		r.ok(err)
		r.holdsAll(got, keys[:1])
		_, err = b.Get(r.ctx, "omitted")
		r.is(err, gorge.ErrNotFound)
		r.lacks(b, "extra")

		r.ok(b.InvalidateTags(r.ctx, "tag"))
		s := &source{}
		r.fetchAll(b, keys, s)
		s.loadedOnce(r, keys)
	})
}

func TestBatchWithABadKeyDoesNothing(t *testing.T) {
	each(t, func(r *rig) {
		a, s, keys := r.node(), &source{}, []string{"good", ""}
		_, err := a.FetchMany(r.ctx, keys, time.Hour, s.load)
		r.is(err, gorge.ErrEmptyKey)
		r.is(a.SetMany(r.ctx, valuesOf(keys), time.Hour), gorge.ErrEmptyKey)
		equal(r, "loader calls", s.calls, 0)
		r.lacks(a, "good")
	})
}

// holdBatch starts a FetchMany whose first load stops at the gate, and then fails with failure if there is one.
func (r *rig) holdBatch(c *gorge.Cache[string], keys []string, s *source, failure error) (gate, func() (map[string]string, error)) {
	r.Helper()
	g := newGate()
	var first sync.Once
	wait := background(func() (map[string]string, error) {
		return c.FetchMany(r.ctx, keys, time.Hour, func(ctx context.Context, missing []string) (map[string]string, error) {
			if first.Do(func() { g.pass(ctx) }); failure != nil {
				return nil, failure
			}
			return s.load(ctx, missing)
		})
	})
	g.await(r)
	return g, wait
}

func TestBatchStoresItsOwnKeysBeforeItWaitsForAPeers(t *testing.T) {
	sharded(t, func(r *rig) {
		// Only a message can wake B.
		a, b, keys, s := r.node(), r.node(gorge.WithLockSleep(time.Hour)), numbered("k", 30), &source{}
		gateA, waitA := r.holdBatch(a, keys[:20], s, nil)
		gateB, waitB := r.holdBatch(b, keys[10:], s, nil)
		gateB.open()
		r.fetchAll(r.node(), keys[20:], s)

		gateA.open()
		got, err := waitA()
		r.ok(err)
		r.holdsAll(got, keys[:20])
		got, err = waitB()
		r.ok(err)
		r.holdsAll(got, keys[10:])
		s.loadedOnce(r, keys)
	})
}

func TestBatchLoadsWhatAnotherCallerFailedToDeliver(t *testing.T) {
	sharded(t, func(r *rig) {
		for name, second := range map[string]int{"same node": 0, "peer": 1} {
			r.run(name, func(r *rig) {
				nodes, keys, s, failure := r.nodes(2), numbered("k", 30), &source{}, errors.New("the source failed")
				gateA, waitA := r.holdBatch(nodes[0], keys[:20], s, failure)
				gateB, waitB := r.holdBatch(nodes[second], keys[10:], s, nil)
				gateB.open()
				gateA.open()
				_, err := waitA()
				r.is(err, failure)
				got, err := waitB()
				r.ok(err)
				r.holdsAll(got, keys[10:])
				s.loadedOnce(r, keys[10:])
				r.lacks(nodes[0], keys[:10]...)
			})
		}
	})
}

func TestOverlappingBatchesLoadEachKeyOnce(t *testing.T) {
	each(t, func(r *rig) {
		nodes, keys, s := r.nodes(4), numbered("k", 240), &source{}
		results := make([]map[string]string, 8)
		window := func(i int) []string { return slices.Concat(keys, keys)[30*i:][:120] }
		r.together(len(results), func(i int) (err error) {
			batch := window(i)
			if i%2 == 1 {
				slices.Reverse(batch)
			}
			results[i], err = nodes[i%len(nodes)].FetchMany(r.ctx, batch, time.Hour, s.load)
			return err
		})
		for i, got := range results {
			r.holdsAll(got, window(i))
		}
		s.loadedOnce(r, keys)
	})
}

func TestWriteDuringABatchLoadSupersedesOnlyItsKey(t *testing.T) {
	sharded(t, func(r *rig) {
		a, b := r.node(), r.node()
		g, wait := r.holdBatch(a, []string{"deleted", "set", "kept"}, &source{}, nil)
		r.ok(b.Delete(r.ctx, "deleted"))
		r.ok(b.SetMany(r.ctx, map[string]string{"set": "new"}, time.Hour))
		g.open()
		_, err := wait()
		r.ok(err)
		r.sync(a)
		for _, c := range []*gorge.Cache[string]{a, b} {
			r.lacks(c, "deleted")
			r.has(c, "set", "new")
			r.has(c, "kept", valueOf("kept"))
		}
	})
}

func TestSetManyReplacesAPeersCopies(t *testing.T) {
	each(t, func(r *rig) {
		// More keys than one message holds.
		a, b, keys := r.node(), r.node(), numbered("k", 600)
		r.fetchAll(b, keys, &source{})
		values := make(map[string]string)
		for _, key := range keys {
			values[key] = "new"
		}
		r.ok(a.SetMany(r.ctx, values, time.Hour))
		r.sync(b)
		got, err := b.FetchMany(r.ctx, keys, time.Hour, (&source{}).load)
		r.ok(err)
		equal(r, "the peer has every new value", maps.Equal(got, values), true)
	})
}
