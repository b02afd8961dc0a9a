package coord

import (
	"context"
	"strconv"
	"time"
)

// ResetCounter removes a counter.
func (c *Coordinator) ResetCounter(ctx context.Context, key string) error {
	return c.explain(c.store.RemoveCounter(ctx, key))
}

// ResetWindow removes a rate limit's window, with the requests that any node has counted in memory.
func (c *Coordinator) ResetWindow(ctx context.Context, name string, length time.Duration) error {
	remove := func() error { return c.store.RemoveWindow(ctx, name, length) }
	var err error
	if c.limiter == nil {
		err = remove()
	} else {
		err = c.limiter.reset(ctx, key{name, length}, remove)
	}
	if err == nil && c.cfg.Redis != nil {
		err = c.cfg.Redis.NotifyOnce(ctx, resetNotice(name, length))
	}
	return c.explain(err)
}

// resetNotice returns the names of a format.LockFreed message that tells of a reset. No lock has an empty name.
// The message has no kind of its own, because an older release drops its L1 on one that it does not know.
func resetNotice(name string, length time.Duration) []string {
	return []string{"", strconv.FormatInt(int64(length), 10), name}
}

func parseResetNotice(names []string) (k key, ok bool) {
	if len(names) != 3 || names[0] != "" {
		return key{}, false
	}
	length, err := strconv.ParseInt(names[1], 10, 64)
	return key{names[2], time.Duration(length)}, err == nil
}

// Receive takes the names of a format.LockFreed message.
func (c *Coordinator) Receive(names []string, isOwn bool) {
	k, isReset := parseResetNotice(names)
	switch {
	case !isReset:
		c.cfg.Waiters.Wake(names...)
	//guard:reset-ignores-own-notice drop operand 2 -> TestOwnNoticeDoesNotResetAgain
	case c.limiter != nil && !isOwn:
		c.limiter.forget(k)
	}
}

// reset calls remove while none of the window's requests are on their way to Redis, and then forgets the window.
func (l *limiter) reset(ctx context.Context, k key, remove func() error) error {
	sent, resume := l.pause(k)
	defer resume()
	// Requests that were counted before the reset could otherwise reach Redis after it, and count in the new window.
	//guard:reset-awaits-exchange false -> TestResetWaitsForRequestsOnTheirWay
	if sent != nil {
		select {
		case <-sent:
		case <-ctx.Done():
			return ctx.Err()
		case <-l.cfg.Life.Done():
			return l.cfg.Life.Err()
		}
	}
	if err := remove(); err != nil {
		return err
	}
	l.forget(k)
	return nil
}

// pause keeps a window from being exchanged until resume is called. If an exchange has it now, sent is closed when that ends.
func (l *limiter) pause(k key) (sent <-chan struct{}, resume func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.windows.rows[k]
	if w == nil {
		return nil, func() {}
	}
	w.value.pauses++
	sent = w.value.exchanging
	if w.value.refresh != nil {
		sent = w.value.refresh.done
	}
	return sent, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		w.value.pauses--
	}
}

func (l *limiter) forget(k key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.windows.remove(k)
}
