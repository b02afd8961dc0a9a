package coherence

import (
	"context"
	"flag"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/internal/script"
)

var failovers = flag.Int("failovers", 2, "the number of failovers in TestPlannedFailoversBringNoOldValueBack")

// Sentinel promotes a replica before it tells the clients, so a planned failover loses the old master's last writes.
// Nothing is forced here: among many writers, some are between a Delete and a Set, or inside one, as their node changes masters.
func TestPlannedFailoversBringNoOldValueBack(t *testing.T) {
	const nodeCount, writerCount = 4, 64
	eachOwn(t, redistest.Config{}, func(w *world) {
		nodes := make([]*versionNode, nodeCount)
		for i := range nodes {
			nodes[i] = w.versionNode()
		}
		writers := make([]*versionWriter, writerCount)
		for i := range writers {
			writers[i] = newVersionWriter(nodes[i%nodeCount], fmt.Sprintf("writer%d:", i))
		}
		auditor := w.versionNode(gorge.WithL1Disabled(true))

		for failover := 1; failover <= *failovers && !w.Failed(); failover++ {
			w.failOverUnder(nodes, writers)
			w.awaitRepairs(append(nodes, auditor))
			gone := 0
			for _, writer := range writers {
				gone += writer.check(w, auditor, "Redis")
				writer.check(w, writer.node, "the writer's node")
			}
			// This is not demanded, since on a busy machine no write may fall into the moment that is lost.
			w.Logf("failover %d lost the values of %d acknowledged Sets", failover, gone)
		}
	}, redistest.Sentinel)
}

// A versionNode is a cache of numbers.
type versionNode struct {
	*gorge.Cache[int]
	client redis.UniversalClient
	// moved is set once the client has been seen to use the new master.
	moved atomic.Bool
}

// versionNode returns a node that has the default options, but for opts.
func (w *world) versionNode(opts ...gorge.Option) *versionNode {
	w.Helper()
	log := new(script.Log)
	opts = append(opts, gorge.WithNamespace(w.ns), log.Option())
	client := w.Client(w.T)
	cache, err := gorge.New[int](client, opts...)
	w.must(err)
	w.Cleanup(func() {
		if w.Failed() {
			w.Logf("a node's stats and log: %+v\n%s", cache.Stats(), log)
		}
		_ = cache.Close() // fails if the test has ended with writes queued
	})
	return &versionNode{Cache: cache, client: client}
}

// failOverUnder gives every key a value that the replica has too, and then has a failover while the writers write.
func (w *world) failOverUnder(nodes []*versionNode, writers []*versionWriter) {
	w.Helper()
	for _, writer := range writers {
		w.eventually("the keys have their values", func() bool { return writer.setAll(w.Context()) == nil })
	}
	master := w.Masters(w.T)[0]
	master.Replicas(w.T)[0].AwaitMaster(w.T)

	for _, n := range nodes {
		n.moved.Store(false)
	}
	ctx, cancel := context.WithCancel(w.Context())
	defer cancel() // stops the writers if the failover fails
	var writing sync.WaitGroup
	for _, writer := range writers {
		writing.Go(func() { writer.writeAcross(ctx) })
	}
	w.awaitMoves(nodes, w.Failover(w.T, master))
	writing.Wait()
}

// awaitMoves marks each node as its client reaches the new master, which may be a second after the sentinels have agreed on it.
func (w *world) awaitMoves(nodes []*versionNode, promoted *redistest.Server) {
	w.Helper()
	onlyThere := redistest.Namespace()
	w.must(promoted.Admin().Set(w.Context(), onlyThere, "", long).Err())
	w.eventually("all nodes use the new master", func() bool {
		all := true
		for _, n := range nodes {
			if n.client.Exists(w.Context(), onlyThere).Val() == 1 {
				n.moved.Store(true)
			}
			all = all && n.moved.Load()
		}
		return all
	})
}

// awaitRepairs returns once the nodes have had MaxStaleness with the new master, and have emptied their queues.
func (w *world) awaitRepairs(nodes []*versionNode) {
	w.Helper()
	const defaultMaxStaleness = 5 * time.Second
	awaitAll := func() {
		for _, n := range nodes {
			w.eventually("the node is in step with Redis", func() bool {
				stats := n.Stats()
				return n.Sync(w.Context()) == nil && stats.QueuedWrites == 0 && stats.OpenBreakers == 0
			})
		}
	}
	w.Settle(w.T)
	awaitAll()
	outlast(defaultMaxStaleness)
	awaitAll()
}

// A versionWriter stores rising numbers under keys that nobody else writes.
type versionWriter struct {
	node    *versionNode
	keys    []string
	version int
	// oldest is, by key, the lowest version that no acknowledged write has superseded.
	oldest map[string]int
	// stored says, by key, whether its last Set was acknowledged.
	stored map[string]bool
}

func newVersionWriter(node *versionNode, prefix string) *versionWriter {
	const keys = 128
	return &versionWriter{node: node, keys: numbered(prefix, keys), oldest: map[string]int{}, stored: map[string]bool{}}
}

func (v *versionWriter) setAll(ctx context.Context) error {
	v.version++
	values := map[string]int{}
	for _, key := range v.keys {
		values[key] = v.version
	}
	if err := v.node.SetMany(ctx, values, long); err != nil {
		return err
	}
	for _, key := range v.keys {
		v.oldest[key] = v.version
		v.stored[key] = true
	}
	return nil
}

// writeAcross writes one key after another, round and round, and stops soon after its node has changed masters.
// A whole round more would overwrite the key that it wrote at that moment, and hide an old value.
func (v *versionWriter) writeAcross(ctx context.Context) {
	for i := 0; !v.node.moved.Load() && ctx.Err() == nil; i++ {
		v.deleteAndSet(ctx, v.keys[i%len(v.keys)])
	}
}

func (v *versionWriter) deleteAndSet(ctx context.Context, key string) {
	v.version++
	deleted := v.node.Delete(ctx, key) == nil
	v.stored[key] = v.node.Set(ctx, key, v.version, long) == nil
	if deleted || v.stored[key] {
		v.oldest[key] = v.version
	}
	if !v.stored[key] {
		time.Sleep(brief) // an open breaker fails at once, and the writer would race through all its keys
	}
}

// check fails the test for each superseded version that reader returns. It counts the acknowledged values that it does not.
func (v *versionWriter) check(w *world, reader *versionNode, where string) (gone int) {
	w.Helper()
	var found map[string]int
	w.eventually("the keys have been read", func() bool {
		var err error
		found, err = reader.GetMany(w.Context(), v.keys)
		return err == nil
	})
	for _, key := range v.keys {
		version, isThere := found[key]
		if isThere && version < v.oldest[key] {
			w.Errorf("%s has version %d of %s, after an acknowledged write of version %d", where, version, key, v.oldest[key])
		}
		if v.stored[key] && version < v.oldest[key] {
			gone++
		}
	}
	return gone
}
