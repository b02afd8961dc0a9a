package workload

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// CheckRecovery runs once Redis is well again, with the writers stopped. It is told whether the nodes may have writes to repair.
func (r *Run) CheckRecovery(d Dice, forgot bool) {
	if forgot {
		r.OnEachNode(d, Caller.awaitRepairBegun)
	}
	r.OnEachNode(d, Caller.awaitReplay)
	if r.Over() {
		return
	}
	missed, inherited := r.Ledger.CaughtUp()
	r.Tally.Add(MissedWrites, int64(missed))
	r.Tally.Add(InheritedWrites, int64(inherited))
	r.audit(d)
	r.OnEachNode(d, Caller.ReadEverything)
	r.OnEachNode(d, Caller.proveCaching)
	r.OnEachNode(d, Caller.proveCounting)
	r.Witness()
}

// OnEachNode runs a check on all nodes at once.
func (r *Run) OnEachNode(d Dice, check func(Caller, context.Context)) {
	ctx, cancel := context.WithTimeout(context.Background(), r.Patience)
	defer cancel()
	var checks sync.WaitGroup
	for _, n := range r.Nodes() {
		c := r.Caller(n, d)
		checks.Go(func() { check(c, ctx) })
	}
	checks.Wait()
}

// insist repeats try until it succeeds, and reports its last failure if ctx ends first.
func (c Caller) insist(ctx context.Context, broken ledger.Rule, try func() error) {
	for !c.run.Over() {
		err := try()
		if err == nil {
			return
		}
		select {
		case <-time.After(c.Between(5*time.Millisecond, 15*time.Millisecond)):
		case <-ctx.Done():
			c.run.Report(&ledger.Violation{Rule: broken, Detail: fmt.Sprintf("node %d, %v after a fault had ended: %v\n\t%+v",
				c.Node.ID, c.run.Patience, err, c.Node.Stats())})
			return
		}
	}
}

// awaitRepairBegun returns once the node has been in touch with Redis for twice MaxStaleness, which is what an heir has.
func (c Caller) awaitRepairBegun(ctx context.Context) {
	c.insist(ctx, ledger.LostWrites, func() error {
		if err := c.awaitContact(ctx); err != nil {
			return err
		}
		before := c.Node.Stats().RedisErrors
		time.Sleep(2 * c.run.MaxStaleness)
		if failed := c.Node.Stats().RedisErrors - before; failed > 0 {
			return fmt.Errorf("%d more calls to Redis have failed", failed)
		}
		return nil
	})
}

// awaitContact returns nil if the node hears its peers and uses Redis.
func (c Caller) awaitContact(ctx context.Context) error {
	if err := c.sync(ctx); err != nil {
		return err
	}
	if open := c.Node.Stats().OpenBreakers; open > 0 {
		return fmt.Errorf("%d breakers are open", open)
	}
	return nil
}

func (c Caller) awaitReplay(ctx context.Context) {
	c.insist(ctx, ledger.MissedWrites, func() error {
		if queued := c.Node.Stats().QueuedWrites; queued > 0 {
			return fmt.Errorf("%d writes are still queued", queued)
		}
		return nil
	})
}

// audit finds a value that is missing before a load hides that. It then has all lookups since the last audit judged.
func (r *Run) audit(d Dice) {
	ctx, cancel := context.WithTimeout(context.Background(), r.Patience)
	defer cancel()
	c := r.Caller(r.Auditor(), d)
	c.insist(ctx, KeepsCaching, func() error { return c.awaitContact(ctx) })
	c.lookUp(context.Background(), r.Names.Keys)
	c.fetchWithoutLoading(context.Background(), r.Names.Keys)

	kept, violations := r.Ledger.JudgeLookups()
	r.Tally.Add(KeptValues, int64(kept))
	for _, wrong := range violations {
		r.Report(wrong)
	}
}

// fetchWithoutLoading shows what Fetch takes for missing, unless Redis fails meanwhile. Its loader gives nothing.
func (c Caller) fetchWithoutLoading(ctx context.Context, keys []string) {
	r := c.begin("FetchMany", keys[0])
	defer c.end()
	before := c.Node.Stats()
	// The error is the loader's own, or Redis's, which the stats show.
	_, _ = c.Node.FetchMany(ctx, keys, time.Minute, func(_ context.Context, missing []string) (map[string]Record, error) {
		if before.OpenBreakers == 0 && c.Node.Stats().RedisErrors == before.RedisErrors {
			for _, key := range missing {
				missed := r
				missed.Key = key
				c.run.Ledger.LookedUp(missed, false)
			}
		}
		return nil, errSource
	})
}

// ReadEverything finds a stale value that the traffic would have overwritten before it read it.
func (c Caller) ReadEverything(ctx context.Context) {
	c.insist(ctx, KeepsCaching, func() error { return c.sync(ctx) })
	for keys := range slices.Chunk(c.names.Keys, 64) {
		if ctx.Err() == nil {
			c.fetchMany(ctx, keys)
		}
	}
}

// ProveWriting has every kind of write confirmed. It wipes out the evidence of stale values, so it comes last.
func (c Caller) ProveWriting(ctx context.Context) {
	for _, method := range c.Node.writeMethods() {
		c.insist(ctx, KeepsWriting, func() error {
			if err := method.call(c, ctx, Target{c.NewKey(), c.names.Tag(c.Dice)}); err != nil {
				return fmt.Errorf("%s: %w", method.name, err)
			}
			return nil
		})
	}
}

// NewKey returns one that no write names, and no node has read.
func (c Caller) NewKey() string { return fmt.Sprintf("%s%x", probeRoot, c.Uint64()) }

const probeRoot = keyRoot + "probe:"

// IsProbe reports whether text holds a key from NewKey.
func IsProbe(text string) bool { return strings.Contains(text, probeRoot) }

func probe(ctx context.Context, n *Node, key string) (gorge.Source, error) {
	got, err := n.FetchResult(ctx, key, 10*time.Second, func(context.Context) (Record, error) { return Record{Key: key}, nil })
	return got.Source, err
}

// ProveAnswering runs during a fault, which is not lifted until it returns.
func (c Caller) ProveAnswering(ctx context.Context) {
	if _, err := probe(ctx, c.Node, c.NewKey()); err != nil {
		c.run.Report(&ledger.Violation{Rule: FetchAnswers, Detail: fmt.Sprintf("node %d, during a fault: %v", c.Node.ID, err)})
	}
}

// proveCaching follows a value from a neighbour's loader through L2 into the node's L1.
func (c Caller) proveCaching(ctx context.Context) {
	type step struct {
		node *Node
		want gorge.Source
	}
	steps := []step{{c.run.After(c.Node), gorge.SourceLoader}, {c.Node, gorge.SourceL2}}
	if !c.Node.kind.auditor {
		steps = append(steps, step{c.Node, gorge.SourceL1})
	}
	c.insist(ctx, KeepsCaching, func() error {
		key := c.NewKey()
		for _, step := range steps {
			got, err := probe(context.WithoutCancel(ctx), step.node, key)
			if err != nil {
				return err
			}
			if got != step.want {
				return fmt.Errorf("node %d answered from %v, not %v", step.node.ID, got, step.want)
			}
		}
		return nil
	})
}
