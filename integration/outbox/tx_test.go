package outbox_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

func numbered(name string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf("%s%d.", name, i)
	}
	return names
}

func TestCommitAppliesAtOnce(t *testing.T) {
	each(t, func(w *world) {
		writer, peer := w.replica().startIdle(), w.replica()
		for _, r := range []*replica{writer, peer} {
			r.fetch("by-key", "old")
			r.fetch("by-tag", "old", "team")
			r.fetch("by-prefix:1", "old")
			r.fetch("kept", "old")
		}
		w.must(writer.commit(invalidation.Keys("by-key"), invalidation.Tags("team"), invalidation.Prefixes("by-prefix:")))

		w.wantStored(false, "by-key", "by-tag", "by-prefix:1")
		w.must(peer.Sync(w.Context()))
		for _, r := range []*replica{writer, peer} {
			for key, want := range map[string]string{"by-key": "new", "by-tag": "new", "by-prefix:1": "new", "kept": "old"} {
				equal(w, key, r.fetch(key, "new"), want)
			}
		}
		w.awaitRows(all, 0)
	})
}

func TestRollbackInvalidatesNothing(t *testing.T) {
	each(t, func(w *world) {
		w.exec("CREATE TABLE notes (n integer)")
		r := w.replica().startIdle()
		r.fetch("k", "old")
		errOwn := errors.New("the caller's own")
		for name, c := range map[string]struct {
			end  func(*gorgesql.Tx) error
			says string
		}{
			"an error":     {func(*gorgesql.Tx) error { return errOwn }, errOwn.Error()},
			"a panic":      {func(*gorgesql.Tx) error { panic("on purpose") }, "on purpose"},
			"Rollback":     {(*gorgesql.Tx).Rollback, sql.ErrTxDone.Error()},
			"Commit":       {(*gorgesql.Tx).Commit, "InTx commits"},
			"KindAll":      {invalidating(invalidation.Change{Kind: invalidation.KindAll}), "KindAll"},
			"no kind":      {invalidating(invalidation.Change{Names: []string{"k"}}), "unknown kind"},
			"no name":      {invalidating(invalidation.Prefixes("")), gorge.ErrEmptyKey.Error()},
			"a long name":  {invalidating(invalidation.Tags(strings.Repeat("x", 64<<10+1))), gorge.ErrKeyTooLong.Error()},
			"a large list": {invalidating(invalidation.Keys(numbered(strings.Repeat("\x00", 60_000), 90)...)), "15 MiB"},
		} {
			err := recovering(func() error {
				return r.outbox.InTx(w.Context(), nil, func(tx *gorgesql.Tx) error {
					_, err := tx.ExecContext(w.Context(), "INSERT INTO notes VALUES (1)")
					w.must(err)
					tx.Invalidate(invalidation.Keys("k"))
					return c.end(tx)
				})
			})
			if err == nil || !strings.Contains(err.Error(), c.says) {
				w.Errorf("after %s, InTx returned %v; want %q", name, err, c.says)
			}
		}
		w.must(r.outbox.Flush(w.Context()))
		var notes int
		w.must(w.db.QueryRow("SELECT count(*) FROM notes").Scan(&notes))
		equal(w, "rows committed", notes, 0)
		equal(w, "the entry", r.fetch("k", "new"), "old")
	})
}

func invalidating(change invalidation.Change) func(*gorgesql.Tx) error {
	return func(tx *gorgesql.Tx) error {
		tx.Invalidate(change)
		tx.Invalidate(invalidation.Keys("a good one after it"))
		return nil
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

func TestNothingIsAppliedBeforeTheCommit(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		peer := w.replica().start(quickPolls)
		writer := w.replica().startIdle()
		writer.setHooks(dbtest.Hooks{Commit: func(commit func() error) error {
			peer.awaitPolls(2)
			w.wantStored(true, "k")
			return commit()
		}})
		w.must(writer.commit(invalidation.Keys("k")))
		w.wantStored(false, "k")
	})
}

func TestWriterCutOffFromRedis(t *testing.T) {
	each(t, func(w *world) {
		writer := w.replica().startIdle()
		writer.fetch("k", "old")
		writer.link.Cut()
		w.must(writer.commit(invalidation.Keys("k")))
		equal(w, "on the writer", writer.fetch("k", "new"), "new")
		w.awaitRows("claim = 0", 1)
		w.wantError(writer.outbox.Flush(w.Context()), gorge.ErrUnavailable)
		w.wantStored(true, "k")
		equal(w, "rows", w.rows(all), 1)

		w.replica().start(quickPolls)
		w.awaitGone("k")
		w.awaitRows(all, 0)
	})
}

// A peer that applied the row too would remove the value that was loaded in between.
func TestRelaysLeaveAWritersRowToIt(t *testing.T) {
	each(t, func(w *world) {
		writer := w.replica().startIdle()
		trap := writer.link.HoldReply(redistest.Script("own-key"))
		committed := inBackground(func() error { return writer.commit(invalidation.Keys("own-key")) })
		trap.Wait(w)
		equal(w, "rows claimed for about two seconds", w.rows("claim <> 0 AND due_ms > created_ms + 1000 AND due_ms < created_ms + 3000"), 1)
		trap.Release(w)
		w.must(receive(w, committed))

		w.must(writer.outbox.Flush(w.Context()))
		equal(w, "names sent", writer.Stats().InvalidationsSent, 1)
		equal(w, "rows", w.rows(all), 0)
	})
}

