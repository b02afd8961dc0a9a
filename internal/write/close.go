package write

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l2"
)

// lastCheckPatience keeps a node that has nothing to replay from waiting long for a Redis that is down.
const lastCheckPatience = 500 * time.Millisecond

var errStillQueued = errors.New("their last replay was not confirmed")

// Close looks once more for writes that Redis has lost, and tries once more to replay
// what is queued. Call it after Life and the writes in progress have ended.
func (w *Writer) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 3*w.cfg.Timeout)
	defer cancel()
	answered := w.lastCheck(ctx)
	var err error
	if w.queue.len() > 0 {
		err = w.replay(ctx)
	}
	if answered && l2.Answered(err) {
		w.cfg.Store.RemoveMarkers(ctx)
	}
	lost := w.queue.len()
	if lost == 0 {
		return nil
	}
	err = cmp.Or(err, errStillQueued)
	w.cfg.Logger.Error("gorge: closed with writes that never reached Redis", "writes", lost, "cause", err)
	return fmt.Errorf("%w: %d unconfirmed writes are lost: %w", errs.ErrUnavailable, lost, err)
}

func (w *Writer) lastCheck(ctx context.Context) (answered bool) {
	ctx, cancel := context.WithTimeout(ctx, lastCheckPatience)
	defer cancel()
	err := w.cfg.Store.CheckMarkers(ctx)
	//guard:repair-at-close skip -> TestCloseRepairs
	w.repair()
	return l2.Answered(err)
}
