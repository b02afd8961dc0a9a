package script_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

const maxStaleness = 5 * time.Second // the default

// removals each cover the key "k", if it has the tag "t".
var removals = map[string]func(*script.Node) *script.Call{
	"Delete":         func(n *script.Node) *script.Call { return n.Delete("k") },
	"InvalidateTags": func(n *script.Node) *script.Call { return n.InvalidateTags("t") },
	"DeletePrefix":   func(n *script.Node) *script.Call { return n.DeletePrefix("k") },
	"Clear":          (*script.Node).Clear,
}

func forEachRemoval(t *testing.T, steps func(s *script.Script, remove func(*script.Node) *script.Call)) {
	for name, remove := range removals {
		t.Run(name, func(t *testing.T) { script.Run(t, func(s *script.Script) { steps(s, remove) }) })
	}
}

func TestALateStoreLosesToARemoval(t *testing.T) {
	forEachRemoval(t, func(s *script.Script, remove func(*script.Node) *script.Call) {
		a, b := s.Node(), s.Node()
		store := a.Hold(script.Store("old"))
		fetch := a.Fetch("k", "old", "t")
		remove(b).Succeeds()
		fetch.IsWaiting()
		store.Release()
		fetch.Returns("old")
		a.Get("k").Fails(gorge.ErrMiss)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestALateReplyIsNotKeptInMemory(t *testing.T) {
	forEachRemoval(t, func(s *script.Script, remove func(*script.Node) *script.Call) {
		a, b := s.Node(), s.Node()
		b.Set("k", "old", "t").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		fetch := a.Fetch("k", "unused", "t")
		remove(b).Succeeds()
		reply.Release()
		fetch.Returns("old")
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestASetThatLandsAfterItsTimeoutLosesToALaterOne(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		store := a.Hold(script.Store("old"))
		a.Set("k", "old").Fails(gorge.ErrUnavailable)
		b.Set("k", "new").Succeeds()
		store.Release()
		b.Get("k").Returns("new")
	})
}

func TestAnAddWhoseReplyIsLostDoesNotRunTwice(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		reply := a.Hold(script.ReplyTo(script.Store("first")))
		add := a.Add("k", "first")
		reply.Lose()
		add.Fails(gorge.ErrUnavailable)
		s.Pass(time.Second)
		b.Add("k", "second").Returns("false")
		b.Get("k").Returns("first")
	})
}

// cancelAddBesideASet returns once an Add of "k" has timed out, and was replayed while a Set of it held a ticket.
func cancelAddBesideASet(s *script.Script) (add, set *script.Hold, setting *script.Call) {
	a, b := s.Node(), s.Node(gorge.WithRedisTimeout(time.Minute))
	add = a.Hold(script.Store("added"))
	adding := a.Add("k", "added")
	set = b.Hold(script.Store("set"))
	setting = b.Set("k", "set")
	adding.Fails(gorge.ErrUnavailable)
	s.Pass(time.Second)
	return add, set, setting
}

func TestACancelledAddSparesASetUnderWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		_, set, setting := cancelAddBesideASet(s)
		set.Release()
		setting.Succeeds()
		s.Node().Get("k").Returns("set")
	})
}

func TestACancelledAddLosesBesideASetUnderWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		add, _, _ := cancelAddBesideASet(s)
		add.Release()
		s.Node().Get("k").Fails(gorge.ErrMiss)
	})
}

func TestAnUnheardRemovalHoldsAfterMaxStaleness(t *testing.T) {
	forEachRemoval(t, func(s *script.Script, remove func(*script.Node) *script.Call) {
		a, b := s.Node(), s.Node()
		a.Fetch("k", "old", "t").Returns("old")
		a.Hold(script.Message())
		remove(b).Succeeds()
		a.Get("k").Returns("old")
		s.Pass(maxStaleness)
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestSyncWaitsForAMessageOnItsWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Fetch("k", "old").Returns("old")
		message := a.Hold(script.Message())
		b.Delete("k").Succeeds()
		sync := a.Sync()
		sync.IsWaiting()
		message.Release()
		sync.Succeeds()
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestAReadBesideItsOwnNodesDeleteIsNotKept(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		deletion := a.Hold(script.Change("k"))
		call := a.Delete("k")
		a.Get("k").Returns("old")
		deletion.Release()
		call.Succeeds()
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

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
