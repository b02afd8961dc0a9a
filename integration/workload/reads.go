package workload

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// A Caller uses one node from one goroutine.
type Caller struct {
	Dice
	Node   *Node
	run    *Run
	names  *Names
	nested bool // it is a loader
	hasty  bool // its context may end first
	// isSecondShape makes its plain reads, and those of their loaders, use the node's second shape.
	isSecondShape bool
}

// Caller returns one with dice of its own, which it takes from d.
func (r *Run) Caller(n *Node, d Dice) Caller {
	return Caller{Dice: d.Split(), Node: n, run: r, names: r.Names}
}

func (c Caller) cache() Cache {
	if c.isSecondShape {
		return c.Node.secondShape
	}
	return c.Node.Cache
}

// ttl is mostly long, so that expiry hides no stale value, and sometimes short, to set off refreshes and stand-ins.
func (c Caller) ttl() time.Duration {
	switch {
	case c.Percent(25):
		return c.Between(50*time.Millisecond, 500*time.Millisecond)
	case c.Percent(10):
		return gorge.NoExpiration
	default:
		return time.Minute
	}
}

func (c Caller) readSomething(ctx context.Context) {
	// The auditor's flights must not outlive its calls.
	if !c.Node.kind.auditor && c.IntN(200) == 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.Between(0, 2*time.Millisecond))
		defer cancel()
		c.hasty = true
	}
	key := c.names.Key(c.Dice)
	if suspect := c.run.suspect.Load(); c.Percent(20) && suspect != nil {
		key = *suspect
	}
	switch n := c.IntN(1000); {
	case n < 3:
		_ = c.sync(ctx) // a failed Sync promises nothing
	case n < 25:
		c.fetchMany(ctx, c.names.someKeys(c.Dice, 8))
	case n < 100:
		c.Get(ctx, key)
	case n < 200:
		c.fetch(ctx, key)
	case n < 240:
		c.readWithRecentCall(ctx, key)
	case n < 400:
		c.readWithNewestCall(ctx, key)
	default:
		c.FetchResult(ctx, key)
	}
}

func (c Caller) sync(ctx context.Context) error {
	began := c.run.Now()
	err := c.Node.Sync(ctx)
	if err == nil {
		c.Node.syncedSince(began)
		c.run.Tally.Add(syncs, 1)
	}
	return err
}

func (c Caller) source(key string) source {
	return source{run: c.run, node: c.Node, tags: c.names.tagsFor(c.Dice, key), called: c.run.Now(), seed: c.Uint64(), isSecondShape: c.isSecondShape}
}

// begin starts a read. Call end when it has returned.
func (c Caller) begin(method, key string) ledger.Read {
	if c.takesTurns() {
		c.Node.turn <- struct{}{}
	}
	r := ledger.Read{Method: method, Key: key, Node: c.Node.ID, Synced: ledger.Moment(c.Node.synced.Load()), SecondShape: c.isSecondShape}
	r.Began = c.run.Now()
	if c.Node.kind.auditor {
		r.Direct = r.Began
	}
	if c.nested {
		r.Method = "nested " + method
	}
	return r
}

// takesTurns is false inside a loader, whose call has the turn already.
func (c Caller) takesTurns() bool { return c.Node.kind.auditor && !c.nested }

func (c Caller) end() {
	if c.takesTurns() {
		<-c.Node.turn
	}
}

// FetchResult reads a key, and returns the zero result if there is no value.
func (c Caller) FetchResult(ctx context.Context, key string) gorge.Result[Record] {
	s := c.source(key)
	r := c.begin("FetchResult", key)
	defer c.end()
	got, err := c.cache().FetchResult(ctx, key, c.ttl(), s.load(key), s.tags...)
	r.Source = got.Source
	r.Stale = got.Stale
	c.check(ctx, r, got.Value, err)
	if err != nil {
		return gorge.Result[Record]{}
	}
	c.run.Tally.countSource(got)
	if got.Source == gorge.SourceLoader && c.Node.kind.storesInBackground {
		c.run.Tally.Add(backgroundLoads, 1)
	}
	return got
}

