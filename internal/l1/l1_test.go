package l1

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/bubble"
)

func start(t *testing.T, cfg Config) *Cache {
	t.Helper()
	c, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func put(c *Cache, stamp Stamp, key string, tags ...string) *Entry {
	e := &Entry{Key: key, Tags: tags, Stamp: stamp, KeepUntil: c.Now() + time.Hour}
	c.Put(e, 100)
	return e
}

// get returns key's entry, unless it has been invalidated.
func get(c *Cache, key string) *Entry {
	if e := c.Find("", key); e != nil && !c.Invalidated(e, c.Moment()) {
		return e
	}
	return nil
}

func has(c *Cache, key string) bool { return get(c, key) != nil }

func cells(c *Cache) (n int) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		n += len(s.cells)
		s.mu.Unlock()
	}
	return n
}

var invalidations = map[string]func(*Cache){
	"key":    func(c *Cache) { c.InvalidateKey("user:1") },
	"tag":    func(c *Cache) { c.InvalidateTag("team") },
	"prefix": func(c *Cache) { c.InvalidatePrefix("user:") },
	"all":    (*Cache).InvalidateAll,
}

func TestInvalidationSupersedesEarlierStamps(t *testing.T) {
	for name, invalidate := range invalidations {
		t.Run(name, func(t *testing.T) {
			c := start(t, Config{MaxItems: 100})
			before := c.Stamp()
			put(c, before, "user:1", "team")
			put(c, before, "team", "user:1") // the same texts, as names of the other kind
			invalidate(c)
			if has(c, "user:1") {
				t.Error("the resident entry survived")
			}
			if put(c, before, "user:1", "team"); has(c, "user:1") || !c.Superseded("user:1", []string{"team"}, before) {
				t.Error("a result that was on its way got in")
			}
			if got, want := has(c, "team"), name != "all"; got != want {
				t.Errorf("the unrelated entry is present: %v, want %v", got, want)
			}
			if put(c, c.Stamp(), "user:1", "team"); !has(c, "user:1") {
				t.Error("a later result was refused")
			}
		})
	}
}

func TestOverflowingHistoryRefusesOnlyResultsOnTheirWay(t *testing.T) {
	for name, invalidate := range invalidations {
		t.Run(name, func(t *testing.T) {
			c := start(t, Config{MaxItems: 100})
			before := c.Stamp()
			invalidate(c)
			put(c, c.Stamp(), "resident", "tag")
			for i := range 30_000 {
				c.InvalidateKey(fmt.Sprint("other", i))
				c.InvalidateTag(fmt.Sprint("other", i))
			}
			for i := range 200 {
				c.InvalidatePrefix(fmt.Sprint("other", i))
			}
			if put(c, before, "user:1", "team"); has(c, "user:1") {
				t.Error("a forgotten invalidation let an old result in")
			}
			if !has(c, "resident") {
				t.Error("invalidations of other names cost a resident entry")
			}
		})
	}
}

func TestOverflowingPrefixHistoryAloneRefuses(t *testing.T) {
	c := start(t, Config{MaxItems: 100})
	before := c.Stamp()
	c.InvalidatePrefix("user:")
	for i := range 200 {
		c.InvalidatePrefix(fmt.Sprint("other", i))
	}
	if !c.Superseded("user:1", nil, before) {
		t.Error("a forgotten prefix let an old result in")
	}
}

func TestOneHotNameDoesNotFillTheHistory(t *testing.T) {
	c := start(t, Config{MaxItems: 100})
	before := c.Stamp()
	for range 10_000 {
		c.InvalidateKey("hot")
	}
	for i := range 1_000 {
		if key := fmt.Sprint(i); c.Superseded(key, nil, before) {
			t.Fatalf("key %s counts as superseded", key)
		}
	}
}

func TestAKeyIsFoundHoweverItIsSplit(t *testing.T) {
	c := start(t, Config{MaxItems: 100})
	for _, key := range []string{"user:1", strings.Repeat("long", 100)} {
		e := put(c, c.Stamp(), key)
		for at := range len(key) + 1 {
			if c.Find(key[:at], key[at:]) != e || c.Find(key[:at], key[at:]+"x") != nil {
				t.Fatalf("a key of %d bytes, split at %d", len(key), at)
			}
		}
	}
}

