package read

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/transport"
)

var (
	errLoadTimeout = fmt.Errorf("gorge: the loader has not returned within LoadTimeout: %w", context.DeadlineExceeded)
	errNoTurn      = fmt.Errorf("gorge: the load has waited for LoadTimeout behind WithMaxConcurrentLoads: %w", context.DeadlineExceeded)
)

// An answer is what one run of a loader brought.
type answer[T any] struct {
	// stamp was taken after the tokens were read and before the loader began.
	stamp l1.Stamp
	one   T
	many  map[string]T
	// notFound is the loader's own error, if it said that there is no such record.
	notFound error
	notes    loading.Notes
}

// load runs the loader for keys, when its turn has come, and keeps their leases meanwhile.
func (a *attempt[T]) load(keys []*keyState[T]) (*answer[T], error) {
	defer a.renew(a.leased(keys)).stop()
	load := a.newLoad(keys)
	if err := a.awaitTurn(load); err != nil {
		if errors.Is(err, errAbandoned) {
			a.node.Counters.LoadsCancelled.Add(1)
		}
		return nil, err
	}
	if load.PlaceIn != nil {
		defer load.PlaceIn.Leave()
	}
	return a.runLoader(load, keys)
}

func (a *attempt[T]) newLoad(keys []*keyState[T]) *loading.Load {
	load := &loading.Load{
		Graph:        &a.node.loads,
		Outer:        a.caller.load,
		Tags:         a.request.tags,
		MaxStaleness: a.view.settings.MaxStaleness,
		InheritsTags: a.view.settings.InheritedTags,
		Prepare:      a.node.prepareLoad,
	}
	for i := range a.keys {
		if a.keys[i].state != done {
			load.Keys = append(load.Keys, a.keys[i].key())
		}
	}
	if a.flight.Info.way == withoutRedis || !slices.ContainsFunc(keys, (*keyState[T]).mayReachRedis) {
		load.Prepare = prepareInOutage
	}
	return load
}

// mayReachRedis is false if Redis has just failed to answer for the key.
func (k *keyState[T]) mayReachRedis() bool {
	return k.reading.Err == nil || transport.Replied(k.reading.Err)
}

// prepareLoad asks Redis which writes are under way, before a loader first reads the cache.
//
// A write of many entries is not one step. It may have removed the outer entry, and be yet to remove the
// one that the loader is about to read. A write that begins after this question removes the load's token.
func (n *Node) prepareLoad(ctx context.Context) (*loading.Preparation, error) {
	var underWay l2.UnderWay
	var err error
	if n.Store != nil {
		underWay, err = n.Store.WritesUnderWay(ctx)
	}
	if err != nil && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return &loading.Preparation{LastFlight: flight.Newest(), Outage: err != nil, BeingRemoved: underWay.Covers}, nil
}

func prepareInOutage(context.Context) (*loading.Preparation, error) {
	return &loading.Preparation{LastFlight: flight.Newest(), Outage: true, BeingRemoved: l2.UnderWay{}.Covers}, nil
}

// awaitTurn waits until the view's limiter lets the load start. A load that waits is dropped once no caller is left.
func (a *attempt[T]) awaitTurn(load *loading.Load) error {
	if a.ctx.Err() != nil || a.view.limiter == nil {
		return context.Cause(a.ctx)
	}
	ctx, cancel := context.WithTimeoutCause(a.ctx, a.view.settings.LoadTimeout, errNoTurn)
	defer cancel()
	waited := false
	hasPlace, err := a.view.limiter.Enter(ctx, load.Keys, func() {
		waited = true
		a.node.Counters.LoadsWaiting.Add(1)
		a.flight.RequireCallers(true)
	})
	if waited {
		a.flight.RequireCallers(false)
		a.node.Counters.LoadsWaiting.Add(-1)
	}
	if err != nil {
		return context.Cause(ctx)
	}
	if hasPlace {
		load.PlaceIn = a.view.limiter
	}
	return nil
}

