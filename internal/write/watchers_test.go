package write_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

func TestWatcherThatReadsAgainSeesTheNewValue(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		watcher := a.Do("the watcher's Get", func(ctx context.Context) (string, error) {
			for range a.Cache.Watch(ctx) {
				break
			}
			return a.Cache.Get(ctx, "k")
		})
		store := a.Hold(script.Store("new"))
		set := a.Set("k", "new")
		a.Get("k").Returns("old")
		store.Release()
		set.Succeeds()
		watcher.Returns("new")
	})
}

// watch returns a function that waits for the node's next change.
func watch(n *script.Node) (next func() *script.Call) {
	changes := make(chan invalidation.Change, 100)
	n.Try("Watch", func(ctx context.Context) error {
		for change := range n.Cache.Watch(ctx) {
			changes <- change
		}
		return nil
	})
	return func() *script.Call {
		return n.Do("the wait for a change", func(ctx context.Context) (string, error) {
			select {
			case change := <-changes:
				return fmt.Sprint(change), nil
			case <-ctx.Done():
				return "", ctx.Err()
			}
		})
	}
}

func TestWatchYieldsOwnAndOtherNodesWrites(t *testing.T) {
	want := map[string]invalidation.Change{
		script.Delete.Name:         invalidation.Keys("k"),
		script.Set.Name:            invalidation.Keys("k"),
		script.InvalidateTags.Name: invalidation.Tags("t"),
		script.DeletePrefix.Name:   invalidation.Prefixes("k"),
		script.Clear.Name:          {Kind: invalidation.KindAll},
	}
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b, alone := s.PatientNode(), s.PatientNode(), s.LocalNode()
		own, peer, local := watch(a), watch(b), watch(alone)
		a.Write(write).Succeeds()
		alone.Write(write).Succeeds()
		for _, next := range []func() *script.Call{own, peer, local} {
			next().Returns(fmt.Sprint(want[write.Name]))
		}
	})
}

func TestWatchYieldsKindAllAfterAGapAndEndsWithClose(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		next := watch(a)
		heal := a.Cut()
		heal()
		next().Returns(fmt.Sprint(invalidation.Change{Kind: invalidation.KindAll}))

		watching := a.Try("Watch", func(context.Context) error {
			for range a.Cache.Watch(context.Background()) {
				continue
			}
			return nil
		})
		watching.IsWaiting()
		a.Close().Succeeds()
		watching.Succeeds()
	})
}
