package coord_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

const lockKey = script.Namespace + ":l#job"

// A way runs fn under the lock "job".
type way func(ctx context.Context, n *gorge.Node, fn func(context.Context) error) error

func byRunLocked(ctx context.Context, n *gorge.Node, fn func(context.Context) error) error {
	return n.RunLocked(ctx, "job", script.Long, fn)
}

func by(take func(*gorge.Node, context.Context, string, time.Duration) (*gorge.Lock, error)) way {
	return func(ctx context.Context, n *gorge.Node, fn func(context.Context) error) error {
		lock, err := take(n, ctx, "job", script.Long)
		if err != nil {
			return err
		}
		return errors.Join(fn(ctx), lock.Unlock(ctx))
	}
}

var ways = map[string]way{"RunLocked": byRunLocked, "Lock": by((*gorge.Node).Lock), "TryLock": by((*gorge.Node).TryLock)}

func nothing(context.Context) error { return nil }

func readLocked(n *script.Node, locked way) *script.Call {
	return n.Do("a read under the lock", func(ctx context.Context) (value string, err error) {
		err = locked(ctx, n.Cache.Node, func(ctx context.Context) (err error) {
			value, err = n.Cache.Get(ctx, "k")
			return err
		})
		return value, err
	})
}

func tryLock(s *script.Script, n *script.Node) *gorge.Lock {
	s.T().Helper()
	lock, err := n.Cache.TryLock(s.T().Context(), "job", script.Long)
	expect.NoError(s.T(), err)
	return lock
}

func awaitLock(n *script.Node) *script.Call {
	return n.Try("Lock", func(ctx context.Context) error { return expect.ErrOf(n.Cache.Lock(ctx, "job", script.Long)) })
}

func TestHolderSeesWhatTheLastHolderWrote(t *testing.T) {
	messages := map[string]func(b *script.Node, s *script.Script){
		"late": func(b *script.Node, _ *script.Script) { b.Delay(script.Message(), 5*time.Millisecond) },
		"lost": func(b *script.Node, _ *script.Script) { b.Silence(script.Message()) },
		"known to be lost": func(b *script.Node, s *script.Script) {
			b.Silence(script.Subscription())
			s.Pass(7 * time.Second)
		},
	}
	for name, locked := range ways {
		for fate, disturb := range messages {
			script.RunAs(t, name+", messages "+fate, func(s *script.Script) {
				a, b := s.Node(), s.Node()
				disturb(b, s)
				b.Loads("k", "old")
				a.Try("a write under the lock", func(ctx context.Context) error {
					return locked(ctx, a.Cache.Node, func(ctx context.Context) error { return a.Cache.Set(ctx, "k", "new", script.Long) })
				}).Succeeds()
				b.Has("k", "old")
				readLocked(b, locked).Returns("new")
			})
		}
	}
}

func TestLockKeepsL1(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Loads("k", "v")
		readLocked(a, byRunLocked).Returns("v")
		a.Hits("k", "v", gorge.SourceL1)

		// Redis goes down between taking the lock and catching up.
		a.Hold(script.Beat())
		read := readLocked(a, byRunLocked)
		heal := a.Cut()
		read.Fails(gorge.ErrUnavailable)
		a.Hits("k", "v", gorge.SourceL1)
		heal()
		s.PassUntil("the lock is free", func() bool { return !s.Exists(lockKey) })
	})
}

func TestCallerWhoLeavesWhileCatchingUpHoldsNoLock(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Hold(script.Message())
		awaitLock(a).Cancel().Fails(context.Canceled)
		s.PassUntil("the lock is free", func() bool { return !s.Exists(lockKey) })
	})
}

func TestLockInsideItselfFailsAtOnce(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		for _, n := range []*script.Node{s.Node(), s.LocalNode()} {
			node := n.Cache.Node
			var inner context.Context
			inside := func(fn func(context.Context) error) *script.Call {
				return n.Try("RunLocked", func(ctx context.Context) error {
					return byRunLocked(ctx, node, func(ctx context.Context) error {
						inner = context.WithoutCancel(ctx)
						return node.RunLocked(ctx, "another", script.Long, fn)
					})
				})
			}
			began := time.Now()
			inside(func(ctx context.Context) error { return ways["RunLocked"](ctx, node, nothing) }).FailsSaying("wait for itself")
			inside(func(ctx context.Context) error { return ways["Lock"](ctx, node, nothing) }).FailsSaying("wait for itself")
			inside(func(ctx context.Context) error { return ways["TryLock"](ctx, node, nothing) }).Fails(gorge.ErrLocked)
			expect.Equal(s.T(), time.Since(began), 0)
			// Work that outlives the function may take the lock.
			expect.NoError(s.T(), byRunLocked(inner, node, nothing))
		}
	})
}

// takeInLoops has each of the nodes take the lock again and again, for a millisecond each time, until stop is called.
func takeInLoops(s *script.Script, locked way, nodes ...*script.Node) (turns *atomic.Int64, stop func()) {
	turns = new(atomic.Int64)
	var stopped atomic.Bool
	var loops sync.WaitGroup
	work := func(context.Context) error {
		turns.Add(1)
		time.Sleep(time.Millisecond)
		return nil
	}
	for _, n := range nodes {
		loops.Go(func() {
			for !stopped.Load() && turns.Load() < 100 {
				if err := locked(context.Background(), n.Cache.Node, work); errors.Is(err, gorge.ErrLocked) {
					time.Sleep(time.Millisecond)
				} else if err != nil {
					s.T().Error(err)
					return
				}
			}
		})
	}
	s.Pass(1500 * time.Microsecond)
	return turns, func() {
		stopped.Store(true)
		loops.Wait()
	}
}

