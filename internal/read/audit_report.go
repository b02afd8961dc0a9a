package read

import (
	"context"
	"reflect"
	"time"

	"github.com/gorgecache/gorge/internal/values"
)

// A mismatch is what the log may say of one: never its key or its value.
type mismatch struct{ view, field string }

// reportMismatch counts and logs a hit that differs from its source, and removes it if a loader can make it again.
func (v *View[T]) reportMismatch(ctx context.Context, item *cached[T], path values.Path) {
	n := v.node
	isRemoved := !item.mayBeSet && n.RemoveLoaded(ctx, item.Key, v.settings.UsesRedis)
	if !isRemoved && v.settings.UsesRedis {
		n.Memory.Drop(item.Key, item.Stamp) // a reader may have changed this copy, and not the one in Redis
	}
	v.counts.AuditChecks.Add(1)
	v.counts.AuditMismatches.Add(1)

	found := mismatch{view: v.settings.Name, field: reflect.TypeFor[T]().String() + string(path)}
	switch test := v.settings.Audit.Test; {
	case test != nil:
		test.Mismatch(found.view, item.Key, found.field)
	case v.shared.audits.isWorthLogging(found, n.Memory.Now()):
		n.Logger.Warn("gorge: the audit found a cached value that differs from its source, and no write that explains it; "+
			"invalidate after each change of this field, and let no reader change a shared value (logged at most once a minute)",
			"view", found.view, "field", found.field, "invalidated", isRemoved)
	}
}

func (s *auditState) isWorthLogging(found mismatch, now time.Duration) bool {
	const interval, mostInAnInterval = time.Minute, 100
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logged == nil {
		s.logged = make(map[mismatch]time.Duration)
	}
	for earlier, at := range s.logged {
		if now-at >= interval {
			delete(s.logged, earlier)
		}
	}
	if _, isRecent := s.logged[found]; isRecent || len(s.logged) == mostInAnInterval {
		return false
	}
	s.logged[found] = now
	return true
}
