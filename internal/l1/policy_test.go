package l1

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"
)

func entry(c *Cache, key string) *Entry {
	return &Entry{Key: key, Stamp: c.Stamp(), KeepUntil: c.Now() + time.Hour}
}

// read hits key, or else loads it.
func read(c *Cache, key string) (hit bool) {
	if e := get(c, key); e != nil {
		c.Hit(e)
		return true
	}
	c.Put(entry(c, key), 100)
	return false
}

// fillWithPopular leaves L1 full of entries that Ristretto would defend against any newcomer.
func fillWithPopular(c *Cache, keys int) {
	for range 10 {
		for i := range keys {
			read(c, fmt.Sprint("popular", i))
		}
	}
}

func TestAFullL1KeepsANewEntryLongEnoughToBeRead(t *testing.T) {
	for _, cfg := range []Config{{MaxItems: 1}, {MaxItems: 2}, {MaxItems: 10}, {MaxItems: 500}, {MaxBytes: 200_000}} {
		c := start(t, cfg)
		fillWithPopular(c, 600)
		for i := range 400 {
			key := fmt.Sprint("new", i)
			// The larger size is a fifth of the bound on bytes, and far more than the queue has.
			size := []int64{100, 40_000}[i/2%2]
			if i%2 == 0 {
				c.Put(entry(c, key), size)
			} else {
				c.Write(entry(c, key), size, nil)
			}
			s := c.Stats()
			if cfg.MaxItems > 0 && s.Items > cfg.MaxItems || cfg.MaxBytes > 0 && s.Bytes > cfg.MaxBytes {
				t.Fatalf("%+v: L1 holds %+v", cfg, s)
			}
			// With room for one, a written entry is kept rather than one that can be loaded again.
			yields := cfg.MaxItems == 1 && i%2 == 0
			if !has(c, key) && !yields {
				t.Fatalf("%+v: entry %d was gone at once", cfg, i)
			}
		}
	}
}

func TestWrittenEntriesOutlastAnyNumberOfLoads(t *testing.T) {
	const room, writes = 1_000, 400
	c := start(t, Config{MaxItems: room})
	fillWithPopular(c, room+100)
	for i := range writes {
		c.Write(entry(c, fmt.Sprint("written", i)), 100, nil)
	}
	if !c.Replace(get(c, "written0"), entry(c, "written0"), 100) {
		t.Fatal("the first was not there to be replaced")
	}
	fillWithPopular(c, room+100)
	for i := range writes {
		if !has(c, fmt.Sprint("written", i)) {
			t.Fatalf("written entry %d is gone", i)
		}
	}
}

func TestAsManyKeysAsFitAreNeverEvicted(t *testing.T) {
	const room = 300
	c := start(t, Config{MaxItems: room})
	var wg sync.WaitGroup
	for g := range 4 {
		wg.Go(func() {
			for i := range 10 * room {
				key := fmt.Sprint((i + g) % room)
				switch i % 7 {
				case 0:
					c.InvalidateKey(key)
				case 1:
					c.Write(entry(c, key), 100, nil)
				default:
					c.Put(entry(c, key), 100)
				}
			}
		})
	}
	wg.Wait()
	if s := c.Stats(); s.Evictions > 0 {
		t.Errorf("L1 has evicted: %+v", s)
	}
}

func TestAnEntryLargerThanL1EvictsNothingElse(t *testing.T) {
	c := start(t, Config{MaxBytes: 1 << 20})
	read(c, "small")
	c.Put(entry(c, "loaded"), 2<<20)
	c.Write(entry(c, "written"), 2<<20, nil)
	if s := c.Stats(); s.Items != 1 || !has(c, "small") {
		t.Errorf("L1 holds %+v", s)
	}
}

func TestRistrettoHoldsNothingWhileThereIsRoom(t *testing.T) {
	const room = 3_000
	c := start(t, Config{MaxItems: room})
	fillWithPopular(c, room/2)
	c.flush()
	c.policy.cache.Wait()
	if held := c.policy.cache.MaxCost() - c.policy.cache.RemainingCost(); held != 0 {
		t.Errorf("Ristretto holds %d entries of a half-empty L1", held)
	}
}

func TestAScanEvictsNoPopularEntry(t *testing.T) {
	const room, popular = 1_000, 800
	c := start(t, Config{MaxItems: room})
	fillWithPopular(c, popular)
	for i := range 20 * room {
		read(c, fmt.Sprint("once", i))
	}
	lost := 0
	for i := range popular {
		if !has(c, fmt.Sprint("popular", i)) {
			lost++
		}
	}
	// As L1 first fills up, Ristretto gives up the queue's margin, and has counted no hits yet to choose by.
	// Beyond that, one key in 65,536 is taken for one that was here before.
	if lost > int(c.policy.margin)+popular/100 {
		t.Errorf("%d popular entries were lost", lost)
	}
}

// Evicting the oldest entry would never hit in the loop, and counts that age slowly hold on to a set that has shifted.
func TestHitRatios(t *testing.T) {
	const room, reads = 500, 25_000
	random := rand.New(rand.NewPCG(1, 2))
	for name, pattern := range map[string]struct {
		key   func(read int) int
		least float64
	}{
		"a looping scan": {func(i int) int { return i % (room * 3 / 2) }, 0.5},
		"a shifting set": {func(i int) int { return i/(10*room)*room + random.IntN(room*8/10) }, 0.5},
	} {
		c := start(t, Config{MaxItems: room})
		hits := 0.0
		for i := range reads {
			if read(c, fmt.Sprint(pattern.key(i))) {
				hits++
			}
		}
		if hits/reads < pattern.least {
			t.Errorf("%s: %.3f of the reads hit, want %.2f", name, hits/reads, pattern.least)
		}
		t.Logf("%s: %.3f", name, hits/reads)
	}
}
