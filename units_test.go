package gorge_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

const unitWarning = "a number without a unit"

func TestAnOptionWithoutAUnitIsLoggedOnce(t *testing.T) {
	type option = func(time.Duration) gorge.Option
	nodeOptions := map[string]option{
		"WithMaxStaleness": gorge.WithMaxStaleness, "WithRedisTimeout": gorge.WithRedisTimeout, "WithLockTTL": gorge.WithLockTTL,
		"WithLockSleep": gorge.WithLockSleep, "WithCircuitBreakerTimeout": gorge.WithCircuitBreakerTimeout, "WithRateLimitSync": gorge.WithRateLimitSync,
	}
	viewOptions := map[string]option{
		"WithDefaultTTL": gorge.WithDefaultTTL, "WithL1TTL": gorge.WithL1TTL, "WithNegativeCacheTTL": gorge.WithNegativeCacheTTL,
		"WithLoadTimeout": gorge.WithLoadTimeout, "WithLoadBackoff": gorge.WithLoadBackoff, "WithStaleTTL": gorge.WithStaleTTL,
		"WithStaleIfError": gorge.WithStaleIfError, "WithSoftTimeout": gorge.WithSoftTimeout,
	}
	mayBeMicroseconds := []string{"WithLockSleep", "WithRateLimitSync", "WithSoftTimeout"}
	script.Run(t, func(s *script.Script) {
		for _, options := range []map[string]option{nodeOptions, viewOptions} {
			for name, with := range options {
				s.LocalNode(with(30_000)).Logged("where="+name, 1)
				s.LocalNode(with(time.Millisecond)).Logged(unitWarning, 0)
				if slices.Contains(mayBeMicroseconds, name) {
					s.LocalNode(with(200*time.Microsecond)).Logged(unitWarning, 0)
				} else {
					s.LocalNode(with(200*time.Microsecond)).Logged(unitWarning, 1)
				}
			}
		}
		for name, with := range viewOptions {
			n := s.LocalNode()
			n.View(gorge.WithKeyPrefix("a:"), with(60))
			n.View(gorge.WithKeyPrefix("b:"), with(60))
			n.Logged("where="+name, 1)
		}
	})
}

// callsWithADuration lists every call that takes one. Their errors do not matter here.
func callsWithADuration(ctx context.Context, c *gorge.Cache[string]) map[string]func(key string, d time.Duration) error {
	load := func(context.Context) (string, error) { return "v", nil }
	loadMany := func(context.Context, []string) (map[string]string, error) { return map[string]string{}, nil }
	return map[string]func(string, time.Duration) error{
		"Fetch":          func(k string, d time.Duration) error { return expect.ErrOf(c.Fetch(ctx, k, d, load)) },
		"FetchResult":    func(k string, d time.Duration) error { return expect.ErrOf(c.FetchResult(ctx, k, d, load)) },
		"FetchMany":      func(k string, d time.Duration) error { return expect.ErrOf(c.FetchMany(ctx, []string{k}, d, loadMany)) },
		"Set":            func(k string, d time.Duration) error { return c.Set(ctx, k, "v", d) },
		"SetMany":        func(k string, d time.Duration) error { return c.SetMany(ctx, map[string]string{k: "v"}, d) },
		"Add":            func(k string, d time.Duration) error { return expect.ErrOf(c.Add(ctx, k, "v", d)) },
		"Touch":          func(k string, d time.Duration) error { return c.Touch(ctx, k, d) },
		"Increment":      func(k string, d time.Duration) error { return expect.ErrOf(c.Increment(ctx, k, 1, d)) },
		"Decrement":      func(k string, d time.Duration) error { return expect.ErrOf(c.Decrement(ctx, k, 1, d)) },
		"RateLimit":      func(k string, d time.Duration) error { return expect.ErrOf(c.RateLimit(ctx, k, 1, d)) },
		"ResetRateLimit": func(k string, d time.Duration) error { return c.ResetRateLimit(ctx, k, d) },
		"TryLock":        func(k string, d time.Duration) error { return expect.ErrOf(c.TryLock(ctx, k, d)) },
		"Lock":           func(k string, d time.Duration) error { return expect.ErrOf(c.Lock(ctx, k, d)) },
		"RunLocked": func(k string, d time.Duration) error {
			return c.RunLocked(ctx, k, d, func(context.Context) error { return nil })
		},
		"Extend": func(k string, d time.Duration) error {
			lock, err := c.TryLock(ctx, k, time.Hour)
			if err != nil {
				return err
			}
			return lock.Extend(ctx, d)
		},
		"SetTTL": func(k string, d time.Duration) error {
			return expect.ErrOf(c.Fetch(ctx, k, time.Hour, func(ctx context.Context) (string, error) {
				gorge.SetTTL(ctx, d)
				return "v", nil
			}))
		},
	}
}

func TestAnArgumentWithoutAUnitIsLoggedOnce(t *testing.T) {
	for name := range callsWithADuration(t.Context(), nil) {
		script.RunAs(t, name, func(s *script.Script) {
			for _, n := range []*script.Node{s.LocalNode(), s.Node()} {
				call := callsWithADuration(s.T().Context(), n.Cache)[name]
				_ = call("secret1", time.Millisecond)
				_ = call("secret2", 437_219) // as from time.Until
				n.Logged(unitWarning, 0)
				s.Pass(time.Second)
				_ = call("secret3", 86400)
				n.Logged(unitWarning, 1)
				s.Pass(time.Second)
				_ = call("secret4", 60)
				n.Logged(unitWarning, 1)
				n.Logged("secret", 0)
			}
		})
	}
}

func TestTimeUntilCloseToItsEndIsNotLogged(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		n := s.LocalNode()
		for end := time.Now().Add(2 * time.Millisecond); time.Until(end) > 0; time.Sleep(1010) {
			left := time.Until(end)
			n.SetFor(left, "a", "v").Succeeds()
			n.SetFor(left, "b", "v").Succeeds()
		}
		n.Logged(unitWarning, 0)

		// A number that is not round gives itself away by coming back.
		for range 2 {
			s.Pass(time.Second)
			n.SetFor(86399, "a", "v").Succeeds()
		}
		n.Logged(unitWarning, 1)
	})
}
