package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
)

// A taggedSet is entries in Redis under one tag.
type taggedSet struct {
	tag string
	// sample is spread over the entries, and is in the node's L1 when the tag is invalidated.
	sample []string
	// token is a DUMP of the tag's key. Restoring it revives the entries, which would take too long to store in each round.
	token     string
	redisSize int64
}

func (s *taggedSet) redisKey() string { return "gocache:t#" + s.tag }

func newTaggedSet(e *env, c *gorge.Cache[user], tag string, entries int) (*taggedSet, error) {
	s, keys, value := &taggedSet{tag: tag}, names(tag, entries), newUser(0)
	for batch := range slices.Chunk(keys, 10_000) {
		values := make(map[string]user, len(batch))
		for _, key := range batch {
			values[key] = value
		}
		if err := c.SetMany(e.ctx, values, ttl, tag); err != nil {
			return nil, err
		}
	}
	for i := 0; i < entries; i += 1_000 {
		s.sample = append(s.sample, keys[i])
	}
	token, size := e.admin.Dump(e.ctx, s.redisKey()), e.admin.MemoryUsage(e.ctx, s.redisKey())
	s.token, s.redisSize = token.Val(), size.Val()
	return s, errors.Join(token.Err(), size.Err())
}

// expect fails unless Get returns want for all of the sample.
func (s *taggedSet) expect(c *gorge.Cache[user], want error) error {
	return forEach(len(s.sample), func(ctx context.Context, i int) error {
		if _, err := c.Get(ctx, s.sample[i]); !errors.Is(err, want) || errors.Is(err, gorge.ErrUnavailable) {
			return fmt.Errorf("wrong path: Get gave the error %q, not %q", fmt.Sprint(err), fmt.Sprint(want))
		}
		return nil
	})
}

type invalidationCost struct{ nanos, bytes, redisNanos float64 }

// invalidate revives all the sets, so that the work around the timed call is the same for each, and invalidates s.
func (s *taggedSet) invalidate(e *env, c *gorge.Cache[user], all []*taggedSet) (cost invalidationCost, err error) {
	for _, set := range all {
		if err := errors.Join(e.admin.RestoreReplace(e.ctx, set.redisKey(), ttl, set.token).Err(), set.expect(c, nil)); err != nil {
			return cost, err
		}
	}
	if err := c.InvalidateTags(e.ctx, "unused"); err != nil {
		return cost, err
	}
	ctx, cancel := context.WithCancel(e.ctx)
	defer cancel()
	cpu, err := e.redisCPUDuring(func() error {
		before := memStats().TotalAlloc
		began := time.Now()
		err := c.InvalidateTags(ctx, s.tag)
		cost.nanos = float64(time.Since(began))
		cost.bytes = float64(memStats().TotalAlloc - before)
		return err
	})
	cost.redisNanos = float64(cpu)
	return cost, errors.Join(err, s.expect(c, gorge.ErrMiss))
}

func tagInvalidation(e *env) (*table, error) {
	nodes, err := e.keep(plainGorge)
	if err != nil {
		return nil, err
	}
	c := nodes[0].gorge
	sizes := []int{1, e.size(500_000)}
	sets := make([]*taggedSet, len(sizes))
	for i, size := range sizes {
		sets[i], err = newTaggedSet(e, c, fmt.Sprint("tag", i), size)
		if err != nil {
			return nil, err
		}
	}
	// A turn is a single call, so there are more rounds.
	e.leastRounds *= 5
	e.rounds *= 5
	costs, err := interleave(e, len(sets), func(i, _ int) (invalidationCost, error) { return sets[i].invalidate(e, c, sets) })
	if err != nil {
		return nil, err
	}
	t := newTable("Invalidating a tag", "Entries", "Time", "Ratio to one", "Bytes allocated", "The tag in Redis, bytes", "Redis CPU")
	var nanos, bytes [2]series
	for i, size := range sizes {
		nanos[i] = seriesOf(costs[i], func(c invalidationCost) float64 { return c.nanos })
		bytes[i] = seriesOf(costs[i], func(c invalidationCost) float64 { return c.bytes })
		redisNanos := seriesOf(costs[i], func(c invalidationCost) float64 { return c.redisNanos })
		t.add(count(size), duration(nanos[i].median()), nanos[i].over(nanos[0]).spread(),
			count(bytes[i].median()), count(sets[i].redisSize), duration(redisNanos.median()))
	}
	const same = 1.2
	t.targets = []target{
		atMost(same, "the time for one entry", nanos[1].over(nanos[0])),
		atMost(same, "the bytes for one entry", bytes[1].over(bytes[0])),
	}
	return t, nil
}

func survival(e *env) (*table, error) {
	nodes, err := e.keep(plainGorge, plainGorge)
	if err != nil {
		return nil, err
	}
	reader, writer := nodes[0], nodes[1].gorge
	keys, others := names("user", e.size(10_000)), names("other", e.size(100_000))
	hits := func() (float64, error) {
		before := reader.gorge.Stats().L1Hits
		err := forEach(len(keys), func(ctx context.Context, i int) error {
			u, err := reader.gorge.Fetch(ctx, keys[i], ttl, reader.load, "all", keys[i])
			return checked(&u, err)
		})
		return float64(reader.gorge.Stats().L1Hits - before), err
	}
	if _, err := hits(); err != nil {
		return nil, err
	}
	before, err := hits()
	if err != nil || int(before) != len(keys) {
		return nil, errors.Join(err, fmt.Errorf("wrong path: %v of %d keys are in L1", before, len(keys)))
	}
	cpu, err := e.redisCPUDuring(func() error {
		return forEach(len(others), func(ctx context.Context, i int) error {
			if i%2 == 0 {
				return writer.Delete(ctx, others[i])
			}
			return writer.InvalidateTags(ctx, others[i])
		})
	})
	if err := errors.Join(err, reader.gorge.Sync(e.ctx)); err != nil {
		return nil, err
	}
	if received := reader.gorge.Stats().InvalidationsReceived; received != uint64(len(others)) {
		return nil, fmt.Errorf("wrong path: the node received %d of %d invalidations", received, len(others))
	}
	after, err := hits()
	t := newTable("L1 hits after a peer invalidates other keys and tags", "Invalidations", "Hits before", "Hits after", "Redis CPU")
	t.add(count(len(others)), count(before), count(after), perCall(cpu, len(others)))
	t.targets = []target{{claim: "At least 99% survive", measured: percent(after / before), met: after >= 0.99*before}}
	return t, err
}
