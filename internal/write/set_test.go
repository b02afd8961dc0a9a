package write_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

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

func TestASetThatLosesToADeleteSparesTheNextValue(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		store := a.Hold(script.Store("slow"))
		set := a.Set("k", "slow")
		b.Delete("k").Succeeds()
		b.Add("k", "next").Returns("true")
		store.Release()
		set.Succeeds()
		a.Get("k").Returns("next")
	})
}

// holdSet begins a Set of "k", and stops it between its two round trips.
func holdSet(n *script.Node, value string) (set *script.Call, store *script.Hold) {
	store = n.Hold(script.Store(value))
	set = n.Set("k", value)
	store.IsHolding()
	return set, store
}

// timeOutSet returns a Set of "k" that is still in the network, from a node that cannot replay it as a Delete.
func timeOutSet(s *script.Script, value string) (*script.Node, *script.Hold) {
	a := s.PatientNode(gorge.WithRedisTimeout(time.Second))
	set, store := holdSet(a, value)
	a.Reject(script.Change("k"), "ERR no replay")
	set.Fails(gorge.ErrUnavailable)
	return a, store
}

func TestTimedOutSetLosesToLaterWrite(t *testing.T) {
	for _, tt := range []struct {
		name   string
		write  func(*script.Node)
		leaves string
	}{
		{"Delete", func(b *script.Node) { b.Delete("k").Succeeds() }, script.Nothing},
		{"Set", func(b *script.Node) { b.Set("k", "new").Succeeds() }, "new"},
		{"DeleteFetch", func(b *script.Node) { b.Delete("k").Succeeds(); b.Loads("k", "new") }, "new"},
	} {
		script.RunAs(t, tt.name, func(s *script.Script) {
			b := s.PatientNode()
			a, store := timeOutSet(s, "straggler")
			tt.write(b)
			store.Release()
			s.AllHave("k", tt.leaves, b)
			a.Has("k", script.Nothing)
		})
	}
}

func TestTimedOutSetLosesToALaterAdd(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b := s.PatientNode()
		_, store := timeOutSet(s, "straggler")
		b.Add("k", "from Add").Returns("true")
		store.Release()
		s.AllHave("k", "from Add", b)
	})
}

func TestTimedOutSetLandsInsideAnotherSet(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b := s.PatientNode()
		_, earlier := timeOutSet(s, "straggler")
		set, later := holdSet(b, "newer")
		earlier.Release()
		later.Release()
		set.Succeeds()
		s.AllHave("k", "newer", b)
	})
}

// Only a write may overtake a Set. A load that ends between its round trips must leave it its token.
func TestSetOutlivesALoadInside(t *testing.T) {
	const brief = 50 * time.Millisecond
	expiring := func(ctx context.Context) (string, error) {
		gorge.SetTTL(ctx, brief)
		return "old", nil
	}
	for _, tt := range []struct {
		name string
		load script.Loader
		err  error
	}{
		{"stores", script.Returning("old"), nil},
		{"fails", script.Failing(script.ErrSource), script.ErrSource},
		{"expires", expiring, nil},
	} {
		script.RunAs(t, tt.name, func(s *script.Script) {
			a, b := s.PatientNode(), s.PatientNode()
			slow := a.SlowFetch("k", tt.load)
			set, store := holdSet(b, "newer")
			slow.Finish().Fails(tt.err)
			s.Pass(2 * brief)
			store.Release()
			set.Succeeds()
			s.AllHave("k", "newer", a, b)
		})
	}
}

func TestSetThatLosesToEvictionStillPublishes(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Set("k", "old").Succeeds()
		b.Has("k", "old")
		set, store := holdSet(a, "newer")
		s.Evict(script.Entry("k"))
		store.Release()
		set.Succeeds()
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestSetThatCannotStoreStillInvalidates(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(gorge.WithMaxValueBytes(100)), s.PatientNode()
		b.Loads("k", "old")
		large := strings.Repeat("x", 200)
		a.Set("k", large).Fails(gorge.ErrValueTooLarge)
		s.AllHave("k", script.Nothing, a, b)
		a.Loads("k", large)
	})
}
