package read

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/transport"
)

var (
	errLoadTimeout = fmt.Errorf("gorge: the loader has not returned within LoadTimeout: %w", context.DeadlineExceeded)
	errNoTurn      = fmt.Errorf("gorge: the load has waited for LoadTimeout behind WithMaxConcurrentLoads: %w", context.DeadlineExceeded)
)

// An answer is what one run of a loader returned.
type answer[T any] struct {
	// stamp was taken after the tokens were read and before the loader began.
	stamp l1.Stamp
	one   T
	many  map[string]T
	// notFound is the loader's own error, if it said that there is no such record.
	notFound error
	load     *loading.Load
	notes    loading.Notes
}

// load runs the loader for keys, when its turn has come.
func (a *attempt[T]) load(keys []*keyState[T]) (*answer[T], error) {
	load := a.newLoad(keys)
	a.offerPrevious(load, keys)
	for _, k := range keys {
		a.flight.Update(k.index, func(s *status[T]) {
			s.load = load
			s.isLoadShared = a.isMerged && len(keys) > 1
		})
	}
	if err := a.awaitTurn(load); err != nil {
		if errors.Is(err, errAbandoned) {
			a.node.Counters.LoadsCancelled.Add(1)
		}
		return nil, err
	}
	if load.PermitFrom != nil {
		defer load.PermitFrom.Release()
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
		Prepare:      a.node.askWritesUnderWay,
	}
	for i := range a.keys {
		if a.keys[i].state != done {
			load.Keys = append(load.Keys, a.keys[i].key)
		}
	}
	if load.Outer != nil {
		load.MaxStaleness = min(load.MaxStaleness, load.Outer.MaxStaleness)
	}
	switch {
	case !a.view.settings.UsesRedis:
		load.Prepare = prepareInMemory
	case !slices.ContainsFunc(keys, (*keyState[T]).mayReachRedis):
		load.Prepare = prepareInOutage
	}
	return load
}

// mayReachRedis is false if Redis has just failed to answer for the key.
func (k *keyState[T]) mayReachRedis() bool {
	return k.lookup.Err == nil || transport.IsRedisError(k.lookup.Err)
}

// awaitTurn waits until the view's limiter lets the load start. A load that waits is dropped once no caller is left.
func (a *attempt[T]) awaitTurn(load *loading.Load) error {
	if a.ctx.Err() != nil || a.view.limiter == nil {
		return context.Cause(a.ctx)
	}
	ctx, cancel := context.WithTimeoutCause(a.ctx, a.view.settings.LoadTimeout, errNoTurn)
	defer cancel()
	waited := false
	hasPermit, err := a.view.limiter.Acquire(ctx, load.Keys, func() {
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
	if hasPermit {
		load.PermitFrom = a.view.limiter
	}
	return nil
}

// runLoader accounts for the load however the loader ends: even after Goexit, deferred calls run.
func (a *attempt[T]) runLoader(load *loading.Load, keys []*keyState[T]) (got *answer[T], err error) {
	got = &answer[T]{load: load, stamp: a.node.Memory.Stamp()}
	ctx, finish := a.observeLoad(keys)
	ctx, cancel := context.WithTimeout(loading.Scope{Load: load, InBatch: len(keys) > 1}.Into(ctx), a.view.settings.LoadTimeout)
	defer cancel()
	stopWatching := a.enforceTimeout(ctx, load, keys, got.stamp)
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
		a.node.Units.CheckArgument("SetTTL", got.notes.TTL)
		// What a loader makes of an ended context, or of ErrClosed, is not to be cached. The node's end reaches a.ctx a moment late.
		//guard:closed-load-is-dropped drop arg 2 -> TestAFallbackThatCloseHasCausedIsNotStored
		err = cmp.Or(context.Cause(a.ctx), a.node.Life.Err(), err)
		finish(stats.Served{}, err)
		err = a.finishLoad(got, keys, err)
	}()
	if a.request.loadOne != nil {
		got.one, err = a.request.loadOne(ctx)
	} else {
		got.many, err = a.request.loadMany(ctx, a.shortKeys(keys))
	}
	returned = true
	return got, a.refuseMergedNotFound(len(keys), refuseNested(len(keys), err))
}

func (a *attempt[T]) observeLoad(keys []*keyState[T]) (context.Context, stats.Finish) {
	observer := a.node.Observers.Load
	if a.isRefresh {
		observer = a.node.Observers.Refresh
	}
	if a.request.loadOne != nil {
		return observer.Begin(a.ctx, keys[0].key, 1)
	}
	return observer.Begin(a.ctx, "", len(keys))
}

func (a *attempt[T]) shortKeys(keys []*keyState[T]) []string {
	short := make([]string, len(keys))
	for i, k := range keys {
		short[i] = a.view.shortKey(k.key)
	}
	return short
}

// enforceTimeout frees the leases and the callers when the loader's context ends, even if the loader ignores that.
// The attempt's goroutine is inside the loader meanwhile, and changes nothing until stop has returned.
// A loader that does notice gets a moment to return its own error, or a value of last resort.
func (a *attempt[T]) enforceTimeout(ctx context.Context, load *loading.Load, keys []*keyState[T], stamp l1.Stamp) (stop func()) {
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
		a.releaseLeases(leased, false)
	})
	return func() {
		stopAfter()
		ending.Do(func() {})
	}
}

// finishLoad counts a load that has ended with err, remembers a failure, and returns the error for its callers.
func (a *attempt[T]) finishLoad(got *answer[T], keys []*keyState[T], err error) error {
	if errors.Is(err, errs.ErrNotFound) {
		got.notFound = err
		err = nil
	}
	took := a.node.Memory.Now() - got.stamp.Time
	if err == errAbandoned { //nolint:errorlint // A loader that passes on a nested read's error has itself failed.
		a.node.Counters.LoadsCancelled.Add(1)
		a.view.countLoad(took, nil)
		return err
	}
	a.view.countLoad(took, err)
	if err != nil {
		if a.ctx.Err() == nil {
			a.noteFailure(keys, got.stamp, got.notes, err)
		}
		return err
	}
	for _, k := range keys {
		a.view.shared.failures.Forget(k.key)
	}
	return a.checkAddedTags(&got.notes)
}

func (a *attempt[T]) checkAddedTags(notes *loading.Notes) error {
	for _, tags := range notes.TagsByKey {
		if err := errs.CheckNames("tag given to AddTagsFor", "", tags, a.node.MaxKeyBytes); err != nil {
			return err
		}
	}
	return errs.CheckNames("tag given to AddTags", "", notes.Tags, a.node.MaxKeyBytes)
}
