package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/examples/internal/outage"
	"github.com/gorgecache/gorge/internal/connect"
)

const (
	ttl      = 2 * time.Minute
	patience = 15 * time.Second // for anything that is said to happen "soon"
)

// A demo is the stage on which the scenes play.
type demo struct {
	out       io.Writer
	namespace string
	db        *database
	a, b, c   *replica
	network   outage.Switch // between the replicas and Redis

	// These two bypass the network switch. The witness has no L1, so it sees what Redis holds.
	direct  redis.UniversalClient
	witness *gorge.Cache[int]

	closers []io.Closer
}

func newDemo(ctx context.Context, out io.Writer, redisURL string) (*demo, error) {
	direct, err := connect.Open(redisURL, nil)
	if err != nil {
		return nil, err
	}
	if err := direct.Ping(ctx).Err(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use Redis at %s: %w", connect.Redact(redisURL), err), direct.Close())
	}
	d := &demo{
		out:       out,
		namespace: "gorge-demo-" + strings.ToLower(rand.Text()[:8]),
		db:        &database{prices: map[string]int{}},
		direct:    direct,
	}
	if err := d.startNodes(ctx, redisURL); err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *demo) startNodes(ctx context.Context, redisURL string) error {
	var replicas []*replica
	for _, name := range []string{"A", "B", "C"} {
		client, err := connect.Open(redisURL, slog.New(slog.DiscardHandler)) // any warning has been given once
		if err != nil {
			return err
		}
		d.closers = append(d.closers, client)
		d.network.Attach(client)

		cache, err := d.newCache(client)
		if err != nil {
			return err
		}
		replicas = append(replicas, &replica{Cache: cache, name: name, db: d.db})
	}
	d.a, d.b, d.c = replicas[0], replicas[1], replicas[2]

	var err error
	if d.witness, err = d.newCache(d.direct, gorge.WithL1Disabled(true)); err != nil {
		return err
	}
	if err := d.checkRedis(ctx); err != nil {
		return err
	}
	return d.settle(ctx)
}

// checkRedis fails at once on what Redis itself refuses, which no patience would cure.
func (d *demo) checkRedis(ctx context.Context) error {
	err := d.a.Sync(ctx)
	if _, moved := redis.IsMovedError(err); moved {
		return errors.New("this Redis is part of a Cluster: start REDIS_URL with redis+cluster://")
	}
	if redis.IsPermissionError(err) {
		return err
	}
	return nil
}

func (d *demo) newCache(client redis.UniversalClient, opts ...gorge.Option) (*gorge.Cache[int], error) {
	cache, err := gorge.New[int](client, append(opts, gorge.WithNamespace(d.namespace), gorge.WithLogger(nil))...)
	if err == nil {
		d.closers = append(d.closers, cache)
	}
	return cache, err
}

// close stops the nodes, and then removes what they left in Redis.
func (d *demo) close() error {
	d.network.Restore()
	var errs []error
	for _, closer := range slices.Backward(d.closers) {
		errs = append(errs, closer.Close())
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := removeKeys(ctx, d.direct, d.namespace); err != nil {
		errs = append(errs, fmt.Errorf("remove the keys %s:*, which expire by themselves: %w", d.namespace, err))
	}
	return errors.Join(append(errs, d.direct.Close())...)
}

func (d *demo) replicas() []*replica { return []*replica{d.a, d.b, d.c} }

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, "   "+format+"\n", args...) }

// settle waits until every replica is subscribed and has heard every write so far.
func (d *demo) settle(ctx context.Context) error {
	return d.soonOnAll(ctx, func(r *replica) error { return r.Sync(ctx) })
}

// warm brings a product, at its list price, into every replica's L1.
func (d *demo) warm(ctx context.Context, product string, tags ...string) error {
	return d.soonOnAll(ctx, func(r *replica) error { return r.serves(ctx, product, gorge.SourceL1, tags...) })
}

// soonOnAll repeats check on each replica until it passes there.
func (d *demo) soonOnAll(ctx context.Context, check func(*replica) error) error {
	for _, r := range d.replicas() {
		if err := soon(ctx, func() error { return check(r) }); err != nil {
			return err
		}
	}
	return nil
}

// soon repeats check until it passes, and returns its last error if it does not do so in time.
func soon(ctx context.Context, check func() error) error { return within(ctx, patience, check) }

// within is soon with a time limit of its own.
func within(ctx context.Context, limit time.Duration, check func() error) error {
	start := time.Now()
	for {
		err := check()
		if err == nil || ctx.Err() != nil || time.Since(start) > limit {
			return err
		}
		time.Sleep(time.Since(start) / 20) // eagerly at first, so that short waits are measured well
	}
}

// rounded keeps three significant digits.
func rounded(d time.Duration) time.Duration {
	unit := time.Nanosecond
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}
