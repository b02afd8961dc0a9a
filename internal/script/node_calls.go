package script

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gorgecache/gorge"
)

// Do begins any call that returns a value. Its name is for the messages of a failure.
func (n *Node) Do(name string, call func(context.Context) (string, error)) *Call {
	return n.script.begin(name, func(ctx context.Context) (gorge.Result[string], error) {
		value, err := call(ctx)
		return gorge.Result[string]{Value: value}, err
	})
}

// Try is Do for a call that returns only an error.
func (n *Node) Try(name string, call func(context.Context) error) *Call {
	return n.Do(name, func(ctx context.Context) (string, error) { return "", call(ctx) })
}

// Fetch has a loader that gives the value loaded.
func (n *Node) Fetch(key, loaded string, tags ...string) *Call {
	return n.FetchWith(key, Returning(loaded), tags...)
}

// FetchWith is Fetch with any loader.
func (n *Node) FetchWith(key string, load Loader, tags ...string) *Call {
	return n.script.begin("Fetch of "+key, func(ctx context.Context) (gorge.Result[string], error) {
		return n.Cache.FetchResult(ctx, key, Long, load, tags...)
	})
}

// Get is the cache's.
func (n *Node) Get(key string) *Call {
	return n.Do("Get of "+key, func(ctx context.Context) (string, error) { return n.Cache.Get(ctx, key) })
}

// Set is the cache's.
func (n *Node) Set(key, value string, tags ...string) *Call {
	return n.SetFor(Long, key, value, tags...)
}

// SetFor is Set with a TTL.
func (n *Node) SetFor(ttl time.Duration, key, value string, tags ...string) *Call {
	return n.Try("Set of "+key, func(ctx context.Context) error { return n.Cache.Set(ctx, key, value, ttl, tags...) })
}

// SetMany sets all the keys to one value.
func (n *Node) SetMany(keys []string, value string) *Call {
	return n.Try("SetMany", func(ctx context.Context) error { return n.Cache.SetMany(ctx, AllSetTo(keys, value), Long) })
}

// Add returns "true" if it wins, and else "false".
func (n *Node) Add(key, value string, tags ...string) *Call {
	return n.Do("Add of "+key, func(ctx context.Context) (string, error) {
		added, err := n.Cache.Add(ctx, key, value, Long, tags...)
		return strconv.FormatBool(added), err
	})
}

// Delete is the cache's.
func (n *Node) Delete(keys ...string) *Call {
	return n.Try(fmt.Sprint("Delete of ", keys), func(ctx context.Context) error { return n.Cache.Delete(ctx, keys...) })
}

// InvalidateTags is the cache's.
func (n *Node) InvalidateTags(tags ...string) *Call {
	return n.Try(fmt.Sprint("InvalidateTags of ", tags), func(ctx context.Context) error { return n.Cache.InvalidateTags(ctx, tags...) })
}

// DeletePrefix is the cache's.
func (n *Node) DeletePrefix(prefix string) *Call {
	return n.Try("DeletePrefix of "+prefix, func(ctx context.Context) error { return n.Cache.DeletePrefix(ctx, prefix) })
}

// Clear is the cache's.
func (n *Node) Clear() *Call { return n.Try("Clear", n.Cache.Clear) }

// Sync is the cache's.
func (n *Node) Sync() *Call { return n.Try("Sync", n.Cache.Sync) }

// Close is the cache's.
func (n *Node) Close() *Call {
	n.closing = n.Try("Close", func(context.Context) error { return n.Cache.Close() })
	return n.closing
}

// Take is the cache's.
func (n *Node) Take(key string) *Call {
	return n.Do("Take of "+key, func(ctx context.Context) (string, error) { return n.Cache.Take(ctx, key) })
}

// Append is an Update that adds suffix to the value.
func (n *Node) Append(key, suffix string) *Call {
	return n.Update(key, func(old string) (string, error) { return old + suffix, nil })
}

// Update is the cache's.
func (n *Node) Update(key string, fn func(string) (string, error)) *Call {
	return n.Do("Update of "+key, func(ctx context.Context) (string, error) { return n.Cache.Update(ctx, key, fn) })
}

// Keys returns the view's keys, with a space between them.
func (n *Node) Keys() *Call {
	return n.Do("Keys", func(ctx context.Context) (string, error) {
		var keys []string
		for key, err := range n.Cache.Keys(ctx) {
			if err != nil {
				return "", err
			}
			keys = append(keys, key)
		}
		return strings.Join(keys, " "), nil
	})
}
