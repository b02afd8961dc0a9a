package promises

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

// sharesCoordination runs a node of the checkout, in this process, beside b.
func (dep deploy) sharesCoordination(t *testing.T) {
	client := dep.d.Client(t, func(o *redis.UniversalOptions) { o.Username, o.Password = ruleUser, rulePassword })
	node, err := gorge.NewNode(client, gorge.WithRedisTimeout(30*time.Second))
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	p := pair{b: startNode(t, dep.b, dep.d), d: dep.d}

	p.b.do(t, "set unmoved v")
	p.b.ask(t, "fetch unmoved other", "v from Redis")
	t.Run("resets", func(t *testing.T) { p.obeysResets(t, node) })
	t.Run("takes turns", func(t *testing.T) { p.getsATurn(t, node) })
	p.b.do(t, "sync")
	p.b.ask(t, "fetch unmoved other", "v from L1")
}

func (p pair) obeysResets(t *testing.T, node *gorge.Node) {
	p.b.ask(t, "increment reset", "5")
	if count, err := node.Count(t.Context(), "reset"); count != 5 || err != nil {
		t.Fatalf("Count = %d, %v; want 5", count, err)
	}
	must(t, node.ResetCounter(t.Context(), "reset"))
	p.b.ask(t, "increment reset", "5")

	p.b.await(t, "rate-limit reset", "false")
	must(t, node.ResetRateLimit(t.Context(), "reset", 20*365*24*time.Hour))
	p.b.ask(t, "rate-limit reset", "true")
}

func (p pair) getsATurn(t *testing.T, node *gorge.Node) {
	lock, err := node.TryLock(t.Context(), "turns", time.Hour)
	must(t, err)
	p.b.link.Delay(5 * time.Millisecond)
	p.startWaiting(t, "lock turns", "l#turns")
	for releases := 0; err == nil; releases++ {
		if releases == 30 {
			t.Fatal("the waiter has missed 30 releases")
		}
		time.Sleep(30 * time.Millisecond) // the work under the lock
		must(t, lock.Unlock(t.Context()))
		lock, err = node.TryLock(t.Context(), "turns", time.Hour)
	}
	p.b.expect(t, "ok")
	p.b.do(t, "unlock turns")
}
