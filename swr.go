package gorge

import "time"

// WithStaleWhileRevalidate makes a hit near the end of its TTL return at once and
// reload in the background, on one node. It is off by default. It is a view option.
func WithStaleWhileRevalidate(enabled bool) Option {
	return option("WithStaleWhileRevalidate", nil, func(s *settings) { s.view.Refresh = enabled })
}

// WithStaleTTL sets the refresh window: the last d of the TTL, and at most half
// of it. The default is 1 minute. It is a view option.
func WithStaleTTL(d time.Duration) Option {
	return option("WithStaleTTL", notNegative(d), func(s *settings) { s.view.RefreshWindow = d })
}

// WithStaleIfError lets a value stand in for a failed load for d past its TTL.
// An invalidated value never does. After three failures in a row, a key that has such a value
// is loaded less often, down to once a second. An entry whose loader was given such a value
// is kept for a second at most. The default is 0. It is a view option.
func WithStaleIfError(d time.Duration) Option {
	return option("WithStaleIfError", notNegative(d), func(s *settings) { s.view.StaleIfError = finite(d) })
}

// WithSoftTimeout makes a caller that has a value from [WithStaleIfError] at hand
// wait only d for the loader, and then return that value while the load goes
// on. The default, 0, waits for the loader. It is a view option.
func WithSoftTimeout(d time.Duration) Option {
	return option("WithSoftTimeout", notNegative(d), func(s *settings) { s.view.SoftTimeout = finite(d) })
}
