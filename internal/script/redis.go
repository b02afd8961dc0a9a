package script

import (
	"slices"
	"strings"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/memredis"
)

// Namespace is that of every node. The name of each Redis key begins with it.
const Namespace = "script"

// Channel carries the nodes' messages.
const Channel = Namespace + ":c#{" + Namespace + "/0}"

// These are parts of the names of Redis keys.
const (
	Markers = ":m#"
	Clocks  = ":k#"
	Records = ":w#"
)

// Entry is the name of the Redis key that holds a key's entry.
func Entry(key string) string { return Namespace + ":e#" + key }

// Tag is the name of the Redis key that holds a tag's token.
func Tag(tag string) string { return Namespace + ":t#" + tag }

// Redis returns a client that goes around Gorge, and that no fault reaches.
func (s *Script) Redis() *redis.Client {
	if s.client == nil {
		s.client = redis.NewClient(s.redis.Link(nil).Options())
		s.t.Cleanup(func() { expect.NoError(s.t, s.client.Close()) })
	}
	return s.client
}

// Keys returns the Redis keys that have part in their names.
func (s *Script) Keys(part string) []string {
	return slices.DeleteFunc(s.redis.Keys(), func(key string) bool { return !strings.Contains(key, part) })
}

// Exists reports whether Redis has a key of that very name.
func (s *Script) Exists(name string) bool { return slices.Contains(s.redis.Keys(), name) }

// TTL returns how long Redis will keep one of its keys: -1 for ever, or -2 if it is not there.
func (s *Script) TTL(name string) time.Duration {
	s.t.Helper()
	left, err := s.Redis().PTTL(s.t.Context(), name).Result()
	expect.NoError(s.t, err)
	return left
}

// Evict removes the Redis keys that have one of parts in their names. It fails the test if there is none.
func (s *Script) Evict(parts ...string) {
	s.t.Helper()
	for _, part := range parts {
		keys := s.Keys(part)
		if len(keys) == 0 {
			s.t.Fatalf("there is no key with %q to evict", part)
		}
		for _, key := range keys {
			s.redis.Evict(key)
		}
	}
}

// Snapshot copies Redis's data. After restore, a server that has only those takes its place, as after a crash or a failover.
func (s *Script) Snapshot() (restore func()) {
	data := s.redis.Snapshot()
	return func() {
		s.redis.Restart(data)
		synctest.Wait()
	}
}

// QuietSnapshot is Snapshot, but restore breaks no connection, as behind a proxy. So the nodes get no hint of it.
func (s *Script) QuietSnapshot() (restore func()) {
	data := s.redis.Snapshot()
	return func() { s.redis.Restore(data) }
}

// RestartEmpty replaces Redis by a server that has no data.
func (s *Script) RestartEmpty() {
	s.redis.Restart(memredis.Snapshot{})
	synctest.Wait()
}

// ScanInPagesOf bounds the keys that one SCAN looks at. Call it before the first node starts.
func (s *Script) ScanInPagesOf(keys int) { s.redis.PageSize = keys }
