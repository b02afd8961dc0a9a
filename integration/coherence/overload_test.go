package coherence

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

func TestRemovalOfALeaseByAScanWakesItsWaiter(t *testing.T) {
	sharded(t, func(w *world) {
		for _, change := range []write{deletePrefix, clearAll} {
			w.run(change.name, func(w *world) {
				a, b := w.node(), w.node()
				a.block("k", returning("old"))
				waiter := b.goWait("k", returning("new"))
				a.apply(change)
				waiter.want("new")
			})
		}
	})
}

// A stuckHook keeps the client from returning once it is armed, whatever the context says.
type stuckHook struct {
	armed atomic.Bool
	gate  *gate
}

func (*stuckHook) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (*stuckHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (h *stuckHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if h.armed.Load() {
			h.gate.pass()
		}
		return next(ctx, cmds)
	}
}

func TestReadGoesOnWhileTheClientIsStuck(t *testing.T) {
	w := single(t)
	for _, during := range []string{"look", "store"} {
		w.run(during, func(w *world) {
			hook, client := &stuckHook{gate: w.gate()}, w.Client(w.T)
			client.AddHook(hook)
			a := w.nodeOn(client, quick)
			defer hook.gate.open()
			hook.armed.Store(during == "look")
			a.goFetch("k", func(context.Context) (string, error) {
				hook.armed.Store(true)
				return "v", nil
			}).want("v")
			a.wantHit("k", "v", gorge.SourceL1)
			equal(w, "loads", a.Stats().Loads, 1)
		})
	}
}
