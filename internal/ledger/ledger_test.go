package ledger

import (
	"maps"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

func TestOnlyLostWritesAreTakenAndOnlyOnce(t *testing.T) {
	r := newRig()
	a, b := r.master(), r.master()
	crashToTheStart := a.snapshot()
	r.write(keys("kept"), a.mark())
	crash := a.snapshot()
	r.write(keys("lost"), a.mark())
	r.write(keys("elsewhere"), b.mark())
	r.write(keys("lost too"), a.mark())
	wantNames(t, crash().Names, keys("lost too", "lost"))
	wantNames(t, crashToTheStart().Names, keys("kept"))
}

func TestRepeatThatRedisRanLastDecides(t *testing.T) {
	r := newRig()
	a := r.master()
	earlier := a.mark()
	crash := a.snapshot()
	r.write(keys("k"), a.mark())
	r.write(keys("k"), earlier) // its reply was the slower
	wantNames(t, crash().Names, keys("k"))
}

func TestWriteIsTakenWholeThoughPartWasWrittenAgain(t *testing.T) {
	r := newRig()
	a, b := r.master(), r.master()
	crash := b.snapshot()
	r.write(keys("page", "item"), a.mark(), b.mark())
	r.write(keys("page"), a.mark())
	r.write(keys("page", "other"), a.mark())
	wantNames(t, crash().Names, keys("page", "item"))
}

func TestWriteThatIsConfirmedAfterItsLossIsQueuedAtOnce(t *testing.T) {
	r := newRig()
	a := r.master()
	crash := a.snapshot()
	late := a.mark()
	r.write(keys("k"), a.mark())
	first, second := crash(), r.write(keys("late"), late)
	wantNames(t, second.Names, keys("late"))
	if !first.IsNewLoss || second.IsNewLoss {
		t.Errorf("the loss is new in %+v and %+v", first, second)
	}
	wantNames(t, r.write(keys("after"), a.mark()).Names, nil)
}

func TestRepeatsAndHeardWritesPushNothingOut(t *testing.T) {
	r := newRig()
	a := r.master()
	crash := a.snapshot()
	r.write(keys("oldest"), a.mark())
	for _, name := range numbered(invalidation.KindKeys, "heard", (segments+1)*segmentNames) {
		r.write(keys("hot", "hotter"), a.mark())
		r.hear(7, format.WholeWrite, []format.Name{name})
	}
	wantNames(t, crash().Names, keys("hot", "hotter", "oldest"))
	if estate, _ := r.Loss(a.MarkerState); estate.IsWhole {
		t.Error("the node does not know that it has forgotten what it heard")
	}
}

func TestHistoryKeepsTheNewestWithinItsBounds(t *testing.T) {
	for bound, names := range map[string][]format.Name{
		"names": numbered(invalidation.KindKeys, "k", 4*segmentNames),
		"bytes": numbered(invalidation.KindKeys, strings.Repeat("k", 1<<16), 4*segmentBytes>>16),
	} {
		r := newRig()
		a := r.master()
		crashToTheStart := a.snapshot()
		var crashToTheMiddle func() Repair
		for i, name := range names {
			if i == len(names)/2 {
				crashToTheMiddle = a.snapshot()
			}
			r.write([]format.Name{name}, a.mark())
		}
		remembered := maps.Collect(r.confirmed.since(0))
		if len(remembered) > len(names)*3/4 {
			t.Errorf("%s: it remembers %d of %d names", bound, len(remembered), len(names))
		}
		newest := crashToTheMiddle()
		if len(newest.Names) != len(names)/2 || newest.Names[0] != names[len(names)-1] || newest.IsPartial {
			t.Errorf("%s: it repairs %d of the newest %d names, and IsPartial is %v", bound, len(newest.Names), len(names)/2, newest.IsPartial)
		}
		r.Queue.Dequeue(newest.Names, r.Queue.LastSequence(), ByReplay)
		if !crashToTheStart().IsPartial {
			t.Errorf("%s: it does not know that it has forgotten the oldest", bound)
		}
	}
}
