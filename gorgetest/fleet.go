// Package gorgetest runs several replicas of a service in one unit test, with no server and no port.
//
// The nodes are real ones, with the real Redis client and the real scripts. Only Redis is replaced, by
// miniredis behind links in memory. A fleet works inside [testing/synctest.Test] and outside it.
// Inside, time.Sleep ends TTLs in both tiers. An hour of that takes about half a second for each node.
package gorgetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/memredis"
)

// A Fleet is some nodes and the Redis that they share. It is safe for concurrent use.
type Fleet struct {
	t      testing.TB
	opts   []gorge.Option
	server *memredis.Server

	mu       sync.Mutex
	replicas []replica
	closed   bool
}

type replica struct {
	node   *gorge.Node
	client *redis.Client
	link   *memredis.Link
}

// NewFleet returns a fleet with an empty Redis and no nodes. The options are those of [gorge.NewNode], and go to every node.
// Unless they say otherwise, warnings go to the test's output. All is closed with the test.
//
// To use a fleet inside [testing/synctest.Test], make it there, with the t that you are given there.
func NewFleet(t testing.TB, opts ...gorge.Option) *Fleet {
	t.Helper()
	f := &Fleet{t: t, opts: slices.Clone(opts), server: memredis.NewServer(t)}
	t.Cleanup(f.close)
	return f
}

// Node starts one more replica, which hears all later writes unless it is cut off. Its options follow the
// fleet's, and so override them. A bad option fails the test. The test may close the node, as a deploy would.
func (f *Fleet) Node(opts ...gorge.Option) *gorge.Node {
	f.t.Helper()
	if f.isClosed() {
		f.t.Fatal("gorgetest: Node: the fleet has been closed with its test")
	}
	link := f.server.Link(nil)
	client := redis.NewClient(link.Options())
	node, err := gorge.NewNode(client, slices.Concat([]gorge.Option{f.logToTest()}, f.opts, opts)...)
	if err != nil {
		f.t.Fatalf("gorgetest: %v", errors.Join(err, client.Close()))
	}
	r := replica{node: node, client: client, link: link}
	f.mu.Lock()
	f.replicas = append(f.replicas, r)
	f.mu.Unlock()
	f.await(r, hasHeardAll)
	return node
}

// Cut keeps node from reaching Redis until heal is called. Its calls to Redis fail at once.
// Cuts and outages may overlap. After heal, call [Fleet.Settle] to wait for the node to recover.
func (f *Fleet) Cut(node *gorge.Node) (heal func()) {
	f.t.Helper()
	for _, r := range f.all() {
		if r.node == node {
			return r.link.Cut()
		}
	}
	f.t.Fatal("gorgetest: Cut: the node is not one of this fleet's")
	return nil
}

// Outage is [Fleet.Cut] for all nodes, also those that start before end is called. Redis keeps its data.
func (f *Fleet) Outage() (end func()) { return f.server.Outage() }

// Settle returns once every node that can reach Redis has applied every write so far, and uses Redis again
// if it was cut off. That includes the writes and unlocks that Redis missed, unless their own node is still cut off.
//
// It does not wait for loads, for the loops that read [gorge.Node.Watch], or for the next exchange of counts under
// [gorge.WithRateLimitSync]. Inside synctest.Test it lets no time pass, unless a node has yet to recover.
func (f *Fleet) Settle() {
	f.t.Helper()
	replicas := f.all()
	for _, r := range replicas {
		f.await(r, hasSentAll)
	}
	for _, r := range replicas {
		f.await(r, hasHeardAll)
	}
}

func hasSentAll(node *gorge.Node) error {
	stats := node.Stats()
	switch {
	case stats.QueuedWrites > 0:
		return fmt.Errorf("%d names are waiting for replay", stats.QueuedWrites)
	case stats.OpenBreakers > 0:
		return errors.New("its circuit breaker is open")
	case access.Of(node).LocksToFree() > 0:
		return errors.New("it has locks to free")
	}
	return nil
}

// hasHeardAll does without the test's context, which has ended when cleanups run.
func hasHeardAll(node *gorge.Node) error { return node.Sync(context.Background()) }

// await repeats check until it returns nil, or the node is closed or cut off.
func (f *Fleet) await(r replica, check func(*gorge.Node) error) {
	f.t.Helper()
	const patience, pollInterval = time.Minute, 5 * time.Millisecond
	began := time.Now()
	for r.link.Reachable() && !r.node.Stats().Closed {
		err := check(r.node)
		if err == nil {
			return
		}
		if time.Since(began) > patience {
			f.t.Fatalf("gorgetest: a node has not recovered within %v: %v", patience, err)
		}
		time.Sleep(pollInterval)
	}
}

func (f *Fleet) all() []replica {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.replicas)
}

func (f *Fleet) isClosed() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.closed
}

func (f *Fleet) close() {
	f.mu.Lock()
	f.closed = true
	f.mu.Unlock()
	for _, r := range f.all() {
		// A test may end during an outage. The writes that are lost then are no fault of its.
		if err := r.node.Close(); err != nil && !errors.Is(err, gorge.ErrUnavailable) {
			f.t.Errorf("gorgetest: closing a node: %v", err)
		}
		if err := r.client.Close(); err != nil {
			f.t.Errorf("gorgetest: closing a node's client: %v", err)
		}
	}
}
