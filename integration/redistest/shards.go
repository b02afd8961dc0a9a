package redistest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// AddShard adds a master that owns no slot to a Cluster, with [Config.Replicas] replicas, and returns it
// once all servers know it. [Deployment.Masters] lists it when [Deployment.MoveSlots] has given it slots.
func (d *Deployment) AddShard(t testing.TB) (master *Server) {
	t.Helper()
	if d.topology != Cluster {
		t.Fatal("redistest: only a Cluster has shards")
	}
	master = d.addServer(t)
	for range d.config.Replicas {
		d.AddReplica(t, master)
	}
	d.Settle(t)
	return master
}

// RemoveShard moves a master's slots, if it has any, to another master, and then removes it and its replicas.
func (d *Deployment) RemoveShard(t testing.TB, master *Server) {
	t.Helper()
	heirs := slices.DeleteFunc(reachable(d.Masters(t)), func(s *Server) bool { return s == master })
	if d.topology != Cluster || len(heirs) == 0 {
		t.Fatal("redistest: no other shard can take the slots")
	}
	replicas := master.Replicas(t)
	d.MoveSlots(t, master, heirs[0], master.Slots(t)...)
	for _, s := range append(replicas, master) {
		d.Remove(t, s)
	}
	d.Settle(t)
}

// Remove kills a server for good, and has a Cluster forget it. Replace a master first: see [Deployment.Failover].
// To have a dead server stay in the Cluster's lists, as it does until an operator acts, just kill it.
func (d *Deployment) Remove(t testing.TB, s *Server) {
	t.Helper()
	s.Kill(t)
	s.stopRelays()
	d.mu.Lock()
	d.servers = slices.DeleteFunc(slices.Clone(d.servers), func(other *Server) bool { return other == s })
	d.removed = append(d.removed, s)
	d.mu.Unlock()
	if d.topology != Cluster {
		return
	}
	do(t, func(ctx context.Context) error {
		return together(reachable(d.servers), func(peer *Server) error {
			return poll(ctx, func() error { return peer.forget(ctx, s) })
		})
	})
}

func (s *Server) forget(ctx context.Context, gone *Server) error {
	err := s.admin.ClusterForget(ctx, gone.id).Err()
	// From 7.2 on, servers tell each other what they have forgotten.
	if redis.HasErrorPrefix(err, "Unknown node") {
		return nil
	}
	return err
}

// addServer starts a server. On Cluster it is a master without slots, which all reachable servers know.
func (d *Deployment) addServer(t testing.TB) *Server {
	t.Helper()
	d.requirePrivate(t)
	s, err := d.newServer(false)
	must(t, err)
	s.joined = d.topology == Cluster
	s.slotless.Store(s.joined)
	peers := reachable(d.servers)
	d.mu.Lock()
	d.servers = append(d.servers, s)
	d.mu.Unlock()
	must(t, s.startRelays())
	do(t, s.launch)
	if s.joined {
		// Meeting every peer saves the seconds of gossip.
		do(t, func(ctx context.Context) error {
			return together(peers, func(peer *Server) error { return s.meet(ctx, peer) })
		})
	}
	return s
}

func (s *Server) meet(ctx context.Context, peer *Server) error {
	if err := s.admin.Do(ctx, "cluster", "meet", loopback, peer.client.public, peer.bus.public).Err(); err != nil {
		return err
	}
	return poll(ctx, func() error {
		if !s.knows(ctx, peer) || !peer.knows(ctx, s) {
			return fmt.Errorf("%s and %s have not met", s.Addr(), peer.Addr())
		}
		return nil
	})
}

func (s *Server) knows(ctx context.Context, peer *Server) bool {
	return strings.Contains(s.admin.ClusterNodes(ctx).Val(), peer.id+" "+peer.Addr())
}

// Slots returns the Cluster slots that the server owns.
func (s *Server) Slots(t testing.TB) (slots []int) {
	t.Helper()
	owners, err := s.slotOwners(context.Background())
	must(t, err)
	for slot, owner := range owners {
		if owner == s {
			slots = append(slots, slot)
		}
	}
	return slots
}

// MoveSlots migrates slots, with their keys, from one master to another, and waits until all servers know.
func (d *Deployment) MoveSlots(t testing.TB, from, to *Server, slots ...int) {
	t.Helper()
	d.requirePrivate(t)
	others := slices.DeleteFunc(reachable(d.Masters(t)), func(s *Server) bool { return s == from || s == to })
	for batch := range slices.Chunk(slots, 256) {
		do(t, func(ctx context.Context) error { return from.moveSlots(ctx, to, batch, others) })
		to.slotless.Store(false)
	}
	from.slotless.Store(len(from.Slots(t)) == 0)
	d.spreadClaim(t, to)
	d.Settle(t)
}

// spreadClaim waits until all servers agree on who owns each slot. Replicas hear of a move only by gossip, and believe
// the new owner only if its epoch is the higher. It may not be, if it took the slots before it had heard the other's latest.
func (d *Deployment) spreadClaim(t testing.TB, owner *Server) {
	t.Helper()
	do(t, func(ctx context.Context) error {
		return poll(ctx, func() error {
			if _, err := d.owners(ctx); err != nil {
				return errors.Join(err, owner.admin.Do(ctx, "cluster", "bumpepoch").Err())
			}
			return nil
		})
	})
}

func (s *Server) moveSlots(ctx context.Context, to *Server, slots []int, otherMasters []*Server) error {
	if err := to.setSlots(ctx, slots, "importing", s); err != nil {
		return err
	}
	if err := s.setSlots(ctx, slots, "migrating", to); err != nil {
		return err
	}
	if err := s.emptySlots(ctx, to, slots); err != nil {
		return err
	}
	for _, master := range append([]*Server{to, s}, otherMasters...) {
		if err := master.setSlots(ctx, slots, "node", to); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) setSlots(ctx context.Context, slots []int, state string, peer *Server) error {
	pipe := s.admin.Pipeline()
	for _, slot := range slots {
		pipe.Do(ctx, "cluster", "setslot", slot, state, peer.id)
	}
	_, err := pipe.Exec(ctx)
	return err
}

// emptySlots moves all keys of slots that are migrating, which get no new ones.
func (s *Server) emptySlots(ctx context.Context, to *Server, slots []int) error {
	const all = 1 << 20
	pipe := s.admin.Pipeline()
	var lists []*redis.StringSliceCmd
	for _, slot := range slots {
		lists = append(lists, pipe.ClusterGetKeysInSlot(ctx, slot, all))
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return err
	}
	for _, list := range lists {
		for keys := range slices.Chunk(list.Val(), 1000) {
			if err := s.sendKeys(ctx, to, keys); err != nil {
				return err
			}
		}
	}
	return nil
}
