// Package cleanup keeps trying to free the leases or locks that a node may hold though nobody uses them.
//
// That happens when the command that took or freed one got no answer. Freeing it spares others the wait for its TTL.
package cleanup

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

const (
	// What does not fit in a List is left to expire.
	maxItems     = 10_000
	maxNameBytes = 8 << 20
	// retrySpacing is how long a retry waits for each one that is listed,
	// so that a list of any length costs Redis at most 1,000 retries a second.
	retrySpacing = time.Millisecond
	// gathering is the pause before each round, so that its commands share a pipeline.
	gathering = 10 * time.Millisecond
)

var errTooMany = errors.New("too many were waiting to be freed")

// An Item is one lease or lock to free.
type Item struct {
	Name   string
	Holder format.Holder
	// Free replies 0 if Redis does not have it under that holder.
	Free *transport.Op
	// Expires is when it has ended by itself at the latest.
	Expires time.Time
	// MayArriveUntil is set if the command that takes it may still be on its way to Redis.
	MayArriveUntil time.Time

	// The List's mutex guards the rest.
	isAnswered bool
	err        error
	due        time.Time
	backoff    tasks.Backoff
}

type itemID struct {
	name   string
	holder format.Holder
}

// A List holds Items until they are freed, or have expired.
type List struct {
	send  func(ctx context.Context, names []string, frees []*transport.Op)
	added tasks.Signal

	mu        sync.Mutex
	items     []*Item
	listed    map[itemID]bool
	nameBytes int
	// dropped counts the items that did not fit. The last of them has expired by droppedUntil.
	dropped      int
	droppedUntil time.Time
}

// NewList returns an empty List, which gives send the commands that are due.
func NewList(send func(ctx context.Context, names []string, frees []*transport.Op)) *List {
	return &List{send: send, added: tasks.NewSignal(), listed: make(map[itemID]bool)}
}

// Add lists item, unless it is there already.
func (l *List) Add(item Item) {
	item.Name = strings.Clone(item.Name)
	id := itemID{item.Name, item.Holder}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.listed[id]:
	case len(l.items) >= maxItems || l.nameBytes+len(item.Name) > maxNameBytes:
		l.drop(item)
	default:
		l.items = append(l.items, &item)
		l.listed[id] = true
		l.nameBytes += len(item.Name)
		l.added.Set()
	}
}

func (l *List) drop(item Item) {
	if time.Now().After(l.droppedUntil) {
		l.dropped = 0
	}
	l.dropped++
	if item.Expires.After(l.droppedUntil) {
		l.droppedUntil = item.Expires
	}
}

// Run frees the items until ctx ends.
func (l *List) Run(ctx context.Context) {
	for tasks.Sleep(ctx, l.untilDue(), l.added) && tasks.Sleep(ctx, gathering, nil) {
		l.sendDue(ctx, time.Now())
	}
}

// Flush is a closing node's last attempt, after Run has returned.
func (l *List) Flush() {
	//guard:free-at-close skip -> TestCloseFreesALockWhoseUnlockFailed
	l.sendDue(context.Background(), time.Now().Add(ttl.Longest))
}

// Pending counts the items that Redis has yet to answer for, and gives the reason for one of them, if it has been tried.
func (l *List) Pending() (count int, cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().Before(l.droppedUntil) {
		count, cause = l.dropped, errTooMany
	}
	for _, item := range l.items {
		if !item.isAnswered {
			count++
			cause = cmp.Or(item.err, cause)
		}
	}
	return count, cause
}

func (l *List) untilDue() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	wait := ttl.Forever
	for _, item := range l.items {
		wait = min(wait, item.due.Sub(now))
	}
	return wait
}

func (l *List) sendDue(ctx context.Context, by time.Time) {
	var due []*Item
	var names []string
	var frees []*transport.Op
	l.mu.Lock()
	for _, item := range l.items {
		if !item.due.After(by) {
			due = append(due, item)
			names = append(names, item.Name)
			frees = append(frees, item.Free)
		}
	}
	l.mu.Unlock()
	if len(due) > 0 {
		l.send(ctx, names, frees)
		l.reschedule(due)
	}
}

// reschedule removes the items that are done, and says when the others are tried again.
func (l *List) reschedule(sent []*Item) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	for _, item := range sent {
		item.err = item.Free.Err
		item.isAnswered = item.err == nil
		if item.isDone(now) {
			delete(l.listed, itemID{item.Name, item.Holder})
			l.nameBytes -= len(item.Name)
		}
	}
	l.items = slices.DeleteFunc(l.items, func(item *Item) bool { return !l.listed[itemID{item.Name, item.Holder}] })
	spacing := time.Duration(len(l.items)) * retrySpacing
	for _, item := range sent {
		item.due = now.Add(max(item.backoff.Next(), spacing))
	}
}

// isDone reports whether to stop trying. No error is final, since even LOADING or READONLY may pass, so an item that fails is tried until it expires.
func (item *Item) isDone(now time.Time) bool {
	if item.err != nil {
		//guard:free-despite-refusals replace with _ || transport.IsRedisError(item.err) -> TestUnlockOutlastsARefusal/single
		return now.After(item.Expires)
	}
	//guard:free-unanswered-lock true -> TestLockTakenAfterItsCallerLeftIsFreed
	return item.Free.Int() != 0 || now.After(item.MayArriveUntil)
}
