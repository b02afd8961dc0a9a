package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/internal/write"
)

// A receipt is the result of a write.
type receipt struct {
	Command   string `json:"command"`
	Namespace name   `json:"namespace"`
	Names     []name `json:"names"`
	Confirmed bool   `json:"confirmed"`
	// Removed counts Redis keys, those of tags included. Only a scan that succeeds at once knows it.
	Removed *int64 `json:"removed,omitempty"`
	// Missing lists the keys or tags that Redis held nothing for. It is nil if that is not known.
	Missing []name `json:"missing,omitzero"`

	summary string
}

func (r receipt) String() string {
	if r.Removed == nil {
		return r.summary
	}
	return fmt.Sprintf("%s (%s removed)", r.summary, count(int(*r.Removed), "Redis key"))
}

// A change is what a command that writes does.
type change struct {
	// done words the outcome, given what Redis held. That is nil if it is not known.
	done  func(*survey) string
	apply func(context.Context, *gorge.Node) error
	// names, if set, is the kind of the operands, which are looked up first.
	names *kindOfName
}

func deleteKeys(ctx context.Context, s *session) error {
	return s.write(ctx, change{
		names: &keyNames,
		done:  func(held *survey) string { return "deleted " + held.share(len(s.operands), "key") },
		apply: func(ctx context.Context, node *gorge.Node) error { return node.Delete(ctx, s.operands...) },
	})
}

func invalidateTags(ctx context.Context, s *session) error {
	return s.write(ctx, change{
		names: &tagNames,
		done:  func(held *survey) string { return "invalidated " + held.share(len(s.operands), "tag") },
		apply: func(ctx context.Context, node *gorge.Node) error { return node.InvalidateTags(ctx, s.operands...) },
	})
}

func deletePrefix(ctx context.Context, s *session) error {
	prefix := s.operands[0]
	return s.write(ctx, change{
		done:  func(*survey) string { return "deleted the keys that start with " + name(prefix).String() },
		apply: func(ctx context.Context, node *gorge.Node) error { return node.DeletePrefix(ctx, prefix) },
	})
}

func clearNamespace(ctx context.Context, s *session) error {
	return s.write(ctx, change{
		done:  func(*survey) string { return "deleted every entry" },
		apply: func(ctx context.Context, node *gorge.Node) error { return node.Clear(ctx) },
	})
}

func (s *session) write(ctx context.Context, c change) error {
	r := receipt{Command: s.command.name, Namespace: name(s.namespace), Names: names(s.operands)}
	masters, err := s.reach(ctx)
	if err != nil {
		return s.unconfirmed(r, fmt.Errorf("not confirmed, and nothing was changed: %w", err))
	}
	s.warnIfAlone(ctx, masters)
	// The write is made whatever this finds: a node's L1 can hold what Redis has lost.
	held := s.survey(ctx, c.names)
	r.Removed, err = s.confirm(ctx, c.apply)
	if err != nil {
		return s.unconfirmed(r, err)
	}

	r.Confirmed = true
	r.summary = fmt.Sprintf("%s in %s", c.done(held), s.audience())
	if held != nil {
		r.Missing = held.missing
		r.summary += held.describeMissing()
	}
	err = s.out.print(r)
	if held != nil {
		for _, hint := range held.hints {
			s.out.note("%s", hint)
		}
	}
	if r.Removed != nil && *r.Removed == 0 && len(s.operands) > 0 {
		s.hintIfPattern(s.operands[0])
	}
	return err
}

func (s *session) unconfirmed(r receipt, err error) error {
	if !s.json {
		return err
	}
	return errors.Join(err, s.out.print(r))
}

// confirm makes the change on a node of its own, and returns nil only if Redis has taken it and its message.
func (s *session) confirm(ctx context.Context, apply func(context.Context, *gorge.Node) error) (removed *int64, err error) {
	node, removed, err := s.attempt(ctx, apply)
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

// attempt starts the node, and makes the change once. The node is nil if it could not be started.
func (s *session) attempt(ctx context.Context, apply func(context.Context, *gorge.Node) error) (*gorge.Node, *int64, error) {
	var removed atomic.Int64
	if s.command.scans {
		defer s.out.showProgress(&removed)()
	}
	// NewNode takes no context, and waits up to the timeout for a stalled Redis. Ctrl-C must not.
	node, err := within(ctx, ttl.Forever, func(context.Context) (*gorge.Node, error) {
		return gorge.NewNode(s.client, gorge.WithNamespace(s.namespace), gorge.WithL1Disabled(true),
			gorge.WithRedisTimeout(s.timeout), gorge.WithWriteReplicas(s.replicas),
			gorge.WithMaxKeyBytes(maxNameBytes), gorge.WithLogger(nil))
	})
	if err != nil {
		return nil, nil, err
	}
	err = apply(write.WithProgress(ctx, &removed), node)
	if !s.command.scans {
		return node, nil, err
	}
	return node, new(removed.Load()), err
}
