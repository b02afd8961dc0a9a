//go:build !release && !second

package workload

import (
	"context"
	"fmt"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// A counting is what a new counter and a new rate limit have shown, before and after their resets.
type counting struct {
	before, after int64
	// These say whether the second request was allowed, and the one after the reset. The limit is one.
	secondAllowed, laterAllowed bool
}

const increment = 3

var exactCounting = counting{before: increment, laterAllowed: true}

// countAndReset stops at the first error, since a call that has failed may yet run.
func (c Caller) countAndReset(ctx context.Context, node *gorge.Node) (got counting, err error) {
	const life = 10 * time.Minute
	key := c.NewKey()
	request := func() (bool, error) {
		status, err := node.RateLimit(ctx, key, 1, life)
		return status.Allowed, err
	}
	for _, step := range []func(){
		func() { _, err = node.Increment(ctx, key, increment, life) },
		func() { got.before, err = node.Count(ctx, key) },
		func() { err = node.ResetCounter(ctx, key) },
		func() { got.after, err = node.Count(ctx, key) },
		func() { _, err = request() },
		func() { got.secondAllowed, err = request() },
		func() { err = node.ResetRateLimit(ctx, key, life) },
		func() { got.laterAllowed, err = request() },
		func() { err = node.ResetRateLimit(ctx, key, life) },
	} {
		if step(); err != nil {
			break
		}
	}
	return got, err
}

// useCounters runs during faults, when Redis may drop a count. It never adds to one, and undoes a reset only by going back in time.
func (c Caller) useCounters(ctx context.Context, node *gorge.Node) {
	r := c.directRead("counters", "")
	got, err := c.countAndReset(ctx, node)
	if err != nil {
		c.checkFailure(r, err)
		return
	}
	c.run.Tally.Add(resets, 1)
	isReset := got.after == 0 && got.laterAllowed
	if got.before != 0 && got.before != increment || !isReset && !c.run.Ledger.MayHaveLostSince(r.Began) {
		c.run.Report(&ledger.Violation{Rule: KeepsCounting, Detail: fmt.Sprintf("%v showed %+v", r, got)})
	}
}

// proveCounting runs while Redis is well.
func (c Caller) proveCounting(ctx context.Context) {
	node := c.Node.GorgeNode()
	if node == nil {
		return
	}
	c.insist(ctx, KeepsCounting, func() error {
		got, err := c.countAndReset(ctx, node)
		if err == nil && got != exactCounting {
			return fmt.Errorf("got %+v, want %+v", got, exactCounting)
		}
		return err
	})
}
