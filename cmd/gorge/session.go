package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/lmittmann/tint"
	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/connect"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

var (
	errNoReply    = errors.New("no reply within --timeout")
	errIsCluster  = errors.New("the server is part of a Cluster")
	errIsSentinel = errors.New("the server is a Sentinel")
)

// A session is an invocation with its Redis.
type session struct {
	*invocation
	out    *console
	client redis.UniversalClient
	// oneShard is set by reach when a plain client's server is a whole Cluster, as some managed endpoints are.
	oneShard bool
	// link is set by store.
	link *transport.Transport
}

func open(call *invocation, out *console) (*session, error) {
	plain := !out.interactive() || os.Getenv("NO_COLOR") != ""
	logger := slog.New(tint.NewTextHandler(out.stderr, &tint.Options{NoColor: plain, TimeFormat: time.TimeOnly}))
	client, err := connect.OpenWithin(call.url, call.timeout, logger)
	if err != nil {
		return nil, usageError("%w", err)
	}
	return &session{invocation: call, out: out, client: client}, nil
}

func (s *session) address() string { return connect.Redact(s.url) }

func (s *session) clustered() bool {
	_, ok := s.client.(*redis.ClusterClient)
	return ok
}

func (s *session) database() int {
	if client, ok := s.client.(*redis.Client); ok {
		return client.Options().DB
	}
	return 0
}

// store returns the library's own access to the namespace, which lasts until the program ends.
// Nodes are counted by their private channels, so the command's has another name.
func (s *session) store() (*l2.Store, error) {
	link, err := transport.New(s.client, transport.Config{Timeout: s.timeout, ProbePrefix: format.NewKeys(s.namespace).Unused("")})
	if err != nil {
		return nil, err
	}
	s.link = link
	return l2.New(link, l2.Config{Namespace: s.namespace, ChannelSuffix: "-tool"}), nil
}

// reach returns the masters, once Redis has answered and is what the URL says that it is.
// Some of a Cluster's masters may be down.
func (s *session) reach(ctx context.Context) (masters []*server, err error) {
	switch client := s.client.(type) {
	case *redis.ClusterClient:
		// The addresses are tried in turn, and any may be stalled.
		patience := s.timeout * time.Duration(len(client.Options().Addrs))
		masters, err = within(ctx, patience, func(ctx context.Context) ([]*server, error) { return s.clusterMasters(ctx, client) })
	case *redis.Client:
		masters = []*server{{client: client.WithTimeout(s.timeout), timeout: s.timeout}}
		err = s.checkEndpoint(ctx, masters[0])
	}
	if err != nil {
		return nil, contextError{"cannot use " + s.address(), err}
	}
	return masters, nil
}

func (s *session) clusterMasters(ctx context.Context, cluster *redis.ClusterClient) (masters []*server, err error) {
	var mu sync.Mutex
	err = cluster.ForEachMaster(ctx, func(_ context.Context, client *redis.Client) error {
		mu.Lock()
		defer mu.Unlock()
		masters = append(masters, &server{addr: client.Options().Addr, client: client.WithTimeout(s.timeout), timeout: s.timeout})
		return nil
	})
	if err == nil && len(masters) == 0 {
		err = errors.New("CLUSTERDOWN no master holds a slot")
	}
	slices.SortFunc(masters, func(a, b *server) int { return strings.Compare(a.addr, b.addr) })
	return masters, err
}

// within leaves ask behind when time is up, because go-redis does not interrupt I/O for a context.
func within[T any](ctx context.Context, timeout time.Duration, ask func(context.Context) (T, error)) (T, error) {
	var answer, none T
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = ask(ctx)
		done <- err
	}()
	select {
	case err := <-done:
		return answer, err
	case <-time.After(timeout):
		return none, errNoReply
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}
