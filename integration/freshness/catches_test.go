package freshness

import (
	"context"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// huntFor plans a run on one server, under one kind of fault, that ends when the rule is broken.
func huntFor(broken ledger.Rule, faultName string) plan {
	kind := durable
	if broken == ledger.LostWrites {
		kind = forgetful
	}
	p := shortPlan(redistest.Single, kind).under(faultName)
	p.hunt = broken
	p.rounds = 1
	p.limit = time.Minute
	return p
}

const caughtMark = "caught within"

func mustCatch(t *testing.T, p plan) {
	t.Helper()
	r := p.start(t)
	r.execute(t)
	found := r.Findings()
	if len(found[p.hunt]) == 0 {
		t.Fatalf("with seed %d the checker saw no violation of %s. It saw: %v\n%v", p.seed, p.hunt, slices.Collect(maps.Keys(found)), r.Tally.Counts())
	}
	t.Logf("%s %d reads: %s:\n%s", caughtMark, r.Tally.Get(workload.Reads), p.hunt, r.Ledger.Explain(found[p.hunt][0]))
}

func TestCatchesEvictOnMessage(t *testing.T) {
	t.Parallel()
	p := huntFor(ledger.BoundedStaleness, "cut subscription")
	p.open, p.maxStaleness = openNaive, 300*time.Millisecond // a short bound, since each tag invalidation wipes the evidence
	mustCatch(t, p)
}

func TestCatchesACacheThatDoesNotCache(t *testing.T) {
	t.Parallel()
	p := huntFor(workload.KeepsCaching, "SCRIPT FLUSH")
	p.patience = 2 * time.Second
	p.open = func(client redis.UniversalClient, opts ...gorge.Option) (workload.Cache, error) {
		return workload.OpenGorge(client, append(opts, gorge.WithCacheReadDisabled(true))...)
	}
	mustCatch(t, p)
}

// A wasteful cache deletes bystanders with every tag. That serves nothing stale.
type wasteful struct{ workload.Cache }

func (w wasteful) InvalidateTags(ctx context.Context, tags ...string) error {
	_ = w.Delete(ctx, names.Keys[len(names.Keys)/2:]...) // if this fails, so does the next call
	return w.Cache.InvalidateTags(ctx, tags...)
}

func TestCatchesACacheThatRemovesTooMuch(t *testing.T) {
	t.Parallel()
	p := huntFor(ledger.KeepsValues, "SCRIPT FLUSH")
	nodes := 0
	p.open = func(client redis.UniversalClient, opts ...gorge.Option) (workload.Cache, error) {
		opened, err := workload.OpenGorge(client, opts...)
		if nodes++; nodes == 1 {
			return wasteful{opened}, err
		}
		return opened, err
	}
	mustCatch(t, p)
}

func TestCatchesTooLittleTraffic(t *testing.T) {
	t.Parallel()
	p := huntFor(workload.EnoughTraffic, "SCRIPT FLUSH")
	p.reads, p.limit = 1e9, 0
	mustCatch(t, p)
}
