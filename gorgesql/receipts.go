package gorgesql

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	// maxReceipts bounds the queue. A row whose receipt finds no room is applied again by a relay.
	maxReceipts = 10_000
	// receiptPause lets the receipts of a busy writer gather, so that many share one statement.
	receiptPause = 50 * time.Millisecond
)

// A receipt says whether Redis acknowledged a writer's attempt to apply its own row.
type receipt struct {
	row          claimedRow
	acknowledged bool
}

// receipts are saved to the table in the background, so that the writer waits for no second commit.
type receipts struct {
	relay *relay
	queue chan receipt
	added tasks.Signal
	// saving makes a flush wait for a save that has emptied the queue, but has
	// yet to remove its rows. The flush would otherwise apply those a second time.
	saving *semaphore.Weighted
}

func newReceipts(r *relay) *receipts {
	return &receipts{
		relay:  r,
		queue:  make(chan receipt, maxReceipts),
		added:  tasks.NewSignal(),
		saving: semaphore.NewWeighted(1),
	}
}

func (r *receipts) add(one receipt) {
	select {
	case r.queue <- one:
		r.added.Set()
	default:
	}
}

// run saves receipts as they come, until ctx ends.
func (r *receipts) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.added:
		}
		r.saveWithTimeout()
		tasks.Sleep(ctx, receiptPause, nil)
	}
}

// saveWithTimeout is not cancelled by Close: the receipts that it has taken would be lost, and their rows applied again.
func (r *receipts) saveWithTimeout() {
	ctx, cancel := context.WithTimeout(context.Background(), claimTime)
	defer cancel()
	r.save(ctx)
}

// save finishes the rows that Redis acknowledged, and releases the others, so that a replica
// which can reach Redis takes them at its next poll. If it fails, the claims run out instead.
func (r *receipts) save(ctx context.Context) {
	if r.saving.Acquire(ctx, 1) != nil {
		return
	}
	defer r.saving.Release(1)

	var acknowledged, failed []claimedRow
	for range len(r.queue) {
		one := <-r.queue
		if one.acknowledged {
			acknowledged = append(acknowledged, one.row)
		} else {
			failed = append(failed, one.row)
		}
	}
	var err error
	for rows := range slices.Chunk(acknowledged, maxPageRows) {
		err = errors.Join(err, r.relay.finishUnapplied(ctx, selectClaimed(rows), r.relay.lagMillis))
	}
	for rows := range slices.Chunk(failed, maxPageRows) {
		err = errors.Join(err, r.relay.table.release(ctx, selectClaimed(rows)))
	}
	if err != nil {
		r.relay.log.Debug("gorge: rows of the outbox are left to the relays", "cause", err)
	}
}
