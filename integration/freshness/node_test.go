package freshness

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

func (r *run) startNodes(t *testing.T) {
	readFromReplicas := func(o *redis.UniversalOptions) { o.ReadOnly = o.IsClusterMode }
	r.startNode(t, workload.Inheriting, nil)
	r.startNode(t, workload.Prefixed, []redistest.Tweak{redistest.RESP2, readFromReplicas}, gorge.WithL1MaxItems(int64(len(names.Keys)/2)))
	r.startNode(t, workload.Impatient, nil)
	r.startNode(t, workload.Compressed, nil)
	r.startNode(t, workload.Auditing, nil)
}

func (r *run) startNode(t *testing.T, kind workload.Kind, client []redistest.Tweak, opts ...gorge.Option) {
	link := r.redis.Link(t)
	log := slog.New(slog.NewTextHandler(&r.journal, &slog.HandlerOptions{ReplaceAttr: dropTime}))
	n, err := r.Join(kind, r.open, link.Client(t, client...), append(opts,
		gorge.WithNamespace(r.namespace),
		gorge.WithRedisTimeout(r.redisTimeout),
		gorge.WithCircuitBreakerTimeout(300*time.Millisecond),
		gorge.WithLockTTL(400*time.Millisecond),
		gorge.WithLockSleep(20*time.Millisecond),
		gorge.WithWriteReplicas(r.writeReplicas()),
		gorge.WithLogger(log.With("node", len(r.links))),
	)...)
	check(t, err)
	r.links = append(r.links, link)
	t.Cleanup(func() {
		// A run that ends in a fault leaves writes that cannot be replayed.
		if err := n.Close(); err != nil && !errors.Is(err, gorge.ErrUnavailable) {
			t.Errorf("closing node %d: %v", n.ID, err)
		}
	})
}

func (r *run) linkOf(n *workload.Node) *redistest.Link { return r.links[n.ID] }
