package ledger

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

func readingAt(generation format.RedisTime, count int64) format.MarkReply {
	return format.MarkReply{Marker: format.Marker{Position: format.Position{Generation: generation, Count: count}}}
}

func TestRepliesOutOfOrderAreNoLoss(t *testing.T) {
	m := newRig().master()
	for _, count := range []int64{3, 2, 6, 4} {
		if _, isProof := m.observe(readingAt(1, count)); isProof {
			t.Errorf("the count %d was taken for a loss", count)
		}
	}
	if m.Known().Count != 6 {
		t.Errorf("the known position is %v", m.Known())
	}
}

func TestLossThatRedisNotedIsReportedOnce(t *testing.T) {
	m := newRig().master()
	m.snapshot()()
	m.stored.Count++
	if _, isProof := m.observe(format.MarkReply{Marker: m.stored}); isProof {
		t.Error("the second reply that tells of a loss was taken for another")
	}
}

func TestCountGivenOutTwiceIsALoss(t *testing.T) {
	r := newRig()
	m := r.master()
	r.write(keys("kept"), m.mark())
	question := SentMark{m.Known(), r.now}
	r.write(keys("lost"), m.mark())
	repair, _ := r.Observe(m.MarkerState, question, format.MarkReply{Marker: m.stored}, r.tick())
	wantNames(t, repair.Names, keys("lost"))
}

// missingMarker returns what a node repairs that has seen the clock "a" at 10 s, and then finds its marker gone.
// That was made at 1 s, and the node has written "early" at 2 s and "late" at 9 s.
func missingMarker(found format.Clock) []format.Name {
	const second = format.RedisTime(time.Second / time.Microsecond)
	r := newRig()
	m := &master{MarkerState: new(MarkerState), rig: r}
	check := func(at time.Duration, reading format.MarkReply, clock format.Clock) []format.Name {
		r.now = at
		reading.Clock = clock
		repair, _ := m.observe(reading)
		return repair.Names
	}
	check(time.Second, readingAt(second, 1), format.Clock{Identity: "a", Time: second, Generations: []format.RedisTime{second, 1}})
	r.Confirm(keys("early"), []WritePosition{m.Next()}, 2*time.Second)
	r.Confirm(keys("late"), []WritePosition{m.Next()}, 9*time.Second)
	check(10*time.Second, readingAt(second, 3), format.Clock{Identity: "a", Time: 10 * second})
	return check(11*time.Second, readingAt(11*second, 1), found)
}

func TestWhatAClockProves(t *testing.T) {
	times := func(seconds ...format.RedisTime) []format.RedisTime {
		for i := range seconds {
			seconds[i] *= 1e6
		}
		return seconds
	}
	for name, c := range map[string]struct {
		clock format.Clock
		want  []format.Name
	}{
		"no pause":                        {format.Clock{Identity: "a", Generations: times(11, 1, 0)}, nil},
		"a pause after its check":         {format.Clock{Identity: "a", Pauses: times(10, 11), Generations: times(11, 1, 0)}, nil},
		"a pause before its check":        {format.Clock{Identity: "a", Pauses: times(5, 10), Generations: times(11, 1, 0)}, nil},
		"a pause around its check":        {format.Clock{Identity: "a", Pauses: times(5, 11), Generations: times(11, 1, 0)}, keys("late")},
		"its birth is not listed":         {format.Clock{Identity: "a", Generations: times(11, 0)}, keys("late", "early")},
		"its birth is off the list":       {format.Clock{Identity: "a", Generations: times(11, 2)}, nil},
		"another clock, with generations": {format.Clock{Identity: "b", Generations: times(11, 0)}, nil},
		"another clock, with pauses":      {format.Clock{Identity: "b", Pauses: times(5, 11), Generations: times(11, 5)}, nil},
	} {
		t.Run(name, func(t *testing.T) { wantNames(t, missingMarker(c.clock), c.want) })
	}
}