func TestBoundsHoldAsValuesGrow(t *testing.T) {
	const maxBytes, maxItems = 1 << 20, 300
	for _, cfg := range []Config{{MaxBytes: maxBytes}, {MaxItems: maxItems}, {MaxBytes: maxBytes, MaxItems: maxItems}} {
		c := start(t, cfg)
		for i := range 10_000 {
			e := &Entry{Key: fmt.Sprint(i % 1_000), Tags: []string{fmt.Sprint(i)}, Stamp: c.Stamp(), KeepUntil: time.Hour}
			c.Put(e, int64(i))
			if s := c.Stats(); cfg.MaxBytes > 0 && s.Bytes > maxBytes || cfg.MaxItems > 0 && s.Items > maxItems {
				t.Fatalf("%+v: after %d puts L1 holds %+v", cfg, i, s)
			}
		}
		c.flush()
		c.policy.cache.Wait()
		if s := c.Stats(); s.Evictions == 0 || s.Items < 20 || cells(c) != int(s.Items) {
			t.Errorf("%+v: %+v with %d tag cells", cfg, s, cells(c))
		}
	}
}

func TestSweepFreesEntriesAndKeepsTheRestEvictable(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		const room = 10_000
		c := start(t, Config{MaxItems: room})
		for i := range room + 10 {
			if i == room*85/100 { // after those that fill the protected part, and before those that stay in the window
				put(c, c.Stamp(), "survivor", "tag")
			}
			c.Put(&Entry{Key: fmt.Sprint(i), Tags: []string{fmt.Sprint(i)}, Stamp: c.Stamp(), KeepUntil: time.Second}, 1)
		}
		time.Sleep(3 * time.Second)
		if s := c.Stats(); s.Items != 1 || cells(c) != 1 || !has(c, "survivor") {
			t.Fatalf("after the sweep: %+v with %d tag cells", s, cells(c))
		}
		if held := heldByRistretto(c); held != 1 {
			t.Errorf("Ristretto holds %d entries, want the survivor", held)
		}
		if c.InvalidateTag("tag"); has(c, "survivor") {
			t.Error("the survivor lost its tag")
		}
	})
}

// Each goroutine owns its keys and tags, so it knows what it must read, while the others resize the index under it.
func TestConcurrentUseMatchesAModel(t *testing.T) {
	c := start(t, Config{MaxItems: 100_000})
	var wg sync.WaitGroup
	for g := range uint64(4) {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(1, g))
			model := make(map[string]*Entry)
			for step := range 15_000 {
				key, tag := fmt.Sprint(g, ":", random.IntN(400)), fmt.Sprint(g, ":", random.IntN(20))
				switch n := random.IntN(1_000); {
				case n < 400:
					model[key] = put(c, c.Stamp(), key, tag)
				case n < 500:
					c.InvalidateKey(key)
					delete(model, key)
				case n < 510:
					c.InvalidateTag(tag)
					for k, e := range model {
						if e.Tags[0] == tag {
							delete(model, k)
						}
					}
				case n == 510:
					c.InvalidatePrefix(tag)
					for k := range model {
						if strings.HasPrefix(k, tag) {
							delete(model, k)
						}
					}
				}
				if got := get(c, key); got != model[key] {
					t.Errorf("goroutine %d, step %d: key %s has %p, want %p", g, step, key, got, model[key])
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestCloseBesideUse(t *testing.T) {
	c, err := New(Config{MaxItems: 50})
	if err != nil {
		t.Fatal(err)
	}
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for i := range 3_000 {
				key := fmt.Sprint(i % 100)
				c.Hit(put(c, c.Stamp(), key, "tag"))
				c.InvalidateKey(fmt.Sprint(i % 7))
			}
		})
	}
	wg.Go(c.Close)
	wg.Wait()
	if s := c.Stats(); s.Items != 0 || s.Bytes != 0 || cells(c) != 0 {
		t.Errorf("after Close: %+v with %d tag cells", s, cells(c))
	}
}

func TestEachOfManyTagsInvalidatesAndIsFreed(t *testing.T) {
	c := start(t, Config{MaxItems: 100})
	tags := []string{"a", "b", "c", "d"}
	for n := range tags {
		for _, tag := range tags[:n+1] {
			put(c, c.Stamp(), "k", tags[:n+1]...)
			c.InvalidateTag(tag)
			if has(c, "k") {
				t.Errorf("an entry with %d tags survived the invalidation of %s", n+1, tag)
			}
			c.InvalidateKey("k")
			if cells(c) != 0 {
				t.Errorf("%d cells are left", cells(c))
			}
		}
	}
}
