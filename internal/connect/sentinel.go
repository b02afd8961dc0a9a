package connect

import (
	"cmp"
	"crypto/tls"
	"net"
	"time"

	"github.com/redis/go-redis/v9"
)

// go-redis asks the Sentinels for the master while it dials the master, under DialTimeout. It gives
// up a silent Sentinel only if the question fails before the dial does, which at its defaults never
// happens. It asks that Sentinel twice, hangs up, and waits for all of them: each may take a ReadTimeout.
const (
	readsPerDial       = 5
	defaultDialTimeout = 5 * time.Second
)

func (t *target) sentinelClient(patience time.Duration) (redis.UniversalClient, error) {
	opts, err := parseOptions(t, redis.ParseFailoverURL)
	if err != nil {
		return nil, err
	}
	opts.SentinelAddrs = t.addrs
	opts.MasterName = t.master
	opts.DB = cmp.Or(t.db, opts.DB)
	opts.Username, opts.Password = t.username, t.password
	opts.SentinelUsername, opts.SentinelPassword = t.own[paramSentinelUsername], t.own[paramSentinelPassword]
	if err := t.configureTLS(opts.TLSConfig); err != nil {
		return nil, err
	}
	//guard:sentinel-timeouts skip -> TestURLMovesOnFromASilentSentinel
	setSentinelTimeouts(opts, cmp.Or(patience, defaultDialTimeout))
	return redis.NewFailoverClient(opts), nil
}

// setSentinelTimeouts fills in what the URL has left out, to fit what it has set.
func setSentinelTimeouts(opts *redis.FailoverOptions, patience time.Duration) {
	const noRetries = -1
	opts.MaxRetries = cmp.Or(opts.MaxRetries, noRetries)
	opts.DialerRetries = cmp.Or(opts.DialerRetries, 1)
	reads := readsPerDial * (1 + max(opts.MaxRetries, 0))

	if opts.DialTimeout > 0 {
		patience = opts.DialTimeout
	}
	opts.ReadTimeout = cmp.Or(opts.ReadTimeout, max(patience/time.Duration(reads), 1))
	if opts.ReadTimeout < 0 {
		return // the URL asks for reads without a timeout
	}
	opts.DialTimeout = cmp.Or(opts.DialTimeout, time.Duration(reads)*opts.ReadTimeout)

	// Connecting to a Sentinel whose host is gone must fail before the dial too.
	dialer := &net.Dialer{Timeout: opts.ReadTimeout}
	opts.Dialer = dialer.DialContext
	if opts.TLSConfig != nil {
		opts.Dialer = (&tls.Dialer{NetDialer: dialer, Config: opts.TLSConfig}).DialContext
	}
}
