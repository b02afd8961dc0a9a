package redistest

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// A Server is one master, replica or sentinel. It keeps its address for life, and its role may change.
type Server struct {
	d           *Deployment
	index       int
	id          string
	sentinel    bool
	joined      bool // it was added to a running Cluster
	dir         string
	client, bus endpoint
	admin       *redis.Client
	instance    instance
	relays      []net.Listener

	down, paused           atomic.Bool
	cutPeers, cutFromTests atomic.Bool
	lagging                atomic.Bool
	slotless               atomic.Bool // it is a Cluster master that owns no slot
}

// An endpoint is a port that a server listens on, and the one that others are told: a relay's, or the same.
type endpoint struct{ listen, public int }

// Addr returns the server's host and port.
func (s *Server) Addr() string { return address(s.client.public) }

// Admin returns a client of this server alone, which bypasses links and partitions and never retries.
// Do not close it.
func (s *Server) Admin() *redis.Client { return s.admin }

// Kill ends the server with SIGKILL.
func (s *Server) Kill(t testing.TB) {
	t.Helper()
	s.Resume(t)
	if !s.down.Swap(true) {
		do(t, s.instance.kill)
	}
}

// Restart kills the server if it runs, starts it on its files, and waits until it answers.
// See [Config.AOF] for its data, and [Deployment.Settle] for its peers.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Kill(t)
	do(t, s.start)
}

// RestartCleanly is [Server.Restart] after a shutdown that saves everything, so nothing is forgotten.
func (s *Server) RestartCleanly(t testing.TB) {
	t.Helper()
	s.ShutDown(t)
	s.Restart(t)
}

// Erase kills the server and removes its snapshot and its log, so that it restarts empty.
// It keeps its role, and its replicas copy the empty data set once it is back.
func (s *Server) Erase(t testing.TB) {
	t.Helper()
	s.Kill(t)
	for _, name := range []string{"dump.rdb", "appendonlydir"} {
		must(t, os.RemoveAll(filepath.Join(s.dir, name)))
	}
}

// ShutDown has the server save a snapshot and exit.
func (s *Server) ShutDown(t testing.TB) {
	t.Helper()
	s.d.requirePrivate(t)
	do(t, func(ctx context.Context) error {
		return poll(ctx, func() error {
			if s.instance.ended(ctx) != nil {
				return nil
			}
			// It answers only if it refuses.
			return fmt.Errorf("%s is still running: %w", s.Addr(), s.admin.Do(ctx, "shutdown", "save").Err())
		})
	})
	s.Kill(t)
}

// Snapshot saves the server's data. Without [Config.AOF], a restart then forgets all that is written later.
func (s *Server) Snapshot(t testing.TB) {
	t.Helper()
	s.d.requirePrivate(t)
	do(t, func(ctx context.Context) error {
		// SAVE is refused while a replica is being sent a copy.
		return poll(ctx, func() error { return s.admin.Save(ctx).Err() })
	})
}

// Pause freezes the server: connections stay open and nothing is answered.
func (s *Server) Pause(t testing.TB) {
	t.Helper()
	s.d.requirePrivate(t)
	if !s.down.Load() && !s.paused.Swap(true) {
		do(t, s.instance.pause)
	}
}

// Resume undoes Pause. The server then runs what was sent to it meanwhile.
func (s *Server) Resume(t testing.TB) {
	t.Helper()
	s.d.requirePrivate(t)
	if s.paused.Swap(false) {
		do(t, s.instance.resume)
	}
}

// Partition stalls all traffic between the server and other servers. Clients still reach it.
func (s *Server) Partition(t testing.TB) {
	t.Helper()
	if !s.d.config.Partitions {
		t.Fatal("redistest: partitions need Config.Partitions")
	}
	s.cutPeers.Store(true)
}

// Isolate stalls all traffic to and from the server, clients' too, while it keeps running.
func (s *Server) Isolate(t testing.TB) {
	t.Helper()
	s.Partition(t)
	s.cutFromTests.Store(true)
}

// Rejoin undoes Partition and Isolate. Stalled traffic arrives late, as it does over TCP.
func (s *Server) Rejoin() {
	s.cutPeers.Store(false)
	s.cutFromTests.Store(false)
}

