package write

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
)

const (
	// lastCheckTimeout keeps a node that has nothing to replay from waiting long for a Redis that is down.
	lastCheckTimeout = 500 * time.Millisecond
	// farewellTime lets the other nodes' checks get to Redis before this node's last.
	farewellTime = 10 * time.Millisecond
	// For closedMarkerLife a node's marker tells heirs that its writes are safe.
	closedMarkerLife = time.Hour
)

// Close looks once more for writes that Redis has lost, and tries once more to replay
// what is queued. Call it after Life and the writes in progress have ended.
func (w *Writer) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 3*w.cfg.Timeout)
	defer cancel()
	checkErr := w.handOver(ctx)
	var err error
	if w.Queued() > 0 {
		err = w.replay(ctx)
		if err == nil {
			checkErr = w.handOver(ctx)
		}
	}
	w.warnOfUnrepaired(checkErr)
	if transport.IsReachable(checkErr) && transport.IsReachable(err) {
		w.endMarkers(ctx)
	}
	lost := w.Queued()
	if lost == 0 {
		return nil
	}
	err = cmp.Or(err, errStillQueued)
	w.cfg.Logger.Error("gorge: closed with writes that never reached Redis", "writes", lost, "cause", err)
	return fmt.Errorf("%w: %d unconfirmed writes are lost: %w", errs.ErrUnavailable, lost, err)
}

// handOver makes the other nodes check Redis now, so that they have proof of any later loss of this node's writes.
// Its own last check then finds an earlier one.
func (w *Writer) handOver(ctx context.Context) error {
	if !w.ledger.HasWritten() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, lastCheckTimeout)
	defer cancel()
	//guard:farewell replace with error(nil) -> TestAListenerRepairsForANodeThatHasClosed
	farewellErr := w.channel.SayFarewell(ctx)
	tasks.Sleep(ctx, farewellTime, nil)
	//guard:repair-at-close return -> TestCloseRepairs
	_, err := w.check(ctx, w.Queued() == 0)
	return cmp.Or(farewellErr, err)
}

func (w *Writer) warnOfUnrepaired(checkErr error) {
	//guard:close-warns false -> TestClosingWhileRedisIsDownIsLogged
	if checkErr != nil {
		w.cfg.Logger.Warn("gorge: closed without a last check of Redis; if that comes back without this node's last writes, "+
			"only a node that heard them can repair them, or else `gorge clear`", "cause", checkErr)
	}
	if w.ledger.HasWaitingWrites() {
		w.cfg.Logger.Warn("gorge: closed just after Redis went back in time, and before the writes that it may have lost were repaired; " +
			"if no other node that heard them runs on, run `gorge clear`")
	}
}

func (w *Writer) endMarkers(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lastCheckTimeout)
	defer cancel()
	switch {
	case w.ledger.HasWritten():
		w.store.Markers.Expire(ctx, w.markers.homes(), closedMarkerLife)
	case w.listener.Trouble() == nil:
		w.store.Markers.Expire(ctx, w.markers.homes(), 0)
	}
}
