package coherence

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

var failovers = flag.Int("failovers", 2, "the number of failovers in TestPlannedFailoversBringNoOldValueBack")

// Sentinel promotes a replica before it tells the clients, so a planned failover loses the old master's last writes.
// Nothing is forced here: among many writers, some are between a Delete and a Set, or inside one, as their node changes masters.
func TestPlannedFailoversBringNoOldValueBack(t *testing.T) {
	const nodeCount, writerCount = 4, 64
	eachOwn(t, redistest.Config{}, func(w *world) {
		nodes := make([]*gorge.Cache[int], nodeCount)
		for i := range nodes {
			nodes[i] = w.versionCache()
		}
		writers := make([]*versionWriter, writerCount)
		for i := range writers {
			writers[i] = newVersionWriter(nodes[i%nodeCount], fmt.Sprintf("writer%d:", i))
		}
		auditor := w.versionCache(gorge.WithL1Disabled(true))

		for failover := 1; failover <= *failovers && !w.Failed(); failover++ {
			w.failOverUnder(writers)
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

// versionCache returns a node that has the default options, but for opts.
func (w *world) versionCache(opts ...gorge.Option) *gorge.Cache[int] {
	w.Helper()
	log := new(logBuffer)
	opts = append(opts, gorge.WithNamespace(w.ns), gorge.WithLogger(slog.New(slog.NewTextHandler(log, nil))))
	cache, err := gorge.New[int](w.Client(w.T), opts...)
	w.must(err)
	w.Cleanup(func() {
		if w.Failed() {
			w.Logf("a node's stats and log: %+v\n%s", cache.Stats(), log)
		}
		_ = cache.Close() // fails if the test has ended with writes queued
	})
	return cache
}

// failOverUnder gives every key a value that the replica has too, and then has a failover while the writers write.
func (w *world) failOverUnder(writers []*versionWriter) {
	w.Helper()
	for _, writer := range writers {
		w.eventually("the keys have their values", func() bool { return writer.setAll(w.Context()) == nil })
	}
	master := w.Masters(w.T)[0]
	master.Replicas(w.T)[0].AwaitMaster(w.T)

	promoted := make(chan struct{})
	var writing sync.WaitGroup
	for _, writer := range writers {
		writing.Go(func() { writer.writeAcross(w.Context(), promoted) })
	}
	defer writing.Wait()
	defer close(promoted)
	w.Failover(w.T, master)
}

// awaitRepairs returns once the nodes have had MaxStaleness with the new master, and have emptied their queues.
func (w *world) awaitRepairs(nodes []*gorge.Cache[int]) {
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
	node    *gorge.Cache[int]
	keys    []string
	version int
	// oldest is, by key, the lowest version that no acknowledged write has superseded.
	oldest map[string]int
	// stored says, by key, whether its last Set was acknowledged.
	stored map[string]bool
}

func newVersionWriter(node *gorge.Cache[int], prefix string) *versionWriter {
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

// writeAcross writes one key after another, round and round, and goes on for half a round after the promotion.
// By then its node has changed masters. A whole round would overwrite the keys that it wrote at that moment, and hide an old value.
func (v *versionWriter) writeAcross(ctx context.Context, promoted <-chan struct{}) {
	for i, left := 0, len(v.keys)/2; left > 0; i++ {
		v.deleteAndSet(ctx, v.keys[i%len(v.keys)])
		select {
		case <-promoted:
			left--
		default:
		}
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
func (v *versionWriter) check(w *world, reader *gorge.Cache[int], where string) (gone int) {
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
