package transport

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/tasks"
)

// A slotMap tracks whether the cluster client knows its masters. Until it
// does, routing a key blocks on the network under the client's own timeouts.
type slotMap struct {
	loaded  atomic.Bool
	ready   chan struct{}
	lastErr atomic.Pointer[error]
}

func (t *Transport) useCluster(client *redis.ClusterClient) {
	t.cluster = client
	t.masters = make(map[*redis.Client]*master)
	t.relay = &master{pipeline: client.Pipeline}
	t.relay.initLanes(t)
	if client.Options().ClusterSlots == nil {
		t.identity.Store(&Identity{Sharded: true})
	}
	t.slotMap.ready = make(chan struct{})
	t.tasks.Go(func() {
		for backoff := (tasks.Backoff{}); ; {
			_, err := client.MasterForKey(t.ctx, "gorge")
			if err == nil || errors.Is(err, redis.ErrClusterTopologyUnhealthy) {
				t.slotMap.loaded.Store(true)
				close(t.slotMap.ready)
				return
			}
			t.slotMap.lastErr.Store(&err)
			if !tasks.Sleep(t.ctx, backoff.Next(), nil) {
				return
			}
		}
	})
}

func (t *Transport) awaitSlots(ctx context.Context, mode Mode) error {
	if !t.slotMap.loaded.Load() && mode&Urgent != 0 {
		tasks.Sleep(ctx, t.cfg.Timeout, t.slotMap.ready)
	}
	if t.slotMap.loaded.Load() {
		return nil
	}
	if err := t.slotMap.lastErr.Load(); err != nil {
		return fmt.Errorf("%w: no map of the cluster: %w", ErrNotSent, *err)
	}
	return fmt.Errorf("%w: no map of the cluster yet", ErrNotSent)
}

// route returns the master of key. It never picks a replica, whatever the client's ReadOnly says.
func (t *Transport) route(ctx context.Context, mode Mode, key string) (*master, error) {
	if t.single != nil {
		return t.single, nil
	}
	if err := t.awaitSlots(ctx, mode); err != nil {
		return nil, err
	}
	client, err := t.cluster.MasterForKey(t.ctx, key)
	if err != nil {
		t.reloadSlots()
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	t.mu.RLock()
	m := t.masters[client]
	t.mu.RUnlock()
	if m != nil {
		return m, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return nil, errClosed
	}
	if t.masters[client] == nil {
		t.masters[client] = t.newMaster(client, strings.Clone(key))
	}
	return t.masters[client], nil
}

// reloadSlots returns at once. Left alone, an idle client keeps a dead master for a minute.
func (t *Transport) reloadSlots() {
	if t.slotMap.loaded.Load() && t.ctx.Err() == nil {
		t.cluster.ReloadState(t.ctx)
	}
}

func (t *Transport) known() []*master {
	if t.single != nil {
		return []*master{t.single}
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.masters))
}

// RetireMasters forgets the masters that have lost their place in the slot map,
// and reports whether there were any.
func (t *Transport) RetireMasters() bool {
	if t.single != nil {
		return false
	}
	var retired []*master
	t.mu.Lock()
	for client, m := range t.masters {
		if now, err := t.cluster.MasterForKey(t.ctx, m.witness); err == nil && now != client {
			delete(t.masters, client)
			retired = append(retired, m)
		}
	}
	t.mu.Unlock()
	for _, m := range retired {
		m.retire()
	}
	return len(retired) > 0
}
