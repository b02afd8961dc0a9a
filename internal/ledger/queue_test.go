package ledger

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

func keys(texts ...string) []format.Name { return format.Names(invalidation.Keys(texts...)) }

func numbered(kind invalidation.Kind, prefix string, n int) []format.Name {
	names := make([]format.Name, n)
	for i := range names {
		names[i] = format.Name{Kind: kind, Text: fmt.Sprint(prefix, i)}
	}
	return names
}

func outcomes(names ...format.Name) []NameResult {
	write := make([]NameResult, len(names))
	for i, name := range names {
		write[i].Name = name
	}
	return write
}

func byText(a, b format.Name) int { return cmp.Compare(a.Text, b.Text) }

func TestQueueCoversWhatItHolds(t *testing.T) {
	for _, tt := range []struct {
		name           format.Name
		entry, another bool
	}{
		{format.Name{Kind: invalidation.KindKeys, Text: "user:1"}, true, false},
		{format.Name{Kind: invalidation.KindTags, Text: "team"}, true, false},
		{format.Name{Kind: invalidation.KindPrefixes, Text: "user:"}, true, false},
		{format.Everything, true, true},
		{format.Name{Kind: format.UndecidedAdd, Text: strings.Repeat("r", format.RevisionSize) + "user:1"}, false, false},
	} {
		var q Queue
		q.Add(outcomes(tt.name))
		q.Add(outcomes(tt.name))
		entry, another := q.Covers("user:1", []string{"team"}), q.Covers("team", []string{"user:1"})
		if q.Len() != 1 || entry != tt.entry || another != tt.another {
			t.Errorf("%+v: length %d, covers the entry %v and another %v", tt.name, q.Len(), entry, another)
		}
		if !q.Dequeue([]format.Name{tt.name}, q.LastSequence(), BySet) || q.Covers("user:1", []string{"team"}) {
			t.Errorf("%+v was not repaired", tt.name)
		}
	}
}

func TestAWriteQueuedDuringItsReplayStays(t *testing.T) {
	for _, replayed := range [][]format.Name{keys("k"), {format.Everything}} {
		var q Queue
		q.Add(outcomes(keys("k")...))
		began := q.LastSequence()
		q.Add(outcomes(keys("k")...))
		q.Dequeue(replayed, began, ByReplay)
		if !q.Covers("k", nil) {
			t.Errorf("%+v repaired a write that failed after it began", replayed)
		}
		q.Dequeue(replayed, q.LastSequence(), ByReplay)
		if q.Len() != 0 {
			t.Errorf("%+v did not settle an earlier write", replayed)
		}
	}
}

func TestOverflowBecomesOneClear(t *testing.T) {
	const longName = 64 << 10
	for bound, names := range map[string][]format.Name{
		"names":    numbered(invalidation.KindKeys, "name", queueLimit.names+1),
		"prefixes": numbered(invalidation.KindPrefixes, "name", queueLimit.prefixes+1),
		"bytes":    numbered(invalidation.KindTags, strings.Repeat("x", longName-4), queueLimit.bytes/longName+1),
	} {
		var q Queue
		for i, name := range names {
			_, overflowed := q.Add(outcomes(name))
			if overflowed != (i == len(names)-1) {
				t.Fatalf("%s: overflowed is %v at %d", bound, overflowed, i)
			}
		}
		if q.Len() != 1 || q.entries[format.Everything] == nil || !q.Covers("anything", nil) {
			t.Errorf("%s: %d names are queued", bound, q.Len())
		}
	}
}

func queueOf(writes ...[]format.Name) *Queue {
	q := new(Queue)
	for _, write := range writes {
		q.Add(outcomes(write...))
	}
	return q
}

// wantReady expects the keys that can be replayed while one is blocked.
func wantReady(t *testing.T, q *Queue, blocked string, want ...string) {
	t.Helper()
	ready, _ := q.Ready(func(name format.Name) bool { return name.Text == blocked })
	var got []format.Name
	for _, r := range ready {
		got = append(got, r.Name)
	}
	slices.SortFunc(got, byText)
	wantNames(t, got, keys(want...))
}

func TestWritesThatShareANameAreReplayedAsOne(t *testing.T) {
	q := queueOf(keys("first"), keys("a", "b"), keys("c", "d"), keys("b"), keys("b", "c"))
	wantReady(t, q, "", "a", "b", "c", "d", "first")
	wantReady(t, q, "d", "first")
}

func TestLaterWritesWaitForABlockedOne(t *testing.T) {
	q := queueOf(keys("earlier"), keys("profile"), keys("page"))
	wantReady(t, q, "profile", "earlier")
	q.UpdateProgress(keys("profile")[0], q.LastSequence(), func(p *Progress) { p.IsStuck = true })
	wantReady(t, q, "", "earlier")
}

func TestLaterDeleteDoesNotOvertakeTheQueue(t *testing.T) {
	q := queueOf(keys("profile"), keys("page"))
	q.Dequeue(keys("page"), q.LastSequence(), ByInvalidation)
	if !q.Covers("page", nil) {
		t.Error("the page would not be removed again after the profile")
	}
	q.Dequeue(keys("page"), q.LastSequence(), BySet)
	if q.Covers("page", nil) {
		t.Error("the replay would remove a page that was set, and cannot have been rebuilt")
	}
}

func TestLaterWriteDequeuesNoPartOfAGroup(t *testing.T) {
	var q Queue
	q.Add(outcomes(keys("page", "profile")...))
	q.Dequeue(keys("page"), q.LastSequence(), BySet)
	if !q.Covers("page", nil) {
		t.Error("the page would not be removed again after the profile")
	}
}

func TestNameThatIsAlwaysRefusedHoldsBackOnlyItsWrite(t *testing.T) {
	q := queueOf(keys("refused", "with it"), keys("other"))
	q.UpdateProgress(keys("refused")[0], q.LastSequence(), func(p *Progress) { *p = Progress{IsStuck: true, Refusals: maxRefusals} })
	wantReady(t, q, "", "other")
	q.addRepair(keys("lost"))
	wantReady(t, q, "", "lost", "other")
}

func TestOfferStopsAtHalfAndTakesAllOrNothing(t *testing.T) {
	var q Queue
	half := numbered(invalidation.KindPrefixes, "p", queueLimit.prefixes/2)
	_, first := q.Offer(outcomes(half...))
	_, repeat := q.Offer(outcomes(half[0]))
	_, more := q.Offer(outcomes(keys("k")[0], format.Name{Kind: invalidation.KindPrefixes, Text: "more"}))
	if !first || !repeat || more || q.Len() != len(half) {
		t.Errorf("taken: %v, %v and %v, with %d names queued", first, repeat, more, q.Len())
	}
}

func TestRepairsNeverBecomeAClear(t *testing.T) {
	var q Queue
	lost := numbered(invalidation.KindPrefixes, "lost", queueLimit.prefixes+5)
	taken, isFull := q.addRepair(lost)
	_, overflowed := q.Add(outcomes(numbered(invalidation.KindPrefixes, "failed", queueLimit.prefixes)...))
	if !slices.Equal(taken, lost[:queueLimit.prefixes]) || !isFull || overflowed || q.Covers("unrelated", nil) {
		t.Errorf("%d repairs were taken, and overflowed is %v", len(taken), overflowed)
	}
}
