package coord

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/internal/waiters"
)

// maxInMemory bounds counters, windows and locks apart, so that a flood of one leaves room for the others.
const maxInMemory = 1_000_000

var errFull = errors.New("no room for a new name: a node without Redis keeps at most a million each of counters, rate limits and locks")

// A memoryStore is the Store of a node without Redis. It does not use L1, which may evict.
type memoryStore struct {
	now     func() time.Duration
	waiters *waiters.List

	mu       sync.Mutex
	counters *table[int64]
	windows  *table[int64]
	locks    *table[memoryLock]
}

// A memoryLock has no next holder if nobody waits.
type memoryLock struct{ holder, next format.Holder }

// reservation is how long the waiter who is next has to come for a lock, as in lock.lua.
const reservation = 500 * time.Millisecond

func newMemoryStore(now func() time.Duration, waiting *waiters.List) *memoryStore {
	return &memoryStore{
		now:      now,
		waiters:  waiting,
		counters: newTable[int64](maxInMemory),
		windows:  newTable[int64](maxInMemory),
		locks:    newTable[memoryLock](maxInMemory),
	}
}

func (m *memoryStore) Count(_ context.Context, name string, amount int64, subtract bool, life time.Duration) (int64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.now()
	k := key{name: name}
	counter := m.counters.live(k, now)
	var before int64
	if counter != nil {
		before = counter.value
	}
	after, ok := add(before, amount, subtract)
	if !ok {
		return 0, errOverflow
	}
	if counter == nil {
		counter = m.counters.open(k, now, ttl.End(now, life))
	}
	if counter == nil {
		return 0, errFull
	}
	counter.value = after
	return after, nil
}

func (m *memoryStore) ReadCounter(_ context.Context, name string) (int64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	counter := m.counters.live(key{name: name}, m.now())
	if counter == nil {
		return 0, nil
	}
	return counter.value, nil
}

func (m *memoryStore) RemoveCounter(_ context.Context, name string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.counters.remove(key{name: name})
	return nil
}

func (m *memoryStore) RemoveWindow(_ context.Context, name string, window time.Duration) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.windows.remove(key{name, window})
	return nil
}

// add reports false if the result has wrapped around.
func add(count, amount int64, subtract bool) (result int64, ok bool) {
	if subtract {
		result = count - amount
		return result, (result > count) == (amount < 0)
	}
	result = count + amount
	return result, (result > count) == (amount > 0)
}

func (m *memoryStore) Tally(_ context.Context, tallies []Tally) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.now()
	for i := range tallies {
		t := &tallies[i]
		k := key{t.Key, t.Window}
		window := m.windows.live(k, now)
		if window == nil {
			window = m.windows.open(k, now, ttl.End(now, t.Remaining))
		}
		if window == nil {
			t.Err = errFull
			continue
		}
		window.value += t.Requests
		t.Count = window.value
		t.Remaining = window.ends - now
	}
}

// Wait needs no order among waiters, since a node's queue lets one at a time ask.
func (m *memoryStore) Wait(ctx context.Context, name string, holder format.Holder, life, _ time.Duration) (LockResult, error) {
	return m.Lock(ctx, awaitLock, name, holder, life)
}

func (m *memoryStore) Withdraw(ctx context.Context, name string, holder format.Holder) {
	_, _ = m.Lock(ctx, Unlock, name, holder, 0) // only taking a lock can fail
}

func (m *memoryStore) Lock(_ context.Context, action LockAction, name string, holder format.Holder, life time.Duration) (LockResult, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.now()
	k := key{name: name}
	lock := m.locks.live(k, now)
	switch {
	case lock == nil && action.takes():
		lock = m.locks.open(k, now, ttl.End(now, life))
		if lock == nil {
			return LockResult{}, errFull
		}
		lock.value.holder = holder
	case lock == nil:
		return LockResult{}, nil
	case lock.value.holder != holder:
		if action == awaitLock {
			lock.value.next = holder
		} else if action.frees() && lock.value.next == holder {
			lock.value.next = ""
		}
		return LockResult{Remaining: lock.ends - now}, nil
	case action.frees() && lock.value.next != "":
		lock.value = memoryLock{holder: lock.value.next}
		lock.ends = now + reservation
		m.waiters.Wake(name)
	case action.frees():
		m.locks.remove(k)
		m.waiters.Wake(name)
	default:
		lock.ends = ttl.End(now, life)
	}
	return LockResult{Ours: true}, nil
}
