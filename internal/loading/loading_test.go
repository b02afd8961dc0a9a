package loading

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
)

func TestOnlyTheWaitThatClosesACircleIsRefused(t *testing.T) {
	g := new(Graph)
	var ends []func()
	wait := func(own string, keys ...string) []string {
		circular, done := g.Wait(&Load{Graph: g, Keys: []string{own}}, keys)
		ends = append(ends, done)
		return slices.Sorted(maps.Keys(circular))
	}
	if got := slices.Concat(wait("a", "b", "c"), wait("b", "d"), wait("c", "d")); len(got) != 0 {
		t.Errorf("a diamond has the circular keys %q", got)
	}
	if got := wait("d", "a", "d", "e"); !slices.Equal(got, []string{"a", "d"}) {
		t.Errorf("the circular keys are %q", got)
	}
	for _, end := range ends {
		end()
	}
	if len(g.loading)+len(g.wanting)+len(g.waits) != 0 {
		t.Error("the graph is not empty")
	}
}

func TestAQueuedLoadStartsOnceAPermitWaitsForItIndirectly(t *testing.T) {
	g, admitted := new(Graph), false
	limiter := NewLimiter(1, g)
	defer g.enqueue(&queuedLoad{limiter, []string{"piece"}, func() { admitted = true }})()
	g.Wait(&Load{Graph: g, Keys: []string{"part"}}, []string{"piece"})
	if admitted {
		t.Fatal("a load without a permit let it start")
	}
	g.Wait(&Load{Graph: g, Keys: []string{"page"}, PermitFrom: limiter}, []string{"part"})
	if !admitted {
		t.Error("it is still waiting")
	}
}

func readsOf(load *Load) map[NodeTag]string {
	notes := load.Notes()
	notes.Reads.flatten()
	return notes.Reads.tokens
}

func TestWhatIsReadReachesTheLoadsThatWaitedForIt(t *testing.T) {
	here, elsewhere := new(Graph), new(Graph)
	outer := &Load{Graph: here}
	foreign := &Load{Graph: elsewhere, Outer: outer}
	inner := &Load{Graph: here, Outer: foreign}
	inner.NoteTags(here, []string{"t", "u", "v"}, []string{"first", "same"})
	inner.NoteL1Read(here, l1.Stamp{Clock: 5, Time: 9})
	inner.NoteL1Read(here, l1.Stamp{Clock: 7, Time: 3})
	inner.End()
	foreign.NoteLoad(inner)
	foreign.End()
	outer.NoteLoad(foreign)
	// A loader may pass its context to work that outlives it.
	inner.NoteTags(here, []string{"t", "u"}, []string{"second", "same"})

	if want := (map[NodeTag]string{{here, "t"}: severalTokens, {here, "u"}: "same", {here, "v"}: ""}); !maps.Equal(readsOf(outer), want) {
		t.Errorf("the outer load has read %v", readsOf(outer))
	}
	if readsOf(inner)[NodeTag{here, "t"}] != "first" || *inner.Notes().Oldest != (l1.Stamp{Clock: 5, Time: 3}) {
		t.Errorf("the inner load has %+v", inner.Notes())
	}
	if *foreign.Notes().Oldest != (l1.Stamp{}) || *outer.Notes().Oldest != (l1.Stamp{}) {
		t.Error("a stamp has passed from one node to another")
	}
}

func TestReadsThatAreSharedAtEachLevelAreVisitedOnce(t *testing.T) {
	g := new(Graph)
	below := &Load{Graph: g}
	below.NoteTags(g, []string{"t"}, nil)
	const depth = 20
	for range depth {
		below.End()
		load := &Load{Graph: g}
		load.NoteLoad(below)
		load.NoteLoad(below)
		below = load
	}
	notes, visits := below.Notes(), 0
	for range notes.Reads.All {
		visits++
	}
	if visits == 0 || visits > 2 {
		t.Errorf("the tag was visited %d times", visits)
	}
}

func TestALoadIsPreparedOnceAndAfterThoseAroundIt(t *testing.T) {
	var order []string
	prepare := func(name string) func(context.Context) (*Preparation, error) {
		return func(context.Context) (*Preparation, error) {
			order = append(order, name)
			return new(Preparation), nil
		}
	}
	inner := &Load{Prepare: prepare("inner"), Outer: &Load{Prepare: prepare("outer")}}
	for range 2 {
		if _, err := inner.Prepared(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	if !slices.Equal(order, []string{"outer", "inner"}) {
		t.Errorf("prepared %q", order)
	}
}

func TestFailuresAreSpacedOutAndBounded(t *testing.T) {
	var table Failures
	for _, millis := range []int{0, 0, 50, 100, 200, 400, 800, 1000, 1000} {
		table.Add("k", Failure{})
		if last, _ := table.Last("k"); last.Pause() != time.Duration(millis)*time.Millisecond {
			t.Fatalf("the spacing is %v, want %d ms", last.Pause(), millis)
		}
	}
	for i := range 2 * maxFailures {
		table.Add(fmt.Sprint(i), Failure{})
	}
	if len(table.byKey) != maxFailures {
		t.Errorf("the table has %d keys", len(table.byKey))
	}
}
