package outbox_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

var hourOfLag = gorgesql.WithReplicaLag(time.Hour)

// passAnHour moves the table's times back, which to the relays is the same.
func (w *world) passAnHour() { w.exec("UPDATE gorge_outbox SET due_ms = due_ms - 3600000") }

func TestReplicaLagOutlivesItsWriter(t *testing.T) {
	for name, record := range map[string]func(*replica){
		"InTx": func(r *replica) { r.w.must(r.commit(invalidation.Keys("k"))) },
		"trigger": func(r *replica) {
			r.w.insert("key", "k")
			r.w.must(r.outbox.Flush(r.w.Context()))
		},
		// Here even the first time is left to a relay that was given no lag.
		"Statement": func(r *replica) {
			query, args, err := r.outbox.Statement(invalidation.Keys("k"))
			r.w.must(err)
			r.w.exec(query, args...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(w *world) {
				w.store("k")
				writer := w.replica().startIdle(hourOfLag)
				began := time.Now()
				record(writer)
				w.must(writer.outbox.Close())

				survivor := w.replica().start(quickPolls)
				w.awaitGone("k")
				w.must(survivor.outbox.Flush(w.Context()))
				equal(w, "rows that wait an hour", w.rows(fmt.Sprintf("applied = 1 AND due_ms >= %d", began.Add(time.Hour).UnixMilli()-1)), 1)
				survivor.awaitPolls(6)
				w.store("k") // from a replica that lags
				w.must(survivor.outbox.Flush(w.Context()))
				survivor.awaitPolls(3)
				w.wantStored(true, "k")
				equal(w, "the backlog", survivor.backlog(), gorgesql.Backlog{Repeats: 1})

				w.passAnHour()
				w.awaitRows(all, 0)
				w.wantStored(false, "k")
			})
		})
	}
}

func TestSlowRelayDoesNotTakeARepeatForDone(t *testing.T) {
	each(t, func(w *world) {
		slow, quick := w.replica().startIdle(), w.replica().startIdle(hourOfLag)
		w.insert("key", "held-key")
		trap := slow.link.HoldReply(redistest.Script("held-key"))
		flushed := inBackground(func() error { return slow.outbox.Flush(w.Context()) })
		trap.Wait(w)
		w.must(quick.outbox.Flush(w.Context()))
		trap.Release(w)
		w.must(receive(w, flushed))
		equal(w, "rows that wait for their repeat", w.rows("applied = 1"), 1)
	})
}

func TestSlowRelayDoesNotRepeatEarly(t *testing.T) {
	for name, statement := range map[string]string{"claim": "SET claim", "read": "created_ms, lag_ms"} {
		t.Run(name, func(t *testing.T) {
			each(t, func(w *world) {
				quick := w.replica().startIdle(hourOfLag)
				w.insert("key", "k")
				slow := w.replica()
				reached, release := slow.holdStatement(statement)
				slow.start(quickPolls, hourOfLag)
				receive(w, reached)
				w.must(quick.outbox.Flush(w.Context()))
				release()
				slow.awaitPolls(5)
				equal(w, "rows that wait for their repeat", w.rows("applied = 1"), 1)
			})
		})
	}
}

func TestLateMarkEndsAnotherRelaysClaim(t *testing.T) {
	each(t, func(w *world) {
		w.insert("key", "k")
		first, second := w.replica(), w.replica()
		marking, mark := first.holdStatement("SET applied = 1")
		first.start(quickPolls, hourOfLag)
		receive(w, marking)
		reading, read := second.holdStatement("created_ms, lag_ms")
		second.start(quickPolls, hourOfLag)
		receive(w, reading) // once the first one's claim has run out
		mark()
		w.eventually("the row is marked", func() bool { return w.rows("applied = 1") == 1 })
		read()
		second.awaitPolls(5)
		equal(w, "rows that wait for their repeat", w.rows("applied = 1"), 1)
	})
}
