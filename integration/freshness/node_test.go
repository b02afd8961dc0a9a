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

// A role is a way to set up a node and its client. A node that exits leaves its role to another.
type role struct {
	kind    workload.Kind
	client  []redistest.Tweak
	options []gorge.Option
}

// roles has one for each node of a fleet.
var roles = []*role{
	{kind: workload.Inheriting},
	{
		kind:    workload.Prefixed,
		client:  []redistest.Tweak{redistest.RESP2, readFromReplicas},
		options: []gorge.Option{gorge.WithL1MaxItems(int64(len(names.Keys) / 2))},
	},
	{kind: workload.Impatient},
	{kind: workload.Compressed},
	{kind: workload.Auditing},
}

func readFromReplicas(o *redis.UniversalOptions) { o.ReadOnly = o.IsClusterMode }

// startNode returns a node that has no traffic yet.
func (r *run) startNode(t *testing.T, as *role) *workload.Node {
	id := r.fleet.nextID()
	link := r.redis.Link(t)
	client := link.Client(t, as.client...)
	log := slog.New(slog.NewTextHandler(&r.journal, &slog.HandlerOptions{ReplaceAttr: dropTime}))
	options := []gorge.Option{
		gorge.WithNamespace(r.namespace),
		gorge.WithRedisTimeout(r.redisTimeout),
		gorge.WithCircuitBreakerTimeout(300 * time.Millisecond),
		gorge.WithLockTTL(400 * time.Millisecond),
		gorge.WithLockSleep(20 * time.Millisecond),
		gorge.WithWriteReplicas(r.writeReplicas()),
		gorge.WithLogger(log.With("node", id)),
	}
	n, err := r.Join(as.kind, r.open, client, append(options, as.options...)...)
	check(t, err)
	r.fleet.add(&member{Node: n, role: as, link: link, client: client})
	t.Cleanup(func() { r.closeIfRunning(t, id) })
	return n
}

func (r *run) closeIfRunning(t *testing.T, id int) {
	m := r.fleet.member(id)
	if m == nil {
		return
	}
	// A run that ends in a fault leaves writes that cannot be replayed.
	if err := m.Close(); err != nil && !errors.Is(err, gorge.ErrUnavailable) {
		t.Errorf("closing node %d: %v", id, err)
	}
}

func (r *run) linkOf(n *workload.Node) *redistest.Link { return r.fleet.member(n.ID).link }
