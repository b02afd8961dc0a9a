package script

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/memredis"
)

// ttl outlasts a script.
const ttl = time.Hour

// A Node is one replica. Each of its calls begins at once, and runs as far as it can.
type Node struct {
	// Cache is for what has no step of its own. Use it through Do.
	Cache  *gorge.Cache[string]
	script *Script
	link   *memredis.Link
	log    logBuffer

	mu    sync.Mutex
	holds []*Hold
}

// Node starts a replica that has subscribed. Its log is kept for Logged.
func (s *Script) Node(opts ...gorge.Option) *Node {
	s.t.Helper()
	n := &Node{script: s}
	n.link = s.redis.Link(n.route)
	client := redis.NewClient(n.link.Options())
	var err error
	n.Cache, err = gorge.New[string](client, append([]gorge.Option{gorge.WithLogger(slog.New(slog.NewTextHandler(&n.log, nil)))}, opts...)...)
	if err != nil {
		s.t.Fatal(errors.Join(err, client.Close()))
	}
	s.t.Cleanup(func() {
		n.link.Cut()
		_ = n.Cache.Close() // a script may end with writes that wait for replay
		_ = client.Close()
	})
	synctest.Wait()
	return n
}

// Cut keeps the node from Redis until heal is called.
func (n *Node) Cut() (heal func()) {
	defer synctest.Wait()
	return n.link.Cut()
}

// Close is the cache's.
func (n *Node) Close() *Call {
	return n.write("Close", func(context.Context) error { return n.Cache.Close() })
}

// Logged expects so many lines of the node's log to hold text.
func (n *Node) Logged(text string, want int) {
	n.script.t.Helper()
	n.log.mu.Lock()
	defer n.log.mu.Unlock()
	if got := strings.Count(n.log.text.String(), text); got != want {
		n.script.t.Fatalf("the log has %q %d times, want %d:\n%s", text, got, want, &n.log.text)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

// Repaired expects the node's counts of losses, and of the names that it has repaired.
func (n *Node) Repaired(losses, names uint64) {
	n.script.t.Helper()
	if stats := n.Cache.Stats(); stats.RedisLosses != losses || stats.WritesRepaired != names {
		n.script.t.Fatalf("the node counts %d losses and %d repairs, want %d and %d", stats.RedisLosses, stats.WritesRepaired, losses, names)
	}
}

// Do begins any call. Its name is for the messages of a failure.
func (n *Node) Do(name string, call func(context.Context) (string, error)) *Call {
	c := &Call{t: n.script.t, name: name, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.value, c.err = call(c.t.Context())
	}()
	synctest.Wait()
	return c
}

func (n *Node) write(name string, call func(context.Context) error) *Call {
	return n.Do(name, func(ctx context.Context) (string, error) { return "", call(ctx) })
}

// Fetch has a loader that gives the value loaded.
func (n *Node) Fetch(key, loaded string, tags ...string) *Call {
	return n.Do("Fetch of "+key, func(ctx context.Context) (string, error) {
		return n.Cache.Fetch(ctx, key, ttl, func(context.Context) (string, error) { return loaded, nil }, tags...)
	})
}

// Get is the cache's.
func (n *Node) Get(key string) *Call {
	return n.Do("Get of "+key, func(ctx context.Context) (string, error) { return n.Cache.Get(ctx, key) })
}

// Set is the cache's.
func (n *Node) Set(key, value string, tags ...string) *Call {
	return n.write("Set of "+key, func(ctx context.Context) error { return n.Cache.Set(ctx, key, value, ttl, tags...) })
}

// Add returns "true" if it wins, and else "false".
func (n *Node) Add(key, value string, tags ...string) *Call {
	return n.Do("Add of "+key, func(ctx context.Context) (string, error) {
		added, err := n.Cache.Add(ctx, key, value, ttl, tags...)
		return strconv.FormatBool(added), err
	})
}

// Delete is the cache's.
func (n *Node) Delete(keys ...string) *Call {
	return n.write(fmt.Sprint("Delete of ", keys), func(ctx context.Context) error { return n.Cache.Delete(ctx, keys...) })
}

// InvalidateTags is the cache's.
func (n *Node) InvalidateTags(tags ...string) *Call {
	return n.write(fmt.Sprint("InvalidateTags of ", tags), func(ctx context.Context) error { return n.Cache.InvalidateTags(ctx, tags...) })
}

// DeletePrefix is the cache's.
func (n *Node) DeletePrefix(prefix string) *Call {
	return n.write("DeletePrefix of "+prefix, func(ctx context.Context) error { return n.Cache.DeletePrefix(ctx, prefix) })
}

// Clear is the cache's.
func (n *Node) Clear() *Call { return n.write("Clear", n.Cache.Clear) }

// Sync is the cache's.
func (n *Node) Sync() *Call { return n.write("Sync", n.Cache.Sync) }