// runLoader accounts for the load however the loader ends: even after Goexit, deferred calls run.
func (a *attempt[T]) runLoader(load *loading.Load, keys []*keyState[T]) (got *answer[T], err error) {
	got = &answer[T]{stamp: a.node.Memory.Stamp()}
	ctx, observed := a.observeLoad(keys)
	ctx, cancel := context.WithTimeout(loading.Scope{Load: load}.Into(ctx), a.view.settings.LoadTimeout)
	defer cancel()
	stopWatching := a.watch(ctx, load, keys, got.stamp)
	a.node.Counters.LoadsRunning.Add(1)

	returned := false
	defer func() {
		if cause := recover(); cause != nil {
			// The cause is not wrapped, so that a panic is never taken for ErrNotFound.
			err = fmt.Errorf("gorge: the loader panicked: %v\n\n%s", cause, debug.Stack())
		} else if !returned {
			err = fmt.Errorf("gorge: the loader called runtime.Goexit\n\n%s", debug.Stack())
			a.unfinishedErr = err
		}
		stopWatching()
		load.End()
		a.node.Counters.LoadsRunning.Add(-1)
		got.notes = load.Notes()
		if a.ctx.Err() != nil {
			err = context.Cause(a.ctx) // what a loader makes of an ended context is not to be cached
		}
		observed(Outcome{Err: err})
		err = a.judge(got, keys, err)
	}()
	if a.request.loadOne != nil {
		got.one, err = a.request.loadOne(ctx)
	} else {
		got.many, err = a.request.loadMany(ctx, a.shortKeys(keys))
	}
	returned = true
	return got, err
}

func (a *attempt[T]) observeLoad(keys []*keyState[T]) (context.Context, func(Outcome)) {
	op := OpLoad
	if a.refreshing {
		op = OpRefresh
	}
	if a.request.loadOne != nil {
		return a.node.observe(a.ctx, op, keys[0].key(), 1)
	}
	return a.node.observe(a.ctx, op, "", len(keys))
}

func (a *attempt[T]) shortKeys(keys []*keyState[T]) []string {
	short := make([]string, len(keys))
	for i, k := range keys {
		short[i] = a.view.shortKey(k.key())
	}
	return short
}

// watch frees the leases and the callers when the loader's context ends, whether or not the loader heeds it.
// A loader that does heed it gets a moment to return its own error, or a value of last resort.
func (a *attempt[T]) watch(ctx context.Context, load *loading.Load, keys []*keyState[T], stamp l1.Stamp) (stop func()) {
	const maxGrace = 100 * time.Millisecond
	leased := a.leased(keys)
	// Either the loader returns or it is given up, never both.
	var ending sync.Once
	stopAfter := context.AfterFunc(ctx, func() {
		time.AfterFunc(min(a.view.settings.LoadTimeout/20, maxGrace), func() {
			ending.Do(func() {
				load.End()
				if a.ctx.Err() == nil {
					a.noteFailure(keys, stamp, load.Notes(), errLoadTimeout)
				}
				a.abort(errLoadTimeout)
			})
		})
		//guard:release-on-timeout skip -> TestLoadTimeoutFreesTheKey/peer
		a.release(leased, false)
	})
	return func() {
		stopAfter()
		ending.Do(func() {})
	}
}

// judge counts a load that has ended with err, and returns the error for its callers.
func (a *attempt[T]) judge(got *answer[T], keys []*keyState[T], err error) error {
	if errors.Is(err, errs.ErrNotFound) {
		got.notFound = err
		err = nil
	}
	took := a.node.Memory.Now() - got.stamp.Time
	if err == errAbandoned { //nolint:errorlint // A loader that passes on a nested read's error has itself failed.
		a.node.Counters.LoadsCancelled.Add(1)
		a.node.countLoad(took, nil)
		return err
	}
	a.node.countLoad(took, err)
	if err != nil {
		if a.ctx.Err() == nil {
			a.noteFailure(keys, got.stamp, got.notes, err)
		}
		return err
	}
	for _, k := range keys {
		a.view.form.failures.Forget(k.key())
	}
	return a.checkAddedTags(&got.notes)
}

// noteFailure remembers a failed load, if this view would act on that.
func (a *attempt[T]) noteFailure(keys []*keyState[T], stamp l1.Stamp, notes loading.Notes, err error) {
	failure := loading.Failure{Err: err, Stamp: stamp, At: a.node.Memory.Now()}
	tags := slices.Concat(a.request.tags, notes.Tags)
	for _, k := range keys {
		if k.state == loadingPrivate || a.view.settings.LoadBackoff == 0 && k.standIn == nil && !a.refreshing {
			continue
		}
		own := notes.TagsByKey[a.view.shortKey(k.key())]
		if k.standIn != nil {
			own = slices.Concat(own, k.standIn.record.Tags)
		}
		failure.Tags = append(slices.Clip(tags), own...)
		a.view.form.failures.Add(k.key(), failure)
	}
}

func (a *attempt[T]) checkAddedTags(notes *loading.Notes) error {
	for _, tags := range notes.TagsByKey {
		if err := errs.CheckNames("tag given to AddTagsFor", "", tags, a.node.MaxKeyBytes); err != nil {
			return err
		}
	}
	return errs.CheckNames("tag given to AddTags", "", notes.Tags, a.node.MaxKeyBytes)
}
