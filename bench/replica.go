package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

const (
	ttl = time.Hour
	// roomy is the capacity, in entries, of a peer whose L1 is to hold all that it is given.
	roomy = 100_000
)

// A user is the cached value, of about 200 bytes as JSON.
type user struct {
	ID      int64    `json:"id"`
	Name    string   `json:"name"`
	Email   string   `json:"email"`
	Tenant  string   `json:"tenant"`
	Roles   []string `json:"roles"`
	Active  bool     `json:"active"`
	Created int64    `json:"created"`
	Note    string   `json:"note"`
}

const userID = 4_815_162

var usersMade atomic.Int64

// newUser returns a value that shares no memory with another, as a row from a database does not.
// Its texts differ from other values' too, since a decoder may keep one copy of equal ones.
func newUser(padding int) user {
	const fiveDigits = 36 * 36 * 36 * 36
	n := strconv.FormatInt(fiveDigits+usersMade.Add(1)%fiveDigits, 36)
	return user{
		ID: userID, Name: "Account N-" + n, Email: "ac" + n + "@example.com",
		Tenant: "tenant" + n, Roles: []string{"r" + n, "bi" + n},
		Active: true, Created: 1_700_000_000, Note: strings.Repeat("n", 30+padding) + n,
	}
}

var errWrongValue = errors.New("a read returned the wrong value")

func checked(u *user, err error) error {
	if err == nil && u.ID != userID {
		return errWrongValue
	}
	return err
}

func checkedAll(users map[string]user, keys []string, err error) error {
	for i := 0; i < len(keys) && err == nil; i++ {
		if users[keys[i]].ID != userID {
			err = errWrongValue
		}
	}
	return err
}

func names(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("%s:%07d", prefix, i)
	}
	return keys
}

// An entrant is a library, set up one way.
type entrant struct {
	name string
	wire func(*env, *replica) error
	// capacity bounds L1, in entries. With 0 it has room for all.
	capacity int
	// padding is added to the size of the value.
	padding int
	// resident multiplies the number of keys that are cached before a turn, if it is set.
	resident int
	// slow entrants make a tenth of the calls in a race of L1 hits.
	slow bool

	// These are for Gorge alone.
	tags    []string
	options []gorge.Option
}

// A replica is one process's instance of an entrant. What the library cannot do is nil.
type replica struct {
	entrant
	fetch, set, remove func(ctx context.Context, key string) error
	fetchMany          func(ctx context.Context, keys []string) error
	// fetchID is set if its keys are integers.
	fetchID func(ctx context.Context, id int) error
	// check, if it is set, is a further test of the path that a turn took.
	check func() error
	// lookups counts the keys that it has sought in Redis.
	lookups func() (int64, error)
	// idle reports whether its stores in the background have ended.
	idle  func() bool
	gorge *gorge.Cache[user]

	env          *env
	loads, trips atomic.Int64
	// heard gets a signal whenever bytes arrive from Redis.
	heard   chan struct{}
	closers []func()
}

func (e *env) open(n entrant) (*replica, error) {
	r := &replica{entrant: n, env: e, heard: make(chan struct{}, 1), lookups: func() (int64, error) { return 0, nil }, idle: func() bool { return true }}
	if err := n.wire(e, r); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// keep opens replicas that last as long as the case.
func (e *env) keep(entrants ...entrant) (replicas []*replica, err error) {
	for _, n := range entrants {
		r, err := e.open(n)
		if err != nil {
			return nil, err
		}
		replicas = append(replicas, r)
		e.cleanups = append(e.cleanups, r.close)
	}
	return replicas, nil
}

func (r *replica) close() {
	for _, closer := range slices.Backward(r.closers) {
		closer()
	}
}

func (r *replica) load(context.Context) (user, error) {
	r.loads.Add(1)
	return newUser(r.padding), nil
}

func (r *replica) loadMany(_ context.Context, keys []string) (map[string]user, error) {
	r.loads.Add(int64(len(keys)))
	users := make(map[string]user, len(keys))
	for _, key := range keys {
		users[key] = newUser(r.padding)
	}
	return users, nil
}

// warm brings keys into both tiers. It reads twice, since rueidisaside keeps a value in memory only from the second read.
func (r *replica) warm(keys []string) error {
	for range 2 {
		// The clone gives the cache a key of its own, as a request would.
		if err := forEach(len(keys), func(ctx context.Context, i int) error { return r.fetch(ctx, strings.Clone(keys[i])) }); err != nil {
			return err
		}
	}
	return r.settle()
}

func (r *replica) settle() error { return await("the stores have ended", r.idle) }

// A usage is what a replica has asked of Redis and of the source.
type usage struct {
	lookups, loads, trips int64
	redisCPU              time.Duration
}

// using returns what the replica uses during work.
func (r *replica) using(work func() error) (usage, error) {
	lookupsBefore, errBefore := r.lookups()
	loadsBefore, tripsBefore := r.loads.Load(), r.trips.Load()
	cpu, err := r.env.redisCPUDuring(func() error { return errors.Join(work(), r.settle()) })
	used := usage{loads: r.loads.Load() - loadsBefore, trips: r.trips.Load() - tripsBefore, redisCPU: cpu}
	lookupsAfter, errAfter := r.lookups()
	used.lookups = lookupsAfter - lookupsBefore
	return used, errors.Join(err, errBefore, errAfter)
}

// forget drops the signal of bytes that have arrived already.
func (r *replica) forget() {
	select {
	case <-r.heard:
	default:
	}
}

// sleepUntilHeard waits for bytes from Redis. Polling instead would take a core from Redis, and from the goroutine that is to read them.
func (r *replica) sleepUntilHeard(ctx context.Context) {
	select {
	case <-r.heard:
	case <-ctx.Done():
	}
}

// expect fails unless exactly so many keys were sought in Redis, and so many loaded.
func (u usage) expect(lookups, loads int) error {
	if u.lookups != int64(lookups) || u.loads != int64(loads) {
		return fmt.Errorf("wrong path: %d lookups in Redis and %d loads, not %d and %d", u.lookups, u.loads, lookups, loads)
	}
	return nil
}

// goRedis returns a client with go-redis's defaults.
func (r *replica) goRedis(e *env) redis.UniversalClient {
	client := redis.NewUniversalClient(&redis.UniversalOptions{
		Addrs:  e.addrs,
		Dialer: func(ctx context.Context, _, addr string) (net.Conn, error) { return r.dial(ctx, addr) },
	})
	r.closers = append(r.closers, func() { _ = client.Close() })
	return client
}

func (r *replica) dial(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return &countedConn{TCPConn: conn.(*net.TCPConn), trips: &r.trips, heard: r.heard}, nil
}

// A countedConn counts a round trip at each write that follows a reply.
// It embeds the socket, so that go-redis can make its usual check of an idle one.
type countedConn struct {
	*net.TCPConn
	trips   *atomic.Int64
	heard   chan<- struct{}
	waiting atomic.Bool
}

func (c *countedConn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	c.waiting.Store(false)
	select {
	case c.heard <- struct{}{}:
	default:
	}
	return n, err
}

func (c *countedConn) Write(p []byte) (int, error) {
	if !c.waiting.Swap(true) {
		c.trips.Add(1)
	}
	return c.TCPConn.Write(p)
}
