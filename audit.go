package gorge

import (
	"context"
	"errors"

	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/invalidation"
)

// WithAudit compares that share of the hits of Fetch, FetchMany and a [Loader], in the background, with what their loader returns now.
// It finds a change whose invalidation was forgotten, and a shared value that a reader has changed. The default is 0, and 0.001 suits a busy service.
//
// A difference is a mismatch if it lasts for twice [WithMaxStaleness], and no write covers the key meanwhile. A field that
// differs at every load is none. A mismatch is counted in [Stats], and logged with the view and the field.
// The entry is then invalidated on all nodes, unless it may have come from Set, Add or Update.
//
// The loader runs after its call has returned, so it must have no side effect, and use nothing that ends with the request.
// A node starts about 200 checks a second at most, and runs four loads at once, within [WithMaxConcurrentLoads], and none while the view's loads are failing. It is a view option.
func WithAudit(share float64) Option {
	problem := require(share >= 0 && share <= 1, "must be from 0 to 1, not %v", share)
	return option("WithAudit", problem, func(s *settings) {
		if s.view.Audit.Test == nil { // a test that audits every hit also does so in a view that its service samples
			s.view.Audit.Share = share
		}
	})
}

func init() {
	access.AuditOption = func(test read.AuditTest) any {
		return option("Audit", nil, func(s *settings) { s.view.Audit = read.Audit{Share: 1, Test: test} })
	}
}

var errMayBeSet = errors.New("gorge: the value may have come from Set or Add")

// removeLoaded is read.Config's RemoveLoaded. Take looks and removes in one step, so a Set that comes between keeps its value.
func (n *Node) removeLoaded(ctx context.Context, key string, inRedis bool) bool {
	if n.opts.deleteDisabled {
		return false
	}
	observer := n.observer(OpDelete)
	if inRedis {
		err := n.writer.Take(ctx, observer, key, func(found *l2.Lookup) error {
			//guard:audit-spares-a-set false -> read.TestAuditSparesASetThatComesJustBeforeItsRepair
			if found.Header.MayBeSet() {
				return errMayBeSet
			}
			return nil
		})
		if !errors.Is(err, ErrMiss) {
			return err == nil
		}
	}
	return n.writer.Invalidate(ctx, observer, invalidation.Keys(key)) == nil
}
