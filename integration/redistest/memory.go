package redistest

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
)

// LimitMemory makes the server full: it sets maxmemory to what the server uses now, under the given maxmemory-policy.
// Another goroutine calls evicted with each key that the server evicts, a little after the eviction.
//
// The result restores the settings, and returns once evicted has heard of every key. The server must run until then.
func (s *Server) LimitMemory(t testing.TB, policy string, evicted func(key string)) (lift func()) {
	t.Helper()
	s.d.requirePrivate(t)
	ctx := context.Background()
	saved, err := s.admin.ConfigGet(ctx, "maxmemory*").Result()
	must(t, err)
	stopWatching := s.watchEvictions(t, evicted)

	fields, err := s.info(ctx)
	must(t, err)
	limit := fields.number("used_memory") - fields.number("mem_not_counted_for_evict")
	must(t, s.setMaxMemory(ctx, strconv.FormatInt(limit, 10), policy))
	return func() {
		t.Helper()
		must(t, s.setMaxMemory(ctx, saved["maxmemory"], saved["maxmemory-policy"]))
		stopWatching()
	}
}

// watchEvictions passes on the server's notices of eviction. The server must evict nothing while it starts or stops.
// Pub/sub can lose a notice, so stop fails the test unless there were as many as the server has counted.
func (s *Server) watchEvictions(t testing.TB, evicted func(key string)) (stop func()) {
	t.Helper()
	const setting = "notify-keyspace-events"
	ctx := context.Background()
	saved, err := s.admin.ConfigGet(ctx, setting).Result()
	must(t, err)
	before, err := s.info(ctx)
	must(t, err)

	notices := s.subscribe(t, "__keyevent@0__:evicted")
	must(t, s.admin.ConfigSet(ctx, setting, saved[setting]+"Ee").Err())
	var heard atomic.Int64
	go func() {
		for {
			notice, err := notices.ReceiveMessage(ctx)
			if err != nil {
				return
			}
			evicted(notice.Payload)
			heard.Add(1)
		}
	}()

	return func() {
		t.Helper()
		after, err := s.info(ctx)
		must(t, err)
		counted := after.number("evicted_keys") - before.number("evicted_keys")
		do(t, func(ctx context.Context) error {
			return poll(ctx, func() error {
				if n := heard.Load(); n != counted {
					return fmt.Errorf("%s has evicted %d keys, and told of %d", s.Addr(), counted, n)
				}
				return nil
			})
		})
		must(t, notices.Close())
		must(t, s.admin.ConfigSet(ctx, setting, saved[setting]).Err())
	}
}

// subscribe returns once the server has confirmed the subscription. It ends with the test, if not before.
func (s *Server) subscribe(t testing.TB, channel string) *redis.PubSub {
	t.Helper()
	subscription := s.admin.Subscribe(context.Background(), channel)
	t.Cleanup(func() { _ = subscription.Close() }) // fails if it has been closed
	_, err := subscription.ReceiveTimeout(context.Background(), patience)
	must(t, err)
	return subscription
}
