package read_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestMain(m *testing.M) { script.Main(m) }

// blocked returns a loader that returns value once release is closed.
func blocked(value string, release <-chan struct{}) script.Loader {
	return func(context.Context) (string, error) {
		<-release
		return value, nil
	}
}

// answer is a FetchResult's two results, in a form that can be compared.
type answer struct {
	value  string
	source gorge.Source
	stale  bool
	err    error
}

func answerOf(r gorge.Result[string], err error) answer {
	return answer{r.Value, r.Source, r.Stale, err}
}

func fromL1(value string) answer     { return answer{value: value, source: gorge.SourceL1} }
func fromLoader(value string) answer { return answer{value: value, source: gorge.SourceLoader} }

func async(ctx context.Context, c *gorge.Cache[string], load script.Loader, tags ...string) <-chan answer {
	done := make(chan answer, 1)
	go func() { done <- answerOf(c.FetchResult(ctx, "k", 0, load, tags...)) }()
	return done
}

// writes are the invalidations that cover the key "k" with the tag "t".
var writes = map[string]func(context.Context, *gorge.Node) error{
	"Delete":         func(ctx context.Context, n *gorge.Node) error { return n.Delete(ctx, "k") },
	"InvalidateTags": func(ctx context.Context, n *gorge.Node) error { return n.InvalidateTags(ctx, "t") },
	"DeletePrefix":   func(ctx context.Context, n *gorge.Node) error { return n.DeletePrefix(ctx, "k") },
	"Clear":          func(ctx context.Context, n *gorge.Node) error { return n.Clear(ctx) },
}

// cached returns key's value, or "" for a miss.
func cached(tb testing.TB, c *gorge.Cache[string], key string) string {
	tb.Helper()
	value, err := c.Get(tb.Context(), key)
	if !errors.Is(err, gorge.ErrMiss) {
		expect.NoError(tb, err)
	}
	return value
}

func view(tb testing.TB, node *gorge.Node, opts ...gorge.Option) *gorge.Cache[string] {
	tb.Helper()
	c, err := gorge.For[string](node, opts...)
	expect.NoError(tb, err)
	return c
}

// fetchAsync is async for any key.
func fetchAsync(ctx context.Context, c *gorge.Cache[string], key string, load script.Loader) <-chan answer {
	done := make(chan answer, 1)
	go func() { done <- answerOf(c.FetchResult(ctx, key, 0, load)) }()
	return done
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// brief is a TTL or a timeout that a script lets run out.
const brief = 50 * time.Millisecond

// polling makes a waiter look again by itself, as well as when it is woken.
var polling = gorge.WithLockSleep(20 * time.Millisecond)

// from returns a loader that builds its value from another key.
func from(n *script.Node, key string, load script.Loader, tags ...string) script.Loader {
	return func(ctx context.Context) (string, error) {
		part, err := n.Cache.Fetch(ctx, key, script.Long, load, tags...)
		return "<" + part + ">", err
	}
}

// refuseAll has Redis answer the node as it does while it restarts.
func refuseAll(n *script.Node) (heal func()) { return n.Reject(script.AnyKey(), "LOADING not yet") }

// fetchStoppedAt returns a node's option, and a Fetch of "k" that stops at the gate once it has missed L1.
func fetchStoppedAt(gate *script.Gate) (gorge.Option, func(n *script.Node, loaded string) *script.Call) {
	type marked struct{}
	observer := script.Observer(func(ctx context.Context, event gorge.Event) {
		if event.Op == gorge.OpFetch && ctx.Value(marked{}) != nil {
			gate.Enter()
		}
	})
	return gorge.WithObserver(observer), func(n *script.Node, loaded string) *script.Call {
		return n.Do("the stopped Fetch", func(ctx context.Context) (string, error) {
			return n.Cache.Fetch(context.WithValue(ctx, marked{}, true), "k", script.Long, script.Returning(loaded))
		})
	}
}
