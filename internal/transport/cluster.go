package transport

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	// anyKey routes a command that any master can answer.
	anyKey = "gorge"
	// relayConnections is the relay's share. It is used only while a slot moves.
	relayConnections = 10
)

// A cluster finds the master of a key in the cluster client's map of the slots.
type cluster struct {
	t      *Transport
	client *redis.ClusterClient
	// relay sends through the cluster client itself, which follows redirections.
	relay *master

	// Until the client has a map, routing a key would block on the network under the client's own timeouts.
	mapped  atomic.Bool
	mapDone chan struct{}
	mapErr  atomic.Pointer[error]

	mu sync.RWMutex
	// masters holds those that have been used. Under nil is one that
	// stands for a shard which had failed before we ever used it.
	masters map[*redis.Client]*master
}

func newCluster(t *Transport, client *redis.ClusterClient) *cluster {
	relay := &master{t: t}
	relay.openLanes(relayConnections, pipelinesOf(client))
	return &cluster{t: t, client: client, relay: relay, mapDone: make(chan struct{}), masters: make(map[*redis.Client]*master)}
}

// loadMap returns once the client has its first map, or the Transport is closed.
func (c *cluster) loadMap() {
	var backoff tasks.Backoff
	for {
		_, err := c.client.MasterForKey(c.t.life, anyKey)
		if err == nil || errors.Is(err, redis.ErrClusterTopologyUnhealthy) {
			c.mapped.Store(true)
			close(c.mapDone)
			return
		}
		c.t.failures.Add(1)
		c.mapErr.Store(&err)
		if !tasks.Sleep(c.t.life, backoff.Next(), nil) {
			return
		}
	}
}

// awaitMap fails if there is no map yet. Only calls that would pass a breaker wait for one.
func (c *cluster) awaitMap(ctx context.Context, mode Mode) error {
	if !c.mapped.Load() && mode.passesBreaker() {
		tasks.Sleep(ctx, c.t.cfg.Timeout, c.mapDone)
	}
	return c.checkMapped()
}

func (c *cluster) checkMapped() error {
	if c.mapped.Load() {
		return nil
	}
	err := c.mapErr.Load()
	if err != nil {
		return fmt.Errorf("%w: no map of the cluster: %w", ErrNotSent, *err)
	}
	return fmt.Errorf("%w: no map of the cluster yet", ErrNotSent)
}

// reloadMap returns at once. Left alone, an idle client keeps a dead master for a minute.
func (c *cluster) reloadMap() {
	if c.mapped.Load() && c.t.life.Err() == nil {
		c.client.ReloadState(c.t.life)
	}
}

// refreshMap does not insist. The client asks any server, which may be a frozen replica that nothing else needs.
// The map at hand is usually right, and a scan finds out if it is not.
func (c *cluster) refreshMap(ctx context.Context) {
	done := make(chan struct{})
	c.t.tasks.Go(func() {
		defer close(done)
		asking, cancel := context.WithTimeout(c.t.life, c.t.timeouts(1)+dialGrace)
		defer cancel()
		// This is the client's only way to load a map and wait for it.
		_ = c.client.ForEachMaster(asking, func(context.Context, *redis.Client) error { return nil })
	})
	tasks.Sleep(ctx, c.t.cfg.Timeout/4, done)
}

// A master that has become a replica does not redirect the scripts of a ReadOnly client: it starts them, and refuses their first write.
func (*cluster) isRerouted(reply error) bool {
	return redirected(reply) || redis.IsReadOnlyError(reply)
}

// owner never picks a replica, whatever the client's ReadOnly says. It fails if the shard is marked as failed.
func (c *cluster) owner(key string) (*redis.Client, error) {
	err := c.checkMapped()
	if err != nil {
		return nil, err
	}
	client, err := c.client.MasterForKey(c.t.life, key)
	if err != nil {
		c.reloadMap()
		return nil, notSent(err)
	}
	return client, nil
}

func (c *cluster) route(key string) (*master, error) {
	client, err := c.owner(key)
	if err != nil {
		return nil, err
	}
	return c.master(client, key)
}

