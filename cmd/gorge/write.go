package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/l2"
)

// A receipt is the result of a write.
type receipt struct {
	Command   string `json:"command"`
	Namespace name   `json:"namespace"`
	Names     []name `json:"names"`
	Confirmed bool   `json:"confirmed"`
	// Removed counts Redis keys, those of tags included. Only a scan that succeeds at once knows it.
	Removed *int64 `json:"removed,omitempty"`

	summary string
}

func (r receipt) String() string {
	if r.Removed == nil {
		return r.summary
	}
	return fmt.Sprintf("%s (%s removed)", r.summary, count(int(*r.Removed), "Redis key"))
}

func deleteKeys(ctx context.Context, s *session) error {
	return s.write(ctx, "deleted "+count(len(s.operands), "key"), func(ctx context.Context, node *gorge.Node) error {
		return node.Delete(ctx, s.operands...)
	})
}

func invalidateTags(ctx context.Context, s *session) error {
	return s.write(ctx, "invalidated "+count(len(s.operands), "tag"), func(ctx context.Context, node *gorge.Node) error {
		return node.InvalidateTags(ctx, s.operands...)
	})
}

func deletePrefix(ctx context.Context, s *session) error {
	prefix := s.operands[0]
	return s.write(ctx, "deleted the keys that start with "+name(prefix).String(), func(ctx context.Context, node *gorge.Node) error {
		return node.DeletePrefix(ctx, prefix)
	})
}

func clearNamespace(ctx context.Context, s *session) error {
	return s.write(ctx, "deleted every entry", func(ctx context.Context, node *gorge.Node) error { return node.Clear(ctx) })
}

type change func(context.Context, *gorge.Node) error

func (s *session) write(ctx context.Context, done string, apply change) error {
	removed, err := s.confirm(ctx, apply)
	if err != nil && !s.json {
		return err
	}
	return errors.Join(err, s.out.print(receipt{
		Command: s.command.name, Namespace: name(s.namespace), Names: names(s.operands), Confirmed: err == nil, Removed: removed,
		summary: fmt.Sprintf("%s in %s", done, s.audience()),
	}))
}

// confirm makes the change on a node of its own, and returns nil only if Redis has taken it and its message.
func (s *session) confirm(ctx context.Context, apply change) (removed *int64, err error) {
	masters, err := s.reach(ctx)
	if err != nil {
		return nil, fmt.Errorf("not confirmed, and nothing was changed: %w", err)
	}
	s.warnIfAlone(ctx, masters)
	node, err := gorge.NewNode(s.client, gorge.WithNamespace(s.namespace), gorge.WithL1Disabled(true),
		gorge.WithRedisTimeout(s.timeout), gorge.WithWriteReplicas(s.replicas))
	if err != nil {
		return nil, err
	}
	if s.command.scans {
		removed, err = s.scan(ctx, node, apply)
	} else {
		err = apply(ctx, node)
	}
	switch {
	case err == nil:
		return removed, node.Close()
	case ctx.Err() != nil:
		// Close would replay the write that the user has just stopped.
		return nil, errors.New("interrupted, and not confirmed: nodes may still serve the old values until you run it again")
	case !errors.Is(err, gorge.ErrUnavailable):
		return nil, err
	}
	// The node has queued the write. Close replays it, and returns nil only if that is confirmed.
	s.out.note("the first attempt failed; trying once more")
	if node.Close() != nil {
		return nil, fmt.Errorf("not confirmed, so nodes may still serve the old values until you run it again: %w", err)
	}
	return nil, nil
}

func (s *session) scan(ctx context.Context, node *gorge.Node, apply change) (*int64, error) {
	var removed atomic.Int64
	defer s.out.showProgress(&removed)()
	err := apply(l2.WithProgress(ctx, &removed), node)
	return new(removed.Load()), err
}
