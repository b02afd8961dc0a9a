package freshness

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
)

var errSource = errors.New("the source is down")

// A source answers the loads of one call. It draws from dice of its own, because a load may outlive its call.
type source struct {
	run    *run
	node   *node
	tags   []string // the call's
	called moment
	seed   uint64
}

func (s source) load(key string) loader {
	return func(ctx context.Context) (record, error) {
		records, err := s.loadMany(ctx, []string{key}, isPage(key))
		if _, found := records[key]; !found && err == nil {
			err = gorge.ErrNotFound
		}
		return records[key], err
	}
}

// loadBatch nests no fetch: two batches that each held the lease of an item that the other wants would wait for ever.
func (s source) loadBatch(ctx context.Context, keys []string) (map[string]record, error) {
	return s.loadMany(ctx, keys, false)
}

func (s source) loadMany(ctx context.Context, keys []string, nest bool) (map[string]record, error) {
	v := version{origin: "load", node: s.node.id, tags: s.tags, born: s.run.now()}
	d := newDice(s.seed, 0)
	s.run.tally.loads.Add(1)

	if nest {
		caller{run: s.run, node: s.node, dice: d, outer: s.called}.fetchResult(ctx, pick(d, itemKeys))
	}
	// A slow load gives writes the time to overtake it.
	if d.percent(2) {
		time.Sleep(d.between(20*time.Millisecond, 120*time.Millisecond))
	} else if d.percent(30) {
		time.Sleep(d.between(0, 4*time.Millisecond))
	}
	if d.percent(5) {
		return nil, errSource
	}
	if d.percent(30) {
		added := pick(d, allTags)
		gorge.AddTags(ctx, added)
		v.tags = append(slices.Clip(v.tags), added)
	}

	if d.percent(4) {
		s.overtake(d, pick(d, keys), v.tags)
	}

	records := map[string]record{}
	for _, v.key = range keys {
		if d.percent(5) {
			s.run.ledger.issueAbsence(v)
		} else {
			records[v.key] = s.run.ledger.issue(v)
		}
	}
	return records, nil
}

// overtake forces the race that chance seldom brings: some node writes what a running load has read.
func (s source) overtake(d dice, key string, tags []string) {
	at := target{key, pick(d, allTags)}
	if len(tags) > 0 {
		at.tag = pick(d, tags)
	}
	writer := caller{run: s.run, node: pick(d, s.run.nodesWithL1()), dice: d}
	if s.run.writing.TryRLock() {
		defer s.run.writing.RUnlock()
		writer.writeSomething(context.Background(), at)
		s.run.suspect.Store(&key)
	}
}