func (c *cluster) split(ctx context.Context, mode Mode, ops []*Op) (batches []batch) {
	err := c.awaitMap(ctx, mode)
	if err != nil {
		fail(ops, err)
		return nil
	}
	var unrouted *Op
	for i, op := range ops {
		m := c.relay
		if !op.isRelayed {
			m, err = c.route(op.Key)
		}
		if m == nil {
			fail(ops[i:i+1], err)
			unrouted = op
			continue
		}
		at := slices.IndexFunc(batches, func(b batch) bool { return b.lane.master == m })
		if at < 0 {
			at = len(batches)
			batches = append(batches, batch{lane: m.laneFor(mode)})
		}
		batches[at].ops = append(batches[at].ops, op)
	}
	if unrouted != nil {
		c.reportFailedShard(mode, unrouted.Key, unrouted.Err)
	}
	return batches
}

// master returns the master that client reaches, and makes it if key is the first to go there.
func (c *cluster) master(client *redis.Client, key string) (*master, error) {
	c.mu.RLock()
	m := c.masters[client]
	c.mu.RUnlock()
	if m != nil {
		return m, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	m = c.masters[client]
	switch {
	case c.t.life.Err() != nil:
		return nil, notSent(errClosed)
	case m != nil:
	case client != nil:
		m = newMaster(c.t, client, client.Options().Addr, format.Slot(key))
	default:
		m = &master{t: c.t}
		m.slot.Store(int32(format.Slot(key)))
		m.addBreaker("a failed shard")
	}
	c.masters[client] = m
	return m, nil
}

func (c *cluster) used() []*master {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.Collect(maps.Values(c.masters))
}

// ownerNow returns the present owner of the slot that m is known by.
func (c *cluster) ownerNow(m *master) (*redis.Client, error) {
	return c.owner(format.SlotTag(int(m.slot.Load())))
}

// reportFailedShard counts a call that found key's shard marked as failed.
// The client does not say which shard that is, so it counts against those that are marked.
func (c *cluster) reportFailedShard(mode Mode, key string, cause error) {
	failed := slices.DeleteFunc(c.used(), func(m *master) bool {
		_, err := c.ownerNow(m)
		return err == nil
	})
	if len(failed) == 0 {
		unknown, err := c.master(nil, key)
		if err != nil {
			return
		}
		failed = append(failed, unknown)
	}
	for _, m := range failed {
		if m.breaker.Err() == nil {
			m.report(mode, outcome{err: cause, failure: cause})
		}
	}
}

func (c *cluster) owners() map[*master]int {
	owners := make(map[*master]int)
	for client, slot := range c.ownerSlots() {
		m, err := c.master(client, format.SlotTag(slot))
		if err == nil {
			owners[m] = slot
		}
	}
	return owners
}

// ownerSlots returns one slot for each master that has any. It leaves out shards that are marked as failed.
//
// All nodes pick the same slot. The order in which they prefer slots is scattered,
// so that a master's pick seldom changes while a range of slots moves.
func (c *cluster) ownerSlots() map[*redis.Client]int {
	const stride = 10_125 // odd, and so it reaches every slot
	owners := make(map[*redis.Client]int)
	for i := range format.Slots {
		slot := i * stride % format.Slots
		client, err := c.owner(format.SlotTag(slot))
		if err == nil {
			owners[client] = slot
		}
	}
	return owners
}

func (c *cluster) retire() (retired []string) {
	for client, m := range c.displaced() {
		slot, ownsSlots := c.ownerSlots()[client]
		if ownsSlots {
			m.slot.Store(int32(slot))
			continue
		}
		c.mu.Lock()
		delete(c.masters, client)
		c.mu.Unlock()
		m.breaker.Stop()
		if client != nil {
			retired = append(retired, m.name)
		}
	}
	return retired
}

// displaced returns the masters that have lost the slot that they are known by.
func (c *cluster) displaced() map[*redis.Client]*master {
	c.mu.RLock()
	masters := maps.Clone(c.masters)
	c.mu.RUnlock()
	maps.DeleteFunc(masters, func(client *redis.Client, m *master) bool {
		owner, err := c.ownerNow(m)
		return err != nil || owner == client
	})
	return masters
}
