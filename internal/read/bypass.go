package read

import (
	"context"
	"errors"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/stats"
)

// bypass runs a loader for a read that is to leave the cache alone. Inside another loader, that one still learns its tags.
func (v *View[T]) bypass(ctx context.Context, outer *loading.Load, keys int, tags []string, load func(context.Context)) {
	var inner *loading.Load
	if outer != nil {
		inner = &loading.Load{Graph: &v.node.loads, Tags: OwnTags(tags)}
		defer func() {
			inner.End()
			outer.NoteTags(inner.Graph, inner.OwnTags(), nil)
			outer.NoteLoad(inner)
		}()
	}
	load(loading.Scope{Load: inner, Bypass: true, InBypassedLoader: true, InBatch: keys > 1}.Into(ctx))
}

func (v *View[T]) bypassOne(ctx context.Context, outer *loading.Load, load func(context.Context) (T, error), tags []string) (value T, _ stats.Served, err error) {
	v.bypass(ctx, outer, 1, tags, func(ctx context.Context) { value, err = load(ctx) })
	if err != nil {
		var zero T
		return zero, stats.Served{}, err
	}
	return value, stats.Served{From: stats.Loader}, nil
}

func (v *View[T]) bypassMany(ctx context.Context, outer *loading.Load, keys []string, req request[T]) (map[string]T, error) {
	found := make(map[string]T, len(keys))
	if len(keys) == 0 {
		return found, nil
	}
	var loaded map[string]T
	var err error
	v.bypass(ctx, outer, len(keys), req.tags, func(ctx context.Context) { loaded, err = req.loadMany(ctx, slices.Clone(keys)) })
	switch err = refuseNested(len(keys), err); {
	case errors.Is(err, errs.ErrNotFound):
		return found, nil
	case err != nil:
		return nil, err
	}
	for _, key := range keys {
		if value, isLoaded := loaded[key]; isLoaded {
			found[key] = value
		}
	}
	return found, nil
}
