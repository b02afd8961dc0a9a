package main

import (
	"context"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/coord"
	"github.com/gorgecache/gorge/internal/inspect"
	"github.com/gorgecache/gorge/internal/ttl"
)

// A counter is shown by get. As everywhere, TTL is in milliseconds, and nil without an expiry.
type counter struct {
	Count int64  `json:"count"`
	TTL   *int64 `json:"ttl_ms"`
}

func newCounter(state *inspect.CounterState) *counter {
	if state == nil {
		return nil
	}
	return &counter{Count: state.Count, TTL: milliseconds(state.Remaining)}
}

func (c *counter) String() string { return fmt.Sprintf("%d, %s", c.Count, lasting(c.TTL)) }

// A lock is shown by get and unlock.
type lock struct {
	Holder string `json:"holder"`
	TTL    *int64 `json:"ttl_ms"`
	Waited bool   `json:"waited"`
}

func newLock(state *inspect.LockState) *lock {
	if state == nil {
		return nil
	}
	return &lock{Holder: fmt.Sprintf("%x", state.Holder), TTL: milliseconds(state.Remaining), Waited: state.Waited}
}

func (l *lock) String() string {
	text := fmt.Sprintf("held by %s, %s", l.Holder, lasting(l.TTL))
	if l.Waited {
		text += "; others have waited for it"
	}
	return text
}

func milliseconds(remaining time.Duration) *int64 {
	if remaining == ttl.Forever {
		return nil
	}
	return new(remaining.Milliseconds())
}

func lasting(ms *int64) string {
	if ms == nil {
		return "no expiry"
	}
	return rounded(*ms).String() + " left"
}

func rounded(ms int64) time.Duration {
	d := time.Duration(ms) * time.Millisecond
	if d.Abs() > 10*time.Second {
		return d.Round(time.Second)
	}
	return d
}

// An unlocking is the result of unlock.
type unlocking struct {
	Namespace name `json:"namespace"`
	Name      name `json:"name"`
	Freed     bool `json:"freed"`
	// Lock is the lock as it was found, if it was.
	Lock *lock `json:"lock,omitempty"`

	audience audience
}

func (u unlocking) String() string {
	switch {
	case u.Freed:
		return fmt.Sprintf("freed the lock %s in %s (it was %s)", u.Name, u.audience, u.Lock)
	case u.Lock != nil:
		return fmt.Sprintf("the holder of %s in %s let go of it meanwhile; nothing was changed", u.Name, u.audience)
	}
	return fmt.Sprintf("Redis held no lock called %s in %s", u.Name, u.audience)
}

// unlock frees the holder that it finds, and never one that has taken the lock since.
func unlock(ctx context.Context, s *session) error {
	masters, err := s.reach(ctx)
	if err != nil {
		return err
	}
	store, err := s.store()
	if err != nil {
		return err
	}
	s.warnIfAlone(ctx, masters)
	store.Channel.DetectShards(ctx)
	lockName := s.operands[0]
	held, err := inspect.Survey(ctx, store, s.operands)
	if err != nil {
		return contextError{"cannot read the lock, and nothing was changed", err}
	}
	found := held[0].Lock
	u := unlocking{Namespace: name(s.namespace), Name: name(lockName), Lock: newLock(found), audience: s.audience()}
	if found == nil {
		return s.out.print(u)
	}
	result, err := coord.NewRedisStore(store, 0).Lock(ctx, coord.Unlock, lockName, found.Holder, found.Remaining)
	if err != nil {
		return contextError{"not confirmed, so the lock may still be held", err}
	}
	u.Freed = result.Ours
	return s.out.print(u)
}
