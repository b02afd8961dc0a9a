package write

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/transport"
)

// lastCheckPatience keeps a node that has nothing to replay from waiting long for a Redis that is down.
const lastCheckPatience = 500 * time.Millisecond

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
	//guard:close-warns false -> TestClosingWhileRedisIsDownIsLogged
	if checkErr != nil && w.ledger.HasWritten() {
		w.cfg.Logger.Warn("gorge: closed while Redis did not answer; if it comes back without this node's last writes, "+
			"only a node that heard them can repair them, or else `gorge clear`", "cause", checkErr)
	}
	if transport.Answered(checkErr) && transport.Answered(err) {
		w.removeMarkers(ctx)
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
	ctx, cancel := context.WithTimeout(ctx, lastCheckPatience)
	defer cancel()
	//guard:farewell replace with error(nil) -> TestAListenerRepairsForANodeThatHasClosed
	farewellErr := w.cfg.Store.SayFarewell(ctx)
	//guard:repair-at-close return -> TestCloseRepairs
	_, err := w.check(ctx)
	return cmp.Or(farewellErr, err)
}

func (w *Writer) removeMarkers(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lastCheckPatience)
	defer cancel()
	w.cfg.Store.RemoveMarkers(ctx, w.markers.homes())
}
