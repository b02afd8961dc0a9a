package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

// A footprint is in bytes.
type footprint struct{ heap, redis float64 }

func (e *env) footprint() (footprint, error) {
	used, err := e.info("memory", "used_memory")
	buffers, errBuffers := e.info("memory", "mem_clients_normal")
	return footprint{liveHeap(), used - buffers}, errors.Join(err, errBuffers)
}

func (f footprint) beyond(base footprint) footprint {
	return footprint{f.heap - base.heap, f.redis - base.redis}
}

// fullGorge has evicted as many entries as it holds. L1 keeps more about each entry once it has to choose among them.
var fullGorge = entrant{name: "Gorge, L1 full", wire: wireGorge}

func memoryPerEntry(e *env) (*table, error) {
	t := newTable("Memory for each entry", "", "Heap, bytes", "Redis, bytes")
	keys := names("user0:res", e.size(40_000))
	full := fullGorge
	full.capacity = len(keys)
	for _, n := range slices.Concat([]entrant{plainGorge, full, taggedGorge}, peers, []entrant{ristrettoFloor, otterFloor, rawFloor}) {
		grown, err := labelled(n.name, func() (footprint, error) { return footprintPerEntry(e, n, keys) })
		if err != nil {
			return nil, err
		}
		heap, inRedis := count(grown.heap), count(grown.redis)
		t.headlines[n.name] = heap + " bytes"
		switch n.name {
		case plainGorge.name, full.name:
			t.targets = append(t.targets, heapTargets(n.name, grown.heap)...)
		case rawFloor.name:
			heap = ""
		case ristrettoFloor.name, otterFloor.name:
			inRedis = ""
		}
		t.add(n.name, heap, inRedis)
	}
	return t, nil
}

func heapTargets(name string, bytes float64) []target {
	within := func(limit float64) target {
		return target{claim: fmt.Sprintf("At most %g bytes", limit), measured: count(bytes), met: bytes <= limit}.of(name)
	}
	return []target{within(600), within(455).asAim()}
}

// openingKeys are read before memory is measured, so that a replica has its connections.
const openingKeys = 256

// footprintPerEntry returns what caching one of keys adds to a replica whose connections are open.
func footprintPerEntry(e *env, n entrant, keys []string) (footprint, error) {
	if err := e.admin.FlushAll(e.ctx).Err(); err != nil {
		return footprint{}, err
	}
	r, err := e.open(n)
	if err != nil {
		return footprint{}, err
	}
	defer r.close()
	if n.capacity > 0 {
		keys = slices.Concat(names("user1:res", len(keys)), keys)
	}
	opening := names("opening", min(openingKeys, len(keys)/4))
	errOpening := r.warm(opening)
	before, errBefore := e.footprint()
	errWarm := r.warm(keys)
	after, errAfter := e.footprint()
	if err := errors.Join(errOpening, errBefore, errWarm, errAfter); err != nil {
		return footprint{}, err
	}
	runtime.KeepAlive(keys) // they were counted before, too
	grown, inMemory := after.beyond(before), len(keys)
	switch {
	case n.capacity > 0:
		inMemory = int(r.gorge.Stats().L1Items) - len(opening)
	case n.name != rawFloor.name:
		err = r.expectInMemory(keys)
	}
	return footprint{grown.heap / float64(inMemory), grown.redis / float64(len(keys))}, err
}

func (r *replica) expectInMemory(keys []string) error {
	used, err := r.using(func() error { return r.warm(keys) })
	if err != nil {
		return err
	}
	return used.expect(0, 0)
}

// churn loads the keys numbered from..to, each under a tag of its own and a shared one.
func churn[T any](c *gorge.Cache[T], from, to int, ttl time.Duration, value func() T) error {
	load, before := func(context.Context) (T, error) { return value(), nil }, c.Stats().Loads
	err := forEach(to-from, func(ctx context.Context, i int) error {
		key := fmt.Sprintf("user:%07d", from+i)
		_, err := c.Fetch(ctx, key, ttl, load, "all", key)
		return err
	})
	if loads := c.Stats().Loads - before; err == nil && loads != uint64(to-from) {
		return fmt.Errorf("wrong path: %d loads for %d new keys", loads, to-from)
	}
	return err
}

// churnedHeap returns the heap that a node holds, its start and its client included, after each third of the values.
func churnedHeap[T any](e *env, hasRedis bool, bound gorge.Option, values int, value func() T) (thirds [3]float64, items int64, err error) {
	if err := e.admin.FlushAll(e.ctx).Err(); err != nil {
		return thirds, 0, err
	}
	before, owner := liveHeap(), &replica{}
	defer owner.close()
	var client redis.UniversalClient
	if hasRedis {
		client = owner.goRedis(e)
	}
	c, err := gorge.New[T](client, e.gorgeOptions(bound, gorge.WithL1TTL(ttl))...)
	if err != nil {
		return thirds, 0, err
	}
	owner.closers = append(owner.closers, func() { _ = c.Close() })
	for i := range thirds {
		if err := churn(c, i*values/3, (i+1)*values/3, ttl, value); err != nil {
			return thirds, 0, err
		}
		thirds[i] = liveHeap() - before
	}
	s := c.Stats()
	if s.L1Items == 0 || s.L1Evictions == 0 {
		err = fmt.Errorf("wrong path: L1 holds %d entries and has evicted %d", s.L1Items, s.L1Evictions)
	}
	return thirds, s.L1Items, err
}

