package invalidation

import (
	"fmt"
	"testing"
)

func TestQueueCoversWhatItHolds(t *testing.T) {
	for _, tt := range []struct {
		change         Change
		entry, another bool
	}{
		{Change{Keys, []string{"user:1"}}, true, false},
		{Change{Tags, []string{"team"}}, true, false},
		{Change{Prefixes, []string{"user:"}}, true, false},
		{Change{All, []string{""}}, true, true},
		{Change{Unannounced, []string{"user:1"}}, false, false},
	} {
		var q Queue
		q.Add(tt.change)
		q.Add(tt.change)
		entry, another := q.Covers("user:1", []string{"team"}), q.Covers("team", []string{"user:1"})
		if q.Len() != 1 || entry != tt.entry || another != tt.another {
			t.Errorf("%+v: length %d, covers the entry %v and another %v", tt.change, q.Len(), entry, another)
		}
		if !q.Settle(tt.change, q.Mark()) || q.Covers("user:1", []string{"team"}) {
			t.Errorf("%+v was not settled", tt.change)
		}
	}
}

func TestAWriteQueuedDuringItsReplayStays(t *testing.T) {
	key := Change{Keys, []string{"k"}}
	for _, replayed := range []Change{key, {All, []string{""}}} {
		var q Queue
		q.Add(key)
		began := q.Mark()
		q.Add(key)
		if q.Settle(replayed, began); !q.Covers("k", nil) {
			t.Errorf("%+v settled a write that failed after it began", replayed)
		}
		if q.Settle(replayed, q.Mark()); q.Len() != 0 {
			t.Errorf("%+v did not settle an earlier write", replayed)
		}
	}
}

func TestOverflowBecomesOneClear(t *testing.T) {
	for kind, limit := range map[Kind]int{Keys: maxQueued, Prefixes: maxPrefixes} {
		var q Queue
		for i := range limit + 1 {
			if _, overflowed := q.Add(Change{kind, []string{fmt.Sprint("name", i)}}); overflowed != (i == limit) {
				t.Fatalf("kind %d: overflowed is %v at %d", kind, overflowed, i)
			}
		}
		if q.Len() != 1 || len(q.Pending(All).Names) != 1 || !q.Covers("anything", nil) {
			t.Errorf("kind %d: %d names are queued", kind, q.Len())
		}
	}
}
