package read

import (
	"context"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/ttl"
)

func (v *View[T]) refreshWindow(item *cached[T]) time.Duration {
	return min(v.settings.RefreshWindow, item.ttl/2)
}

// isDue reports whether item has entered its refresh window.
func (v *View[T]) isDue(item *cached[T], now time.Duration) bool {
	return item.ttl != ttl.Forever && item.expires-now <= v.refreshWindow(item)
}

// wantsRefresh picks, among the hits on a value that is due, one for each poll interval.
func (v *View[T]) wantsRefresh(got result[T], now time.Duration) bool {
	item := got.cached
	if !v.settings.Refresh || item == nil || got.isStale || got.source == stats.Loader || !v.isDue(item, now) {
		return false
	}
	next := item.nextRefresh.Load()
	if int64(now) < next || !item.nextRefresh.CompareAndSwap(next, int64(now+v.node.PollInterval)) {
		return false
	}
	// A source in trouble is not asked on every hit.
	failure, failed := v.lastFailure(item.Key)
	//guard:refresh-backs-off true -> TestFailedRefreshKeepsTheValueAndBacksOff
	return !failed || now-failure.At >= max(v.refreshWindow(item)/4, v.settings.LoadBackoff)
}

// refresh reloads the keys of values in the background. It is an attempt like any
// other, but to which a value in its refresh window is a miss. So it finds what
// a peer has refreshed already, and otherwise one node gets the lease.
func (v *View[T]) refresh(ctx context.Context, req request[T], due ...*cached[T]) {
	if len(due) == 0 {
		return
	}
	if req.gatherer != nil {
		req.gatherer.gatherRefreshes(ctx, due)
		return
	}
	if !v.node.takeRefreshSlot() {
		return
	}
	a := v.newRefresh(req, due)
	if a == nil {
		<-v.node.refreshSlots
		return
	}
	a.start(ctx)
}

// newRefresh returns an attempt for the values that are not being refreshed yet, or nil if there are none.
// Its places are never left, so it does not count as abandoned.
func (v *View[T]) newRefresh(req request[T], due []*cached[T]) (a *attempt[T]) {
	group := &v.shared.refreshes
	group.Lock()
	defer group.Unlock()
	for i, old := range due {
		//guard:one-refresh false -> TestRefreshRunsOnceInItsWindow
		if group.Has(old.Key) {
			continue
		}
		if a == nil {
			a = v.newAttempt(group, req, v.nobody(), len(due)-i)
			a.isRefresh = true
		}
		a.add(toRefresh(old))
	}
	return a
}

// toRefresh returns old's key, and its first status in a refresh.
func toRefresh[T any](old *cached[T]) (string, status[T]) {
	// A short key lives inside old, which a new value that quotes the key would keep from being freed.
	return strings.Clone(old.Key), status[T]{state: looking, replacedExpires: old.expires}
}

// takeRefreshSlot reports whether there was one. The attempt gives it back as it ends.
func (n *Node) takeRefreshSlot() bool {
	select {
	case n.refreshSlots <- struct{}{}:
		return true
	default:
		return false
	}
}
