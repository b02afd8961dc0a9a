package gorge

import (
	"time"

	"github.com/gorgecache/gorge/internal/logging"
)

// This file finds durations that were written without a unit.

func (s *nodeSettings) checkUnits() {
	s.units.CheckOption("WithMaxStaleness", s.maxStaleness)
	s.units.CheckOption("WithRedisTimeout", s.redisTimeout)
	s.units.CheckOption("WithLockTTL", s.lockTTL)
	s.units.CheckOption("WithCircuitBreakerTimeout", s.breakerTimeout)
	s.units.CheckShortOption("WithLockSleep", s.lockSleep)
	s.units.CheckShortOption("WithRateLimitSync", s.rateLimitSync)
}

func (s *viewSettings) checkUnits(units *logging.Units) {
	units.CheckOption("WithMaxStaleness", s.MaxStaleness)
	units.CheckOption("WithDefaultTTL", s.defaultTTL)
	units.CheckOption("WithL1TTL", s.L1TTL)
	units.CheckOption("WithNegativeCacheTTL", s.NegativeTTL)
	units.CheckOption("WithLoadTimeout", s.LoadTimeout)
	units.CheckOption("WithLoadBackoff", s.LoadBackoff)
	units.CheckOption("WithStaleTTL", s.RefreshWindow)
	units.CheckOption("WithStaleIfError", s.StaleIfError)
	units.CheckShortOption("WithSoftTimeout", s.SoftTimeout)
}

// counterLifetime turns the ttl argument for a counter into a TTL.
func (n *Node) counterLifetime(d time.Duration) time.Duration {
	n.opts.units.CheckArgument("the ttl of Increment or Decrement", d)
	return n.defaults.lifetime(d)
}

// lockLifetime turns the ttl argument for a lock into a TTL.
func (n *Node) lockLifetime(d time.Duration) time.Duration {
	n.opts.units.CheckArgument("the ttl of a lock", d)
	return n.defaults.lifetime(d)
}

// windowLength turns the window argument for a rate limit into its length.
func (n *Node) windowLength(d time.Duration) time.Duration {
	n.opts.units.CheckArgument("the window of a rate limit", d)
	return finite(d)
}
