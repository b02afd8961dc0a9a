package coord

import (
	"context"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
)

const (
	interval = 100 * time.Millisecond
	limit    = 100
)

// burst sends requests all at once, and counts those that are allowed.
func (n node) burst(t *testing.T, requests int) int64 {
	t.Helper()
	var allowed atomic.Int64
	wait := start(requests, func(int) error {
		count, _, err := n.CountRequest(t.Context(), "k", time.Hour)
		if count <= limit {
			allowed.Add(1)
		}
		return err
	})
	allAre(t, wait(), nil)
	return allowed.Load()
}

func TestIdleNodeAsksBeforeItAllowsABurst(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		redis := newFakeRedis()
		redis.latency = time.Millisecond
		a := redis.node(t, interval)
		idle := redis.node(t, interval)
		stranger := redis.node(t, interval)
		idle.burst(t, 1)
		time.Sleep(2 * interval)
		a.burst(t, limit)
		time.Sleep(2 * interval)

		redis.takeScripts()
		time.Sleep(50*interval + interval/2) // between two exchanges
		equal(t, "scripts while all are idle", redis.takeScripts(), 0)
		equal(t, "allowed by the idle node", idle.burst(t, 200), 0)
		equal(t, "scripts for the burst", redis.takeScripts(), 1)
		equal(t, "allowed by a node that had not seen the key", stranger.burst(t, 200), 1)
	})
}

func TestOneNodeIsExactAcrossRefreshes(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		redis := newFakeRedis()
		redis.latency = time.Millisecond
		n := redis.node(t, interval)
		var allowed int64
		for range 5 {
			time.Sleep(10 * interval)
			allowed += n.burst(t, 30)
		}
		equal(t, "allowed", allowed, limit)
		is(t, n.close(), nil)
		equal(t, "the total in Redis", redis.windows.live(key{"k", time.Hour}, 0).value, 150)
	})
}

func TestBusyKeyNeverWaitsForRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		redis := newFakeRedis()
		redis.latency = 3 * interval
		n := redis.node(t, interval)
		for range limit {
			began := time.Now()
			n.burst(t, 1)
			equal(t, "the time that a request took", time.Since(began), 0)
			time.Sleep(interval / 3)
		}
	})
}

func TestRequestLeavesARefreshThatHangs(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		redis := newFakeRedis()
		n := redis.node(t, interval)
		n.burst(t, 1)
		time.Sleep(10 * interval)
		redis.setSilent(true)
		ctx, cancel := context.WithTimeout(t.Context(), timeout/10)
		defer cancel()
		_, _, err := n.CountRequest(ctx, "k", time.Hour)
		is(t, err, context.DeadlineExceeded)
		_, _, err = n.CountRequest(t.Context(), "k", time.Hour)
		is(t, err, errSilent)
		is(t, err, errs.ErrUnavailable)

		redis.setSilent(false)
		time.Sleep(2 * timeout)
		equal(t, "allowed once Redis is back", n.burst(t, 1), 1)
	})
}

func TestOneShardsFailureRefusesNoOtherKeys(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		redis := newFakeRedis()
		n := redis.node(t, interval)
		request := func(key string) error {
			_, _, err := n.CountRequest(t.Context(), key, time.Hour)
			return err
		}
		redis.clustered.Store(true) // as an endpoint turns out to be, after the node has started
		redis.setSilent(true)
		is(t, request("k"), nil)
		time.Sleep(2 * timeout)
		is(t, request("k"), errSilent)
		is(t, request("new"), nil)

		redis.unsubscribed.Store(true)
		time.Sleep(2 * timeout)
		is(t, request("newer"), errSilent)

		redis.setSilent(false)
		redis.unsubscribed.Store(false)
		time.Sleep(2 * timeout)
		is(t, request("newer"), nil)
	})
}

func TestKeysBeyondTheBoundAreCountedInRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		redis := newFakeRedis()
		n := redis.node(t, time.Hour)
		n.limiter.windows.maxRows = 10
		for i := range 15 {
			count, _, err := n.CountRequest(t.Context(), strconv.Itoa(i), time.Hour)
			is(t, err, nil)
			equal(t, "the count", count, 1)
		}
		equal(t, "scripts", redis.takeScripts(), 5)
	})
}

func TestFullMemoryRefusesNewNamesAndKeepsTheOld(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		memory := newFakeRedis().memoryStore
		memory.counters.maxRows = 2
		increment := func(name string, life time.Duration) error {
			_, err := memory.Count(t.Context(), name, 1, false, life)
			return err
		}
		is(t, increment("long", time.Hour), nil)
		is(t, increment(strings.Repeat("x", 2*nameBytesPerRow), time.Hour), errFull)
		is(t, increment("brief", time.Minute), nil)
		is(t, increment("third", time.Hour), errFull)
		is(t, increment("long", time.Hour), nil)
		_, err := memory.Lock(t.Context(), TryLock, "l", format.Holder(l2.NewID()), time.Hour)
		is(t, err, nil)

		time.Sleep(time.Minute)
		is(t, increment("third", time.Hour), nil)
		equal(t, "the old counter", memory.counters.live(key{name: "long"}, memory.now()).value, 2)
	})
}