// getsATurn expects n to get the lock before the loops have had so many more turns.
func getsATurn(s *script.Script, n *script.Node, turns *atomic.Int64, within int64) {
	s.T().Helper()
	before := turns.Load()
	expect.NoError(s.T(), byRunLocked(s.T().Context(), n.Cache.Node, func(context.Context) error {
		if missed := turns.Load() - before; missed > within {
			s.T().Errorf("the waiter missed %d releases", missed)
		}
		return nil
	}))
}

func TestDistantWaiterGetsATurn(t *testing.T) {
	for name, locked := range ways {
		for rivals, indexes := range map[string][]int{"one loop": {0}, "two on a node": {0, 0}, "three nodes": {0, 1, 2}} {
			script.RunAs(t, name+", "+rivals, func(s *script.Script) {
				near := []*script.Node{s.PatientNode(), s.PatientNode(), s.PatientNode()}
				far := s.PatientNode()
				far.Delay(script.AnyRequest().Or(script.Message()), 5*time.Millisecond)
				var looping []*script.Node
				for _, i := range indexes {
					looping = append(looping, near[i])
				}
				turns, stop := takeInLoops(s, locked, looping...)
				defer stop()
				// A request takes five turns, and the first two find that Redis lacks the script.
				getsATurn(s, far, turns, 25)
			})
		}
	}
}

func TestWaiterGetsATurnOnItsOwnNode(t *testing.T) {
	for name, locked := range ways {
		script.RunAs(t, name, func(s *script.Script) {
			for _, n := range []*script.Node{s.PatientNode(), s.LocalNode()} {
				turns, stop := takeInLoops(s, locked, n)
				getsATurn(s, n, turns, 2)
				stop()
			}
		})
	}
}

func TestLockGoesToTheLongestWaiter(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, c := s.PatientNode(), s.PatientNode(), s.PatientNode()
		lock := tryLock(s, a)
		first := awaitLock(b)
		s.Pass(time.Second)
		second := awaitLock(c)
		wake := b.Hold(script.Message())
		expect.NoError(s.T(), lock.Unlock(s.T().Context()))
		s.Pass(100 * time.Millisecond)
		second.IsWaiting()
		wake.Release()
		first.Succeeds()
		second.Cancel().Fails(context.Canceled)
	})
}

func TestWaiterThatLeavesIsNotHandedTheLock(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		local := s.LocalNode()
		for _, nodes := range [][2]*script.Node{{s.PatientNode(), s.PatientNode()}, {local, local}} {
			lock := tryLock(s, nodes[0])
			awaitLock(nodes[1]).Cancel().Fails(context.Canceled)
			expect.NoError(s.T(), lock.Unlock(s.T().Context()))
			tryLock(s, nodes[0])
		}
	})
}

func TestWaiterThatDiesDelaysTheLockBriefly(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		lock := tryLock(s, a)
		dead := awaitLock(b)
		b.Cut()
		dead.Cancel().Fails(context.Canceled)
		expect.NoError(s.T(), lock.Unlock(s.T().Context()))
		began := time.Now()
		awaitLock(a).Succeeds()
		expect.Equal(s.T(), time.Since(began).Round(100*time.Millisecond), 500*time.Millisecond)
	})
}

// A waiter of an older release appends "!" to a bare holder, and takes a lock whose key is missing.
func TestOlderWaiterGetsAHeadStart(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, ctx := s.PatientNode(), s.T().Context()
		lock := tryLock(s, a)
		sibling := awaitLock(a)
		expect.Equal(s.T(), s.Redis().Append(ctx, lockKey, "!").Val(), 9)
		wakes := a.Count(script.Announcement().Except(script.LuaOn(lockKey)))
		expect.NoError(s.T(), lock.Unlock(ctx))
		expect.Equal(s.T(), wakes(), 1)
		s.Pass(50 * time.Millisecond)
		expect.Equal(s.T(), s.Exists(lockKey), false)
		sibling.Succeeds()
	})
}

func TestBusyLockIsSometimesFreeForAnyone(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		nodes, ctx := []*script.Node{s.PatientNode(), s.PatientNode()}, s.T().Context()
		lock := tryLock(s, nodes[0])
		free := 0
		for turn := 1; turn <= 18; turn++ {
			n, held := nodes[turn%2], lock
			next := n.Try("Lock", func(ctx context.Context) (err error) {
				lock, err = n.Cache.Lock(ctx, "job", script.Long)
				return err
			})
			request := n.Hold(script.LuaOn(lockKey))
			expect.NoError(s.T(), held.Unlock(ctx))
			s.Pass(time.Millisecond)
			if !s.Exists(lockKey) {
				free++
			}
			request.Release()
			next.Succeeds()
		}
		expect.Equal(s.T(), free, 2)
	})
}