func heapBound(e *env) (*table, error) {
	values, budget, maxItems := e.size(60_000), e.size(16<<20), e.size(10_000)
	bytes, items := gorge.WithL1MaxBytes(int64(budget)), gorge.WithL1MaxItems(int64(maxItems))
	record := func() user { return newUser(800) }
	document := func() map[string]any {
		fields := make(map[string]any)
		for i := range 40 {
			fields[fmt.Sprint("field", i)] = strings.Repeat("v", 12)
		}
		return fields
	}
	t := newTable(fmt.Sprintf("Heap while %s tagged 1 KB values pass through L1", count(values)),
		"", "Entries kept", "After a third", "After two thirds", "At the end")
	limit := mebibytes(float64(budget))
	var highest, growth float64
	for _, variant := range []struct {
		name    string
		inBytes bool
		run     func() ([3]float64, int64, error)
	}{
		{"Structs, " + limit, true, func() ([3]float64, int64, error) { return churnedHeap(e, true, bytes, values, record) }},
		{"Maps, " + limit, true, func() ([3]float64, int64, error) { return churnedHeap(e, true, bytes, values, document) }},
		{"Structs, " + limit + ", no Redis", true, func() ([3]float64, int64, error) { return churnedHeap(e, false, bytes, values, record) }},
		{"Structs, " + count(maxItems) + " items", false, func() ([3]float64, int64, error) { return churnedHeap(e, true, items, values, record) }},
	} {
		heap, kept, err := variant.run()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", variant.name, err)
		}
		t.add(variant.name, count(kept), mebibytes(heap[0]), mebibytes(heap[1]), mebibytes(heap[2]))
		if growth = max(growth, heap[2]/heap[0]); variant.inBytes {
			highest = max(highest, slices.Max(heap[:]))
		}
	}
	t.targets = []target{
		{claim: "At most twice the budget of " + limit, measured: mebibytes(highest), met: highest <= 2*float64(budget)},
		{claim: "Levels off: at the end, at most 1.1 × the heap after a third", measured: fmt.Sprintf("%.2f", growth), met: growth <= 1.1},
	}
	return t, nil
}

func expiry(e *env) (*table, error) {
	keys, life, node := e.size(100_000), 5*time.Second, plainGorge
	if e.quick {
		// A tag's key lasts at least as long as a lease, and as four timeouts.
		life, node.options = time.Second, []gorge.Option{gorge.WithLockTTL(time.Second), gorge.WithRedisTimeout(time.Second)}
	}
	nodes, err := e.keep(node)
	if err != nil {
		return nil, err
	}
	c, value := nodes[0].gorge, func() user { return newUser(0) }
	if err := errors.Join(churn(c, keys, keys+openingKeys, life, value), c.Clear(e.ctx)); err != nil {
		return nil, err
	}
	before, errBefore := e.footprint()
	errChurn := churn(c, 0, keys, life, value)
	stopped, nothingStored := time.Now(), holdsNoEntryOrTag(e)
	peak, errPeak := e.footprint()
	if err := errors.Join(errBefore, errChurn, errPeak); err != nil {
		return nil, err
	}
	if nothingStored {
		return nil, errors.New("wrong path: nothing was stored in Redis")
	}
	if err := await("every key has expired", func() bool { return holdsNoEntryOrTag(e) && c.Stats().L1Items == 0 }); err != nil {
		return nil, err
	}
	waited := time.Since(stopped)
	// Both shrink their tables on a timer.
	time.Sleep(time.Duration(e.size(2_000)) * time.Millisecond)
	after, err := e.footprint()

	peak, after = peak.beyond(before), after.beyond(before)
	t := newTable(fmt.Sprintf("Growth from %s tagged keys that live for %v", count(keys), life), "", "Heap", "Redis")
	t.add("After the last load", mebibytes(peak.heap), mebibytes(peak.redis))
	t.add(fmt.Sprintf("Once all have expired, %.0f s later", waited.Seconds()), mebibytes(after.heap), mebibytes(after.redis))
	returns := func(who string, left float64) target {
		return target{claim: who + " gives back at least 95% of its growth", measured: percent(1 - left), met: left <= 0.05}
	}
	t.targets = []target{returns("The node", after.heap/peak.heap), returns("Redis", after.redis/peak.redis)}
	return t, err
}

// holdsNoEntryOrTag reports whether Redis has freed all but the keys that a running node keeps for itself.
func holdsNoEntryOrTag(e *env) bool {
	// Listing many keys would take the time that Redis needs to free them.
	const fewKeys = 100
	held, err := e.admin.DBSize(e.ctx).Result()
	if err != nil || held > fewKeys {
		return false
	}
	own, err := e.admin.Keys(e.ctx, "gocache:[^et]#*").Result()
	return err == nil && held == int64(len(own))
}
