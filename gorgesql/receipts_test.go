package gorgesql

import (
	"errors"
	"testing"
	"time"
)

func TestInTxDoesNotWaitForItsRowToBeRemoved(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		release := r.hold("remove")
		must(w, r.commit(keys("k")))
		sleep(0)
		w.wantRows(Backlog{Rows: 1})
		release()
		w.wantRows(Backlog{})
	})
}

func TestReceiptsOfABusyWriterShareAStatement(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		for _, key := range numbered("k", 10) {
			must(w, r.commit(keys(key)))
			sleep(time.Millisecond)
		}
		sleep(receiptPause)
		equal(w, "removals", r.count("remove"), 2)
		w.wantRows(Backlog{})
	})
}

func TestReceiptsBeyondTheLimitAreDroppedAndTheRestSavedInPages(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		queue := newReceipts(r.outbox.relay)
		for range maxReceipts + maxPageRows {
			queue.add(receipt{acknowledged: true})
		}
		queue.save(w.Context())
		equal(w, "removals", r.count("remove"), maxReceipts/maxPageRows+1)
	})
}

func TestFlushAndCloseSaveTheQueuedReceipts(t *testing.T) {
	for name, end := range map[string]func(*replica) error{
		"Flush": (*replica).flush,
		"Close": func(r *replica) error { return r.outbox.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.replica().start(onePoll)
				must(w, r.commit(keys("a")))
				sleep(receiptPause / 2)
				must(w, r.commit(keys("b")))
				<-r.outbox.receipts.added // or the background task might save it
				must(w, end(r))
				r.wantWrites("a", "b")
				w.wantRows(Backlog{})
			})
		})
	}
}

func TestFlushAndCloseWaitForASaveInProgress(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		release := r.hold("remove")
		must(w, r.commit(keys("a")))
		sleep(0)
		flushed := inBackground(r.flush)
		release()

		release = r.hold("remove")
		must(w, r.commit(keys("b")))
		sleep(receiptPause)
		closed := inBackground(r.outbox.Close)
		release()
		must(w, errors.Join(<-flushed, <-closed))
		r.wantWrites("a", "b")
		w.wantRows(Backlog{})
	})
}

func TestRowWhoseReceiptIsLostIsLeftToTheRelays(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start()
		heal := r.fail("remove")
		must(w, r.commit(keys("k")))
		sleep(time.Second)
		r.wantWrites("k")
		heal()
		sleep(time.Second)
		r.wantWrites("k", "k")
		w.wantRows(Backlog{})
	})
}

func TestReceiptSparesARowThatHasLostItsClaim(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		release := r.hold("remove")
		must(w, r.commit(keys("k")))
		sleep(0)
		w.database.each(func(stored *storedRow) { stored.claim = 0 })
		release()
		w.wantRows(Backlog{Rows: 1})
	})
}
