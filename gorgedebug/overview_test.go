package gorgedebug_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestEachViewIsCountedAndDrawn(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := newFleet(t)
		node := fleet.Node()
		h := gorgedebug.Handler(node)
		get(t, h, "/").says("views", "no views yet")
		users := viewOf(t, node, gorge.WithName("users"))
		viewOf(t, node, gorge.WithName("idle"))
		fetch(t, viewOf(t, fleet.Node()), "theirs")
		fetch(t, users, "theirs")
		slow := func(context.Context) (string, error) {
			time.Sleep(40 * time.Millisecond)
			return secret, nil
		}
		for i := range 9 {
			expect.NoError(t, expect.ErrOf(users.Fetch(t.Context(), strconv.Itoa(i%2), time.Hour, slow)))
		}

		p := get(t, h, "/")
		p.says("health", "Healthy", "hears its peers")
		p.says("totals", "Hit ratio 80.0% of 10 reads", "Time in the source 80 ms 2 loads, 0 failed", "3 items")
		p.says("views", "users 10 L1 70.0% Redis 10.0% miss 20.0% 2 80 ms, 40 ms each no checks", "idle 0 no reads")
		expect.Equal(t, strings.Count(p.source, `<rect class="l2" x="70.00" y="0.00" width="10.00"`), 2) // the total's and the view's
	})
}

func TestChartsAndRecentCountsMoveOn(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := nodeWithoutRedis(t)
		view := viewOf(t, node)
		h := gorgedebug.Handler(node)
		for range 30 {
			fetch(t, view, "k")
		}
		time.Sleep(time.Minute + time.Second)
		p := get(t, h, "/?period=recent")
		p.says("totals", "of 30 reads")
		p.says("charts", "00:00:15 UTC: 2/s", "00:00:30 UTC: 0/s")

		time.Sleep(time.Hour)
		fetch(t, view, "k")
		get(t, h, "/").says("totals", "of 31 reads")
		p = get(t, h, "/?period=recent")
		p.says("totals", "of 1 read")
		expect.Equal(t, strings.Count(p.source, "<g>"), 2*60)
	})
}

func TestHealthFollowsAnOutage(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := newFleet(t)
		node := fleet.Node()
		h := gorgedebug.Handler(node)
		end := fleet.Outage()
		for range 20 {
			expect.Error(t, node.Delete(t.Context(), "k"), gorge.ErrUnavailable)
		}
		time.Sleep(10 * time.Second)
		get(t, h, "/").says("health", "Unhealthy", "not heard its peers for 10 s", "stopped calling 1 Redis master", "yet to confirm 1 write")

		end()
		fleet.Settle()
		get(t, h, "/").says("health", "Needs attention", "to Redis failed in the last minute")
		time.Sleep(90 * time.Second)
		get(t, h, "/").says("health", "Healthy")
	})
}

func TestHealthNamesTheViewAndForgetsInTime(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := nodeWithoutRedis(t)
		h := gorgedebug.Handler(node)
		fetch(t, viewOf(t, node, gorge.WithName("users")), "user")
		errDown := errors.New("down")
		fail := func(context.Context) (string, error) { return "", errDown }
		expect.Error(t, expect.ErrOf(viewOf(t, node, gorge.WithName("stock")).Fetch(t.Context(), "k", 0, fail)), errDown)
		prices := access.Of(node).Debug.Counters.Views.Named("prices")
		prices.AuditChecks.Add(1200)
		prices.AuditMismatches.Add(2)

		p := get(t, h, "/")
		p.says("health", "Needs attention", "1 of 1 load failed in the last minute, in stock.", "2 wrong values in the last 15 min, in prices.")
		p.says("views", "prices", "2 in 1,200 checks")
		time.Sleep(2 * time.Minute)
		get(t, h, "/").says("health", "Needs attention The audit found")
		time.Sleep(14 * time.Minute)
		get(t, h, "/").says("health", "Healthy", "no Redis")
	})
}

func TestHealthNamesTheSwitches(t *testing.T) {
	node := nodeWithoutRedis(t, gorge.WithCacheDeleteDisabled(true), gorge.WithCacheReadDisabled(true), gorge.WithL1Disabled(true))
	h := gorgedebug.Handler(node)
	p := get(t, h, "/")
	p.says("health", "Needs attention", "WithCacheDeleteDisabled", "WithCacheReadDisabled")
	p.says("totals", "L1 now Off")
	explain(t, h, "k").says("verdict", "calls its loader", "WithCacheReadDisabled")
}

func TestRankings(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := newFleet(t)
		node, peer := fleet.Node(), fleet.Node()
		h := gorgedebug.Handler(node, gorgedebug.WithNames())
		users, uncached := viewOf(t, node, gorge.WithKeyPrefix("user:")), viewOf(t, node, gorge.WithL1Disabled(true))
		long := strings.Repeat("x", 300)
		for range 3 {
			fetch(t, users, "1")
			fetch(t, users, "1")
			fetch(t, uncached, "far")
			expect.NoError(t, peer.InvalidateTags(t.Context(), "team"))
		}
		expect.Error(t, expect.ErrOf(users.Get(t.Context(), long)), gorge.ErrMiss)
		expect.NoError(t, node.Delete(t.Context(), "team"))
		fleet.Settle()

		p := get(t, h, "/")
		p.says("busiest", "user:1 6 far 3 key user:"+long[:251]+" … 1")
		p.says("invalidated", "tag team 3 team 1")
	})
}