func (c Caller) fetch(ctx context.Context, key string) {
	s := c.source(key)
	r := c.begin("Fetch", key)
	defer c.end()
	got, err := c.cache().Fetch(ctx, key, c.ttl(), s.load(key), s.tags...)
	c.check(ctx, r, got, err)
}

func (c Caller) fetchMany(ctx context.Context, keys []string) {
	s := c.source(keys[0])
	r := c.begin("FetchMany", keys[0])
	defer c.end()
	all, err := c.cache().FetchMany(ctx, keys, c.ttl(), s.loadBatch, s.tags...)
	if err != nil {
		c.check(ctx, r, Record{}, err)
		return
	}
	for _, r.Key = range keys {
		if got, found := all[r.Key]; found {
			c.check(ctx, r, got, nil)
		} else {
			c.check(ctx, r, got, gorge.ErrNotFound)
		}
	}
}

// Get reads a key without loading it.
func (c Caller) Get(ctx context.Context, key string) {
	r := c.begin("Get", key)
	defer c.end()
	got, err := c.cache().Get(ctx, key)
	c.noteLookup(r, err)
	if !errors.Is(err, gorge.ErrMiss) {
		c.check(ctx, r, got, err)
	}
}

// noteLookup tells the ledger whether a call that does not load has found a value, if its error says.
// "Not found" does not: it may be an older answer, which L1 is still allowed to give.
func (c Caller) noteLookup(r ledger.Read, err error) {
	if err == nil || errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable) {
		c.run.Ledger.LookedUp(r, err == nil)
	}
}

// StartSlowLoad fetches a new key with a loader that adds a tag, and then waits for finish.
// It returns once the loader runs. The call is over when wait returns.
func (c Caller) StartSlowLoad(at Target, finish <-chan struct{}) (wait func()) {
	loading, over := make(chan struct{}, 1), make(chan struct{})
	go func() {
		defer close(over)
		r := c.begin("slow Fetch", at.Key)
		defer c.end()
		got, err := c.Node.Fetch(context.Background(), at.Key, time.Minute, func(ctx context.Context) (Record, error) {
			value := c.run.Ledger.Issue(ledger.Origin{Key: at.Key, Method: "load", Node: c.Node.ID, Tags: []string{at.Tag}, Born: c.run.Now()})
			gorge.AddTags(ctx, at.Tag)
			select {
			case loading <- struct{}{}:
			default:
			}
			<-finish
			return value, nil
		})
		c.check(context.Background(), r, got, err)
	}()
	select {
	case <-loading:
	case <-over:
	}
	return func() { <-over }
}

func (c Caller) check(ctx context.Context, r ledger.Read, got Record, err error) {
	c.noteAnswer(r.Method, r.Key, r.Source, err)
	switch {
	case err == nil:
		c.count(r, c.run.Ledger.Judge(r, got))
	case errors.Is(err, gorge.ErrNotFound):
		c.count(r, c.run.Ledger.JudgeAbsence(r))
	case errors.Is(err, errSource), c.isExcused(err):
	case c.nested && ctx.Err() != nil: // the load was cancelled, since nobody waits for it
	default:
		c.run.Report(&ledger.Violation{Rule: FetchAnswers, Detail: fmt.Sprintf("%v failed: %v", r, err)})
	}
}

// isExcused reports whether err comes from the caller's own deadline, or from its node's exit.
func (c Caller) isExcused(err error) bool {
	return c.hasty && errors.Is(err, context.DeadlineExceeded) || c.Node.wasClosed(err)
}

func (c Caller) count(r ledger.Read, verdict ledger.Verdict) {
	c.run.Tally.countRead(r, verdict)
	c.run.Report(verdict.Violation)
}

func (c Caller) noteAnswer(method, key string, source gorge.Source, err error) {
	if c.run.OnAnswer != nil {
		c.run.OnAnswer(c.Node.ID, method, key, fmt.Sprint(source, err == nil))
	}
}
