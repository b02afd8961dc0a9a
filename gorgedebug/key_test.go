package gorgedebug_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestKeyThroughItsLife(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := newFleet(t)
		node := fleet.Node(gorge.WithL1TTL(time.Minute))
		h := gorgedebug.Handler(node, gorgedebug.WithNames())
		explain(t, h, "user:1").says("verdict", "not cached")

		fetch(t, viewOf(t, fleet.Node()), "user:1", "team:7")
		time.Sleep(20 * time.Second)
		p := explain(t, h, "user:1")
		p.says("verdict", "a value that is 20 s old from Redis")
		p.says("l1", "missing")
		p.says("redis", "valid", "Age 20 s, since 00:00:00 UTC Time left 59 min 40 s From a loader", "Tags team:7")
		p.says("writes", "None.", "reaches back 20 s")

		fetch(t, viewOf(t, node), "user:1", "team:7")
		time.Sleep(10 * time.Second)
		p = explain(t, h, "user:1")
		p.says("verdict", "a value that is 30 s old from L1")
		p.says("l1", "valid", "Age 30 s", "Time left 59 min 30 s", "Left in L1 50 s Type string Tags team:7")

		expect.NoError(t, node.InvalidateTags(t.Context(), "team:7"))
		p = explain(t, h, "user:1")
		p.says("verdict", "calls its loader")
		p.says("l1", "invalidated")
		p.says("redis", "invalidated", "team:7 invalidated")
	})
}

func TestUnusualEntries(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ctx, node := t.Context(), newFleet(t).Node()
		h := gorgedebug.Handler(node)
		view := viewOf(t, node, gorge.WithStaleIfError(time.Hour))

		expect.NoError(t, view.Set(ctx, "forever", secret, gorge.NoExpiration))
		explain(t, h, "forever").says("redis", "valid", "Age unknown", "Time left no expiry From Set")

		notFound := func(context.Context) (string, error) { return "", gorge.ErrNotFound }
		expect.Error(t, expect.ErrOf(view.Fetch(ctx, "absent", 0, notFound)), gorge.ErrNotFound)
		explain(t, h, "absent").says("verdict", "gets a “not found”")

		expect.NoError(t, expect.ErrOf(view.Fetch(ctx, "brief", time.Second, load)))
		time.Sleep(3 * time.Second)
		p := explain(t, h, "brief")
		p.says("verdict", "calls its loader")
		p.says("l1", "expired", "Time left none, since 2 s ago")
		p.says("redis", "expired", "Time left none, since 2 s ago")

		expect.NoError(t, expect.ErrOf(view.Fetch(ctx, "loading", 0, func(context.Context) (string, error) {
			explain(t, h, "loading").says("redis", "missing", "under way")
			return secret, nil
		})))
	})
}

func TestWritesThatCoveredAKey(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ctx, fleet := t.Context(), newFleet(t)
		node, peer := fleet.Node(), fleet.Node()
		h := gorgedebug.Handler(node, gorgedebug.WithNames())
		for _, write := range []func() error{
			func() error { return peer.Clear(ctx) },
			func() error { return node.DeletePrefix(ctx, "user:") },
			func() error { return peer.InvalidateTags(ctx, "team:7", "unrelated", "user:1") },
			func() error { return expect.ErrOf(viewOf(t, node).Add(ctx, "user:1", secret, 0, "team:7")) },
			func() error { return peer.Delete(ctx, "user:", "user:10", "team:7") },
			func() error { return peer.DeletePrefix(ctx, "user:10") },
		} {
			expect.NoError(t, write())
			time.Sleep(time.Second)
		}
		byPeer := fmt.Sprintf("peer %016x", uint64(access.Of(peer).Debug.Store.Channel.ID))
		explain(t, h, "user:1").says("writes", "When Of By "+
			"3 s ago 00:00:03 UTC key this node "+
			"4 s ago 00:00:02 UTC tag team:7 "+byPeer+
			" 5 s ago 00:00:01 UTC prefix user: this node "+
			"6 s ago 00:00:00 UTC everything "+byPeer+" This node's record")
	})
}

func TestKeyInAnOutage(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := newFleet(t)
		node := fleet.Node()
		h := gorgedebug.Handler(node)
		fetch(t, viewOf(t, node), "kept")
		end := fleet.Outage()
		expect.Error(t, node.Delete(t.Context(), "deleted"), gorge.ErrUnavailable)
		p := explain(t, h, "kept")
		p.says("verdict", "from L1")
		p.says("redis", "unknown Redis did not say")

		time.Sleep(6 * time.Second)
		p = explain(t, h, "kept")
		p.says("verdict", "calls its loader")
		p.says("l1", "not trusted")

		end()
		fleet.Settle()
		p = explain(t, h, "deleted")
		p.says("writes", "key this node, replaying", "00:00:00 UTC key this node")
		p.says("writes", "everything no write: this node dropped its L1, in case")
	})
}

func TestEntryThatTheNodeDoesNotBelieve(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := newFleet(t).Node()
		h := gorgedebug.Handler(node)
		fetch(t, viewOf(t, node), "k")
		defer access.Of(node).Distrust()()
		p := explain(t, h, "k")
		p.says("verdict", "calls its loader")
		p.says("health", "Unhealthy", "believes nothing")
		p.says("redis", "not trusted")
		p.says("writes", "the outbox had a backlog")
	})
}

func TestKeyWithoutRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := nodeWithoutRedis(t)
		h := gorgedebug.Handler(node)
		expect.NoError(t, viewOf(t, node).Set(t.Context(), "k", secret, gorge.NoExpiration))
		time.Sleep(time.Minute)
		p := explain(t, h, "k")
		p.says("l1", "valid", "Age 1 min", "Time left no expiry")
		p.says("redis", "off")
		p.says("writes", "1 min ago 00:00:00 UTC key this node")
	})
}