// writes records the size of each write that a node makes.
type writes struct{ lines }

func (o *writes) Start(ctx context.Context, event gorge.Event) (context.Context, func(gorge.Outcome)) {
	if op := string(event.Op); strings.Contains(op, "invalidate") || strings.Contains(op, "delete") {
		o.add(fmt.Sprint(event.Count))
	}
	return ctx, func(gorge.Outcome) {}
}

func TestOneTransactionIsOneWrite(t *testing.T) {
	each(t, func(w *world) {
		// More names than a page has rows, and more prefixes than a write takes from separate rows.
		changes := []invalidation.Change{
			invalidation.Keys(numbered("k", 1_000)...), invalidation.Tags(numbered("t", 1_000)...),
			invalidation.Prefixes(numbered("p", 20)...), invalidation.Keys("k0."),
		}
		var seen writes
		r := w.replica(gorge.WithObserver(&seen)).startIdle()
		w.must(r.commit(changes...))

		query, args, err := r.outbox.Statement(changes...)
		w.must(err)
		w.exec(query, args...)
		w.must(r.outbox.Flush(w.Context()))
		equal(w, "the sizes of the writes", fmt.Sprint(seen.with("")), "[2020 2020]")
	})
}

func TestNamesMayHoldAnyBytes(t *testing.T) {
	each(t, func(w *world) {
		var everyByte []byte
		for b := range 256 {
			everyByte = append(everyByte, byte(b))
		}
		names := []string{
			string(everyByte), "a\x00b", "\xff\xfe", "'); DROP TABLE gorge_outbox; --", `back\slash\x41`, "100%", "%41", "a+b",
			"two words", "key=value", "$1?", "Case", "trailing ", "naïve 🗻", "007", strings.Repeat("\xff", 64<<10),
		}
		lookalikes := []string{"a", "case", "trailing", "A", "a b", "7", "two"}
		w.inRedis = w.cache(w.redis.Client(w), gorge.WithL1Disabled(true), gorge.WithMaxKeyBytes(64<<10))
		for _, name := range lookalikes {
			w.store(name)
		}
		r := w.replica().startIdle() // with the default limit on names
		record := func(changes ...invalidation.Change) {
			query, args, err := r.outbox.Statement(changes...)
			w.must(err)
			w.exec(query, args...)
		}
		for _, invalidate := range []func(){
			func() { w.must(r.commit(invalidation.Keys(names...))) },
			func() { record(invalidation.Keys(names...)) },
			func() {
				for _, name := range names {
					record(invalidation.Keys(name))
				}
			},
		} {
			for _, name := range names {
				w.store(name)
			}
			invalidate()
			w.must(r.outbox.Flush(w.Context()))
			w.wantStored(false, names...)
			w.wantStored(true, lookalikes...)
		}
		equal(w, "statements with a name in their text", r.sent.count("Case"), 0)
	})
}

func TestNoChangesMakeNoRow(t *testing.T) {
	each(t, func(w *world) {
		r := w.replica(gorge.WithRedisTimeout(100 * time.Millisecond)).startIdle()
		r.link.Cut()
		w.must(r.commit(invalidation.Keys()))
		query, args, err := r.outbox.Statement()
		w.must(err)
		w.exec(query, args...)
		equal(w, "rows", w.rows(all), 0)
		w.must(r.outbox.Flush(w.Context()))
	})
}

func TestManyWritersShareOneConnection(t *testing.T) {
	each(t, func(w *world) {
		keys := numbered("k", 40)
		for _, key := range keys {
			w.store(key)
		}
		r := w.replica().start(quickPolls)
		errs := make([]error, len(keys))
		var writers sync.WaitGroup
		for i, key := range keys {
			writers.Go(func() { errs[i] = errors.Join(r.commit(invalidation.Keys(key)), r.outbox.Flush(w.Context())) })
		}
		writers.Wait()
		w.must(errors.Join(errs...))
		w.wantStored(false, keys...)
		w.awaitRows(all, 0)
	})
}

func TestCloseEndsAFlushAndLeavesNoGoroutine(t *testing.T) {
	eachOf(t, []dbtest.Engine{dbtest.SQLite}, func(w *world) {
		w.store("held-key")
		redistest.NoLeaks(w)
		r := w.replica().startIdle()
		w.insert("key", "held-key")
		trap := r.link.HoldRequest(redistest.Script("held-key"))
		flushed := inBackground(func() error { return r.outbox.Flush(w.Context()) })
		trap.Wait(w)
		w.must(r.outbox.Close())
		w.wantError(receive(w, flushed), gorge.ErrClosed)
		equal(w, "rows", w.rows(all), 1)
		trap.Release(w)
	})
}
