package workload

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

var errSource = errors.New("the source is down")

// A source answers the loads of one call. It draws from dice of its own, because a load may outlive its call.
type source struct {
	run    *Run
	node   *Node
	tags   []string // the call's
	called ledger.Moment
	seed   uint64
	// isMemoryOnly is set for a view whose values stay on their node.
	isMemoryOnly  bool
	isSecondShape bool
}

// A load is one run of a loader.
type load struct {
	source
	Dice
	origins []ledger.Origin // one for each key
}

func (s source) load(key string) Loader {
	return func(ctx context.Context) (Record, error) {
		l := s.begin(key)
		l.readParts(ctx)
		l.readPrevious(ctx, key)
		records, err := l.finish(ctx)
		if _, found := records[key]; !found && err == nil {
			err = gorge.ErrNotFound
		}
		return records[key], err
	}
}

func (s source) loadBatch(ctx context.Context, keys []string) (map[string]Record, error) {
	l := s.begin(keys...)
	// Seldom, since batches on two nodes that each hold a part that the other wants wait for a second.
	// In the first release they wait for LoadTimeout.
	if hasRecentCalls && l.Percent(5) {
		l.readParts(ctx)
	}
	if l.Percent(30) {
		l.tagOneKey(ctx)
	}
	return l.finish(ctx)
}

func (s source) begin(keys ...string) load {
	s.run.Tally.Add(loads, 1)
	l := load{source: s, Dice: NewDice(s.seed, 0)}
	born := s.run.Now()
	for _, key := range keys {
		l.origins = append(l.origins, ledger.Origin{
			Key: key, Method: "load", Node: s.node.ID, Tags: slices.Clip(s.tags), Born: born,
			MemoryOnly: s.isMemoryOnly, SecondShape: s.isSecondShape,
		})
	}
	return l
}

func (l load) readParts(ctx context.Context) {
	inner := l.run.Caller(l.node, l.Dice)
	inner.nested = true
	inner.isSecondShape = l.isSecondShape
	for i := range l.origins {
		o := &l.origins[i]
		part := l.run.Names.partOf[o.Key]
		if part == "" {
			continue
		}
		l.run.Ledger.BuildOn(o, inner.FetchResult(ctx, part).Value, l.called)
		if o.Part() == nil {
			continue
		}
		l.run.Tally.countPart(o)
		if l.node.inheritsTags() {
			o.Tags = slices.Concat(o.Tags, o.Part().Tags)
		}
	}
}

func (l load) finish(ctx context.Context) (map[string]Record, error) {
	// A slow load gives writes the time to overtake it.
	if l.Percent(2) {
		time.Sleep(l.Between(20*time.Millisecond, 120*time.Millisecond))
	} else if l.Percent(30) {
		time.Sleep(l.Between(0, 4*time.Millisecond))
	}
	// Some loaders ignore a cancellation. No caller that is still waiting may get this error.
	if ctx.Err() != nil && l.Percent(50) {
		return nil, ctx.Err()
	}
	if l.Percent(5) {
		return nil, errSource
	}
	if l.Percent(30) {
		l.addTag(ctx, l.run.Names.Tag(l.Dice))
	}
	if l.Percent(4) {
		l.beOvertaken(Pick(l.Dice, l.origins))
	}

	records := map[string]Record{}
	for _, o := range l.origins {
		if l.Percent(5) {
			l.run.Ledger.IssueAbsence(o)
		} else {
			records[o.Key] = l.run.Ledger.Issue(o)
		}
	}
	return records, nil
}

func (l load) addTag(ctx context.Context, tag string) {
	gorge.AddTags(ctx, tag)
	for i := range l.origins {
		l.origins[i].Tags = append(l.origins[i].Tags, tag)
	}
}

// beOvertaken forces the race that chance seldom brings: some node writes what a running load has read.
func (l load) beOvertaken(o ledger.Origin) {
	at := Target{o.Key, l.run.Names.Tag(l.Dice)}
	if len(o.Tags) > 0 {
		at.Tag = Pick(l.Dice, o.Tags)
	}
	l.run.writers.pass(func() {
		writer := l.run.Caller(Pick(l.Dice, l.run.NodesWithL1()), l.Dice)
		writer.WriteSomething(context.Background(), at)
		l.run.suspect.Store(&at.Key)
	})
}