func (s *Server) setMaxMemory(ctx context.Context, limit, policy string) error {
	return s.admin.Do(ctx, "config", "set", "maxmemory", limit, "maxmemory-policy", policy).Err()
}

// info holds the fields of INFO.
type info map[string]string

func (i info) number(field string) int64 {
	n, _ := strconv.ParseInt(i[field], 10, 64)
	return n
}

func (s *Server) info(ctx context.Context) (info, error) {
	sections, err := s.admin.InfoMap(ctx).Result()
	fields := info{}
	for _, section := range sections {
		for name, value := range section {
			fields[name] = value
		}
	}
	return fields, err
}

func (s *Server) reachable() bool { return !s.down.Load() && !s.paused.Load() && !s.cutPeers.Load() }

func reachable(servers []*Server) []*Server {
	return slices.DeleteFunc(slices.Clone(servers), func(s *Server) bool { return !s.reachable() })
}

func (d *Deployment) newServer(sentinel bool) (s *Server, err error) {
	var id [20]byte
	_, _ = rand.Read(id[:]) // never fails
	s = &Server{d: d, index: len(d.all()), id: hex.EncodeToString(id[:]), sentinel: sentinel}
	s.dir = filepath.Join(d.dir, strconv.Itoa(s.index))
	if s.client, err = s.newEndpoint(); err != nil {
		return nil, err
	}
	if d.topology == Cluster {
		if s.bus, err = s.newEndpoint(); err != nil {
			return nil, err
		}
	}
	options := &redis.Options{
		Addr: address(s.client.listen), TLSConfig: d.tlsConfig, Protocol: 2,
		MaxRetries: -1, DialerRetries: 1, ReadTimeout: 20 * time.Second,
		PoolSize: 1000, // go-redis stops dialling for a second once this many dials have failed
	}
	if !sentinel {
		options.Password = d.config.Password
	}
	s.admin = redis.NewClient(options)
	d.onClose(s.admin.Close)
	return s, os.Mkdir(s.dir, 0o700)
}

func (s *Server) newEndpoint() (endpoint, error) {
	listen, err := s.d.reservePort()
	if err != nil || !s.d.config.Partitions {
		return endpoint{listen, listen}, err
	}
	public, err := s.d.reservePort()
	return endpoint{listen, public}, err
}

func (s *Server) launch(ctx context.Context) (err error) {
	args := []string{filepath.Join(s.dir, "redis.conf")}
	if s.sentinel {
		args = append(args, "--sentinel")
	}
	if err := os.WriteFile(args[0], []byte(s.conf()), 0o600); err != nil {
		return err
	}
	if s.d.topology == Cluster {
		if err := os.WriteFile(filepath.Join(s.dir, "nodes.conf"), []byte(s.nodesConf()), 0o600); err != nil {
			return err
		}
	}
	if s.instance, err = s.d.engine.create(ctx, s.d.dir, args); err != nil {
		return err
	}
	return s.start(ctx)
}

func (s *Server) start(ctx context.Context) error {
	if err := s.instance.start(ctx); err != nil {
		return err
	}
	var ended error
	err := poll(ctx, func() error {
		err := s.admin.Ping(ctx).Err()
		if err != nil {
			if ended = s.instance.ended(ctx); ended != nil {
				return nil
			}
		}
		return err
	})
	if err = errors.Join(err, ended); err != nil {
		log, _ := os.ReadFile(s.logPath()) // there is none after a bad configuration
		return fmt.Errorf("%s did not start: %w\n%s", s.Addr(), err, log)
	}
	s.down.Store(false)
	if !s.sentinel {
		return nil
	}
	// Stock periods make a failover take ten seconds, and a busy machine trips TILT mode for thirty.
	return s.admin.Do(ctx, "sentinel", "debug",
		"info-period", 300, "ping-period", 300, "publish-period", 300, "ask-period", 300, "tilt-trigger", 600_000).Err()
}

func (s *Server) remove(ctx context.Context) error {
	if s.instance == nil {
		return nil
	}
	return s.instance.remove(ctx)
}
