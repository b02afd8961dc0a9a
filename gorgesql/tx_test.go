package gorgesql

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/invalidation"
)

var keys = invalidation.Keys

func TestInTxAppliesOneWriteAfterTheCommit(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start(onePoll)
		release := r.hold("commit")
		committed := inBackground(func() error { return r.commit(invalidation.Prefixes("p"), keys("k", "k"), invalidation.Tags("t")) })
		r.wantWrites()
		release()
		must(w, <-committed)
		r.wantWrites("k t p")
		w.wantStored(false, "k")
		w.wantRows(Backlog{})
	})
}

func TestInTxWithoutChangesAddsNoRow(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		must(w, r.commit(keys()))
		sleep(time.Second)
		equal(w, "the steps", r.steps.all(), []string{"page", "begin", "commit", "commit reply"})
	})
}

func TestInTxRollsBack(t *testing.T) {
	invalidating := func(change invalidation.Change) func(*Tx) error {
		return func(tx *Tx) error {
			tx.Invalidate(change)
			tx.Invalidate(keys("a good one after it"))
			return nil
		}
	}
	for name, c := range map[string]struct {
		end  func(*Tx) error
		says string
	}{
		"error":      {func(*Tx) error { return errInjected }, errInjected.Error()},
		"panic":      {func(*Tx) error { panic("on purpose") }, "on purpose"},
		"Rollback":   {(*Tx).Rollback, sql.ErrTxDone.Error()},
		"Commit":     {(*Tx).Commit, "InTx commits"},
		"KindAll":    {invalidating(invalidation.Change{Kind: invalidation.KindAll}), "KindAll"},
		"no kind":    {invalidating(invalidation.Change{Names: []string{"k"}}), "unknown kind"},
		"empty name": {invalidating(invalidation.Prefixes("")), gorge.ErrEmptyKey.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.replica().start(onePoll)
				err := recovering(func() error {
					return r.outbox.InTx(w.Context(), nil, func(tx *Tx) error {
						tx.Invalidate(keys("k"))
						return c.end(tx)
					})
				})
				if err == nil || !strings.Contains(err.Error(), c.says) {
					w.Errorf("InTx returned %v; want %q", err, c.says)
				}
				equal(w, "rollbacks", r.count("rollback"), 1)
				r.wantWrites()
				w.wantRows(Backlog{})
			})
		})
	}
}

func recovering(fn func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return fn()
}

func TestInTxAppliesNothingIfTheDatabaseFails(t *testing.T) {
	for step, says := range map[string]string{
		"begin":         "gorge: begin the transaction: ",
		"insertClaimed": "gorge: add a row to the table gorge_outbox: ",
		"commit":        "gorge: commit: ",
	} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.replica().start()
				r.fail(step)
				err := r.commit(keys("k"))
				wantError(w, err, errInjected)
				equal(w, "the error", err.Error(), says+errInjected.Error())
				sleep(claimTime)
				r.wantWrites()
				w.wantRows(Backlog{})
			})
		})
	}
}

func TestCommitThatFailsOnTheClientYetHappened(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start()
		r.fail("commit reply")
		wantError(w, r.commit(keys("k")), errInjected)
		sleep(claimTime)
		w.wantStored(false, "k")
		w.wantRows(Backlog{})
	})
}

func TestInTxSucceedsWithoutRedisAndLeavesItsRowToAPeer(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start(onePoll)
		equal(w, "before the commit", r.fetch("k", "new"), "old")
		w.fleet.Cut(r.Node)
		must(w, r.commit(keys("k")))
		equal(w, "after the commit", r.fetch("k", "new"), "new")
		wantError(w, r.flush(), gorge.ErrUnavailable)
		w.wantStored(true, "k")

		w.replica().start()
		w.wantStored(false, "k")
		w.wantRows(Backlog{})
	})
}

func TestTxKeepsItsOwnCopyOfTheNames(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("meant", "other")
		r := w.replica().start(onePoll)
		var leaked *Tx
		must(w, r.outbox.InTx(w.Context(), nil, func(tx *Tx) error {
			names := []string{"meant"}
			tx.Invalidate(keys(names...))
			names[0] = "other"
			leaked = tx
			return nil
		}))
		leaked.Invalidate(keys("other"))
		w.wantStored(false, "meant")
		w.wantStored(true, "other")
		equal(w, "reports of the late call", r.log.containing("after its transaction had ended"), 1)
	})
}
