package read

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/l1"
)

// The way of a miss is tested through the root package, which needs no Redis for it. These are the rule's tests.

const bound = 5 * time.Second

func newTestNode(t *testing.T) *Node {
	t.Helper()
	memory, err := l1.New(l1.Config{MaxItems: 100})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(memory.Close)
	return &Node{Config: Config{Memory: memory}}
}

func TestAValueNeedsARecentStampOrBeat(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		n := newTestNode(t)
		e := &l1.Entry{Key: "k", Stamp: n.Memory.Stamp()}
		served := func() bool { return n.mayServe(e, n.Memory.Moment(), bound) }
		time.Sleep(bound - 1)
		if !served() {
			t.Fatal("gone before MaxStaleness")
		}
		time.Sleep(time.Nanosecond)
		if served() {
			t.Fatal("served at MaxStaleness with no beat")
		}
		n.Memory.NoteBeat(n.Memory.Now() - 4*time.Second)
		if !served() {
			t.Fatal("a beat did not bring it back")
		}
		time.Sleep(time.Second)
		if served() {
			t.Fatal("the beat counted from its return, not from its sending")
		}
	})
}

func TestALaterBeatDoesNotVouchForAnEarlierArrival(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		n := newTestNode(t)
		e := &l1.Entry{Key: "k", Tags: []string{"t"}, Stamp: n.Memory.Stamp()}
		time.Sleep(bound)
		arrival := n.Memory.Moment()
		n.Memory.InvalidateTag("t")
		n.Memory.NoteBeat(n.Memory.Now())
		if n.mayServe(e, arrival, bound) {
			t.Error("served, by a beat that came with the value's invalidation")
		}
	})
}

func TestAWriteCountsOnlyForCallersThatArriveAfterIt(t *testing.T) {
	for _, inL1 := range []bool{false, true} {
		n := newTestNode(t)
		e := &l1.Entry{Key: "k", Stamp: n.Memory.Stamp(), KeepUntil: time.Hour}
		if inL1 {
			n.Memory.Put(e, 1)
		}
		before := n.Memory.Moment()
		n.Memory.InvalidateKey("other")
		if !n.mayServe(e, n.Memory.Moment(), time.Hour) {
			t.Error("another key's write ruled it out")
		}
		n.Memory.InvalidateKey("k")
		if !n.mayServe(e, before, time.Hour) || n.mayServe(e, n.Memory.Moment(), time.Hour) {
			t.Error("the write did not divide the callers")
		}
	}
}
