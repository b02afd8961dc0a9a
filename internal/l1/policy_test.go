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

func heldByRistretto(c *Cache) int64 {
	c.flush()
	c.policy.cache.Wait()
	return c.policy.cache.MaxCost() - c.policy.cache.RemainingCost()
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
	read(c, "written") // its older value must not stay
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
	if held := heldByRistretto(c); held != 0 {
		t.Errorf("Ristretto holds %d entries of a half-empty L1", held)
	}
}

// Its maps take over 100 bytes for each entry.
func TestRistrettoHoldsAFifthOfAFullL1AtMost(t *testing.T) {
	const room = 1_000
	c := start(t, Config{MaxItems: room})
	for i := range 3 * room {
		read(c, fmt.Sprint(i))
	}
	if held := heldByRistretto(c); held == 0 || held > room/5 {
		t.Errorf("Ristretto holds %d entries of %d", held, room)
	}
}

func TestAHitEndsProbation(t *testing.T) {
	const room = 1_000
	c := start(t, Config{MaxItems: room})
	for i := range room + 1 {
		read(c, fmt.Sprint(i))
	}
	hit, other := get(c, "800"), get(c, "801")
	before := heldByRistretto(c)
	c.Hit(hit)
	if after := heldByRistretto(c); hit.segment != protected || other.segment != offered || after != before-1 {
		t.Errorf("the segments are %d and %d, and Ristretto went from %d entries to %d", hit.segment, other.segment, before, after)
	}
}

func TestSegmentsAccountForEveryEntry(t *testing.T) {
	for _, cfg := range []Config{{MaxItems: 200}, {MaxBytes: 200_000}} {
		c := start(t, cfg)
		var wg sync.WaitGroup
		for g := range uint64(4) {
			wg.Go(func() {
				random := rand.New(rand.NewPCG(g, 1))
				for range 4_000 {
					key := fmt.Sprint(random.IntN(1 + random.IntN(800)))
					switch random.IntN(20) {
					case 0:
						c.InvalidateKey(key)
					case 1:
						c.Write(entry(c, key), random.Int64N(2_000), nil)
					case 2:
						c.Put(entry(c, key), random.Int64N(2_000))
					default:
						read(c, key)
					}
				}
			})
		}
		wg.Wait()
		if c.Stats().Evictions == 0 {
			t.Fatalf("%+v: L1 was never full", cfg)
		}
		c.InvalidatePrefix("")
		s := &c.policy.segments
		if held := heldByRistretto(c); held != 0 || s.probationCost != 0 || s.queues != [offered]fifo{} {
			t.Errorf("%+v: in an empty L1, Ristretto holds %d, probation %d, and the queues %+v", cfg, held, s.probationCost, s.queues)
		}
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
	// One key in 65,536 is taken for one that was here before.
	if lost > popular/100 {
		t.Errorf("%d popular entries were lost", lost)
	}
}

// Evicting the oldest entry would never hit in a loop, and a fixed window would lose either the loops or the keys that are read twice.
func TestHitRatios(t *testing.T) {
	const room, reads = 500, 25_000
	random := rand.New(rand.NewPCG(1, 2))
	shifting := func(i int) int { return i/(10*room)*room + random.IntN(room*8/10) }
	for name, pattern := range map[string]struct {
		key   func(read int) int
		least float64
	}{
		"a looping scan":                 {func(i int) int { return i % (room * 3 / 2) }, 0.5},
		"a shifting set":                 {shifting, 0.8},
		"each key twice, 100 keys apart": {func(i int) int { return i/2 - i%2*100 }, 0.4},
		"a tight loop, once the window is wide": {func(i int) int {
			if i < reads/4 {
				return -shifting(i * 3)
			}
			return i % (room * 115 / 100)
		}, 0.55},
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
