package gorge

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/values"
)

// A Cache is a typed view of a [Node]. Views share the node's keys, tags, memory budget and subscription.
//
// An entry of a type with other fields reads as a miss. Two types with the same fields
// look alike in Redis, so give each view its own [WithKeyPrefix].
type Cache[T any] struct {
	*Node
	reads *read.View[T]
	coder *values.Coder[T]
	cfg   viewSettings
}

// New starts a node and returns a view of it. See [NewNode] and [For].
func New[T any](client redis.UniversalClient, opts ...Option) (*Cache[T], error) {
	s := defaultSettings()
	if err := s.apply(opts); err != nil {
		return nil, err
	}
	view := s.view
	if err := view.fitTo(&s.node); err != nil {
		return nil, err
	}
	counts := new(stats.Counters)
	coder, err := newCoder[T](&view, !isNil(client), s.node.log(), counts)
	if err != nil {
		return nil, err
	}
	// These two belong to T's view, and are no defaults for others.
	s.view.schemaVersion = ""
	s.view.KeyPrefix = ""
	node, err := newNode(client, &s, counts)
	if err != nil {
		return nil, err
	}
	return newView(node, view, coder), nil
}

// NewNode starts a node. The client is a *redis.Client, for one server or
// Sentinel, or a *redis.ClusterClient; it stays the caller's to close, and any
// hooks should be added to it first. A nil client gives a node with L1 alone.
//
// NewNode waits up to the Redis timeout for its subscription, and succeeds either way.
func NewNode(client redis.UniversalClient, opts ...Option) (*Node, error) {
	s := defaultSettings()
	if err := s.apply(opts); err != nil {
		return nil, err
	}
	if s.view.KeyPrefix != "" {
		return nil, errors.New("gorge: WithKeyPrefix belongs to one view; give it to New or For, or use WithNamespace for the whole node")
	}
	return newNode(client, &s, new(stats.Counters))
}

// For returns a view of node for values of type T. It takes view options only.
// It refuses a type that the default codec would silently empty.
func For[T any](node *Node, opts ...Option) (*Cache[T], error) {
	if node == nil {
		return nil, errors.New("gorge: For: the node is nil")
	}
	if node.closed.Load() {
		return nil, ErrClosed
	}
	s := settings{view: node.defaults, viewOnly: true}
	if err := s.apply(opts); err != nil {
		return nil, err
	}
	if err := s.view.fitTo(&node.opts); err != nil {
		return nil, err
	}
	coder, err := newCoder[T](&s.view, node.store != nil, node.log, node.counts)
	if err != nil {
		return nil, err
	}
	return newView(node, s.view, coder), nil
}

// fitTo fills in what a view takes from its node, and refuses settings that the node cannot honour.
func (s *viewSettings) fitTo(node *nodeSettings) error {
	s.MaxStaleness = cmp.Or(s.MaxStaleness, node.maxStaleness)
	switch {
	case s.MaxStaleness < node.maxStaleness:
		return fmt.Errorf("gorge: WithMaxStaleness: a view's bound, %v, must not be shorter than its node's, %v", s.MaxStaleness, node.maxStaleness)
	case len(s.KeyPrefix) >= node.maxKeyBytes:
		return fmt.Errorf("%w: WithKeyPrefix leaves no room for a key: it has %d bytes, and the limit is %d", ErrKeyTooLong, len(s.KeyPrefix), node.maxKeyBytes)
	}
	return nil
}

func newView[T any](node *Node, cfg viewSettings, coder *values.Coder[T]) *Cache[T] {
	return &Cache[T]{Node: node, reads: read.NewView(node.reader, cfg.Settings, coder), coder: coder, cfg: cfg}
}

func isNil(client redis.UniversalClient) bool {
	v := reflect.ValueOf(client)
	return client == nil || v.Kind() == reflect.Pointer && v.IsNil()
}
