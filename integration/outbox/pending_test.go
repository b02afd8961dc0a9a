package outbox_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/gorgecache/gorge/invalidation"
)

func TestApplyTakesItsOwnRowAndLeavesTheBacklog(t *testing.T) {
	each(t, func(w *world) {
		w.store("by-key")
		w.store("by-tag", "a team")
		r := w.replica().startIdle()
		w.insertMany("key", "before", 1_000, 1_000)
		pending, err := r.outbox.Prepare(invalidation.Keys("by-key"), invalidation.Tags("a team"))
		w.must(err)
		w.exec(pending.Query, pending.Args...)
		equal(w, "rows claimed for about two seconds", w.rows("claim <> 0 AND due_ms > created_ms + 1000 AND due_ms < created_ms + 3000"), 1)
		w.insertMany("key", "after", 1_000, 1_000)

		w.must(pending.Apply(w.Context()))
		w.wantStored(false, "by-key", "by-tag")
		equal(w, "names sent", r.Stats().InvalidationsSent, 2)
		w.eventually("its row is removed", func() bool {
			w.must(pending.Apply(w.Context())) // on a busy machine it may not have found the row in time
			return w.rows("claim <> 0") == 0
		})
		equal(w, "rows", w.rows(all), 2_000)
	})
}

func TestPreparedRowOutlivesAWriterThatNeverApplies(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		r := w.replica().startIdle()
		for _, changes := range [][]invalidation.Change{nil, {invalidation.Keys("k")}} {
			pending, err := r.outbox.Prepare(changes...)
			w.must(err)
			w.exec(pending.Query, pending.Args...)
		}
		w.must(r.outbox.Close())
		equal(w, "rows", w.rows(all), 1)
		w.replica().start(quickPolls)
		w.awaitGone("k")
	})
}

func TestReplicasThatFlushTogetherShareTheRows(t *testing.T) {
	each(t, func(w *world) {
		const rows = 5_000
		var replicas []*replica
		for range 6 {
			replicas = append(replicas, w.replica().startIdle())
		}
		w.insertMany("key", "k", rows, rows)
		errs := make([]error, len(replicas))
		var flushes sync.WaitGroup
		for i, r := range replicas {
			flushes.Go(func() {
				errs[i] = r.outbox.Flush(w.Context())
				if left := w.rows(all); left > 0 {
					errs[i] = errors.Join(errs[i], fmt.Errorf("a Flush returned with %d rows left", left))
				}
			})
		}
		flushes.Wait()
		w.must(errors.Join(errs...))
		var sent uint64
		for _, r := range replicas {
			sent += r.Stats().InvalidationsSent
		}
		// On a busy machine a claim may run out.
		if sent < rows || sent > 2*rows {
			w.Errorf("%d names were sent for %d rows", sent, rows)
		}
	})
}
