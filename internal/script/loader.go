package script

import (
	"context"
	"errors"

	"github.com/gorgecache/gorge"
)

// A Loader is what Fetch takes.
type Loader = func(context.Context) (string, error)

// ErrSource is an error for loaders to fail with.
var ErrSource = errors.New("the source is down")

// Returning is a loader whose source holds value.
func Returning(value string) Loader {
	return func(context.Context) (string, error) { return value, nil }
}

// Failing is a loader that fails.
func Failing(err error) Loader {
	return func(context.Context) (string, error) { return "", err }
}

// AddingTag adds a tag to the entry, and then runs load.
func AddingTag(tag string, load Loader) Loader {
	return func(ctx context.Context) (string, error) {
		gorge.AddTags(ctx, tag)
		return load(ctx)
	}
}

// Uncached runs load, and asks that its value be not cached.
func Uncached(load Loader) Loader {
	return func(ctx context.Context) (string, error) {
		gorge.SetTTL(ctx, 0)
		return load(ctx)
	}
}
