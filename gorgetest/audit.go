package gorgetest

import (
	"slices"
	"sync"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
)

// Audit makes every hit of Fetch, FetchMany or a Loader also run its loader before it returns. If the two differ, and no write
// explains it, the test fails, naming the key and the field. That finds a forgotten invalidation, and a shared value that was changed.
//
// It is a view option for any node, also one with a nil client. A test that counts loads must allow for the extra ones. A hit that
// differs is loaded again after a millisecond and then after a second, to tell a timestamp from a stale field.
// A view under [gorge.WithMemoryOnly] is checked only if JSON would keep all of its type. See [gorge.WithAudit].
func Audit(t testing.TB) gorge.Option {
	a := &audit{t: t}
	t.Cleanup(func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.hasEnded = true
	})
	return access.AuditOption(a).(gorge.Option)
}

// An audit is a read.AuditTest.
type audit struct {
	t testing.TB

	mu       sync.Mutex
	queues   []func() int
	hasEnded bool
}

func (a *audit) Join(queued func() int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.queues = append(a.queues, queued)
}

func (a *audit) AwaitsReplay() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.ContainsFunc(a.queues, func(queued func() int) bool { return queued() > 0 })
}

func (a *audit) Mismatch(view, key, field string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.hasEnded {
		a.t.Errorf("gorgetest: the cached value of key %q, in view %q, differs from its loader's in %s; "+
			"a change of the source was not followed by an invalidation, or a reader has changed the shared value", key, view, field)
	}
}
