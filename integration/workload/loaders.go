//go:build !release && !second

package workload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// This file reads and deletes through gorge.Loader.

// A rowID is a key, and its name in the node's view.
type rowID struct{ key, inView string }

func (id rowID) MarshalText() ([]byte, error) { return []byte(id.inView), nil }

func (n *Node) rowIDs(keys ...string) (ids []rowID) {
	for _, key := range keys {
		ids = append(ids, rowID{key, n.keyInView(key)})
	}
	return ids
}

const refreshedTTL = 200 * time.Millisecond

// loaders are a node's. The values of the second are soon due for a refresh.
type loaders struct {
	lasting, refreshing *gorge.Loader[rowID, Record]
}

func (r *Run) openLoaders(n *Node) error {
	open := func(ttl time.Duration, view []gorge.Option, opts ...gorge.LoaderOption) (*gorge.Loader[rowID, Record], error) {
		cache, err := n.openView(view...)
		if err != nil {
			return nil, err
		}
		return gorge.NewLoader(cache, ttl, r.loadRows, opts...)
	}
	// The auditor's flights must not outlive its calls. With no soft timeout, only a refresh begins after its caller has had a value.
	refreshes := []gorge.Option{gorge.WithStaleWhileRevalidate(!n.kind.auditor), gorge.WithSoftTimeout(0)}
	var errs [2]error
	n.views.loaders.lasting, errs[0] = open(time.Minute, nil, gorge.WithMaxBatch(3))
	n.views.loaders.refreshing, errs[1] = open(refreshedTTL, refreshes, gorge.WithBatchWindow(10*time.Millisecond))
	return errors.Join(errs[:]...)
}

// A loaderCall is what a call of a Loader has in its context. A shared load gets that of its first caller.
type loaderCall struct {
	source
	ids       []rowID
	refreshes bool
	// isAnswered is set once the call has returned, with no failure.
	isAnswered atomic.Bool
}

type loaderCallKey struct{}

func (r *Run) loadRows(ctx context.Context, ids []rowID) (map[rowID]Record, error) {
	call, ok := ctx.Value(loaderCallKey{}).(*loaderCall)
	if !ok {
		r.Report(&ledger.Violation{Rule: FetchAnswers, Detail: fmt.Sprintf("a Loader's load of %v lacks its caller's context values", ids)})
		return nil, errSource
	}
	var keys []string
	own := 0
	for _, id := range ids {
		keys = append(keys, id.key)
		if slices.Contains(call.ids, id) {
			own++
		}
	}
	if own > 0 && own < len(ids) {
		r.Tally.Add(sharedLoads, 1)
	}
	if own > 0 && call.refreshes && call.isAnswered.Load() {
		r.Tally.Add(loaderRefreshes, 1)
	}

	loaded, err := call.loadBatch(ctx, keys)
	rows := map[rowID]Record{}
	for _, id := range ids {
		if record, found := loaded[id.key]; found {
			rows[id] = record
		}
	}
	return rows, err
}

// readThroughLoader has a few callers come at about the same moment, of whom some leave early.
func (c Caller) readThroughLoader(ctx context.Context, key string) {
	loader := Pick(c.Dice, []*gorge.Loader[rowID, Record]{c.Node.views.loaders.lasting, c.Node.views.loaders.refreshing})
	var keys []string // one for each of the others
	for range c.IntN(5) {
		keys = append(keys, Pick(c.Dice, c.names.Keys))
	}
	// Left to chance, two of them would seldom miss together, and few values would be read when they are due.
	allMiss := len(keys) > 2 && c.Percent(40)
	if allMiss {
		c.run.writers.pass(func() {
			_ = c.deleteThroughLoader(context.WithoutCancel(ctx), Target{Key: keys[0]}, keys...) // the ledger has the outcome
		})
	}
	var others sync.WaitGroup
	for _, own := range keys {
		other := c
		other.Dice = c.Split()
		others.Go(func() { other.followThroughLoader(ctx, loader, own) })
	}
	c.loadRows(ctx, loader, key)
	others.Wait()
	if allMiss && loader == c.Node.views.loaders.refreshing {
		time.Sleep(refreshedTTL * 2 / 3)
		c.loadRows(ctx, loader, keys...)
	}
}

func (c Caller) followThroughLoader(ctx context.Context, loader *gorge.Loader[rowID, Record], key string) {
	time.Sleep(c.Between(0, time.Millisecond))
	if !c.Node.kind.auditor && c.Percent(20) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.Between(0, 4*time.Millisecond))
		defer cancel()
		c.hasty = true
	}
	if c.Percent(30) {
		c.loadRows(ctx, loader, append(c.names.someKeys(c.Dice, 5), key)...)
	} else {
		c.loadRows(ctx, loader, key)
	}
}

// loadRows uses Load for one key, and LoadMany for more.
func (c Caller) loadRows(ctx context.Context, loader *gorge.Loader[rowID, Record], keys ...string) {
	call := &loaderCall{source: c.source(keys[0]), ids: c.Node.rowIDs(keys...), refreshes: loader == c.Node.views.loaders.refreshing}
	call.tags = nil // a Loader's calls name none
	ctx = context.WithValue(ctx, loaderCallKey{}, call)
	r := c.begin("Load", keys[0])
	defer c.end()

	var err error
	if len(keys) == 1 {
		var got Record
		got, err = loader.Load(ctx, call.ids[0])
		c.check(ctx, r, got, err)
	} else {
		r.Method = "LoadMany"
		err = c.loadManyRows(ctx, r, loader, call.ids)
	}
	switch {
	case err == nil:
		call.isAnswered.Store(true)
		c.run.Tally.Add(loaderReads, int64(len(keys)))
	case errors.Is(err, context.DeadlineExceeded):
		c.run.Tally.Add(loaderLeavers, 1)
	}
}

func (c Caller) loadManyRows(ctx context.Context, r ledger.Read, loader *gorge.Loader[rowID, Record], ids []rowID) error {
	all, err := loader.LoadMany(ctx, ids)
	if err != nil {
		c.check(ctx, r, Record{}, err)
	}
	for _, id := range ids {
		r.Key = id.key
		if got, found := all[id]; found {
			c.check(ctx, r, got, nil)
		} else if err == nil {
			c.check(ctx, r, got, gorge.ErrNotFound)
		}
	}
	return err
}

func (c Caller) deleteRows(ctx context.Context, at Target) error {
	return c.deleteThroughLoader(ctx, at, c.names.WithParts(at.Key)...)
}

func (c Caller) deleteThroughLoader(ctx context.Context, at Target, keys ...string) error {
	return c.write(ctx, "Loader's Delete", at, ledger.Key.Scopes(keys...), func(*ledger.Write) error {
		return c.Node.views.loaders.lasting.Delete(ctx, c.Node.rowIDs(keys...)...)
	})
}
