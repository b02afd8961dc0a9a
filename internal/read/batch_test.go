package read_test

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about batches that share keys with other callers, or with a write.

// A batchSource holds "v" for every key, and notes the keys that each call asks it for.
type batchSource struct {
	mu    sync.Mutex
	asked []string
}

// fetch begins a FetchMany whose loader waits at the gate, and then fails with err if there is one.
// The call's value lists the keys that came back.
func (b *batchSource) fetch(n *script.Node, gate *script.Gate, err error, keys ...string) *script.Call {
	load := func(_ context.Context, missing []string) (map[string]string, error) {
		gate.Enter()
		if err != nil {
			return nil, err
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		b.asked = append(b.asked, strings.Join(missing, "+"))
		return script.AllSetTo(missing, "v"), nil
	}
	return n.Do("FetchMany", func(ctx context.Context) (string, error) {
		values, err := n.Cache.FetchMany(ctx, keys, script.Long, load)
		maps.DeleteFunc(values, func(_, value string) bool { return value != "v" })
		return strings.Join(slices.Sorted(maps.Keys(values)), " "), err
	})
}

func (b *batchSource) calls() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Join(b.asked, " ")
}

func TestBatchStoresItsOwnKeysBeforeItWaitsForAPeers(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, source := s.PatientNode(), s.PatientNode(), new(batchSource)
		gateA, gateB := s.Gate(), s.Gate()
		first := source.fetch(a, gateA, nil, "a", "shared")
		second := source.fetch(b, gateB, nil, "shared", "b")
		gateB.Open()
		s.AllHave("b", "v")
		gateA.Open()
		first.Returns("a shared")
		second.Returns("b shared")
		expect.Equal(s.T(), source.calls(), "b a+shared")
	})
}

func TestBatchLoadsWhatAnotherCallerFailedToDeliver(t *testing.T) {
	race := func(s *script.Script, a, b *script.Node) {
		source, gateA, gateB := new(batchSource), s.Gate(), s.Gate()
		first := source.fetch(a, gateA, script.ErrSource, "a", "shared")
		second := source.fetch(b, gateB, nil, "shared", "b")
		gateB.Open()
		gateA.Open()
		first.Fails(script.ErrSource)
		second.Returns("b shared")
		expect.Equal(s.T(), source.calls(), "b shared")
		a.Has("a", script.Nothing)
	}
	script.RunAs(t, "same node", func(s *script.Script) {
		a := s.PatientNode()
		race(s, a, a)
	})
	script.RunAs(t, "peer", func(s *script.Script) { race(s, s.PatientNode(), s.PatientNode()) })
}

func TestWriteDuringABatchLoadSupersedesOnlyItsKey(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, gate := s.PatientNode(), s.PatientNode(), s.Gate()
		batch := new(batchSource).fetch(a, gate, nil, "deleted", "set", "kept")
		gate.Reached(1)
		b.Delete("deleted").Succeeds()
		b.SetMany([]string{"set"}, "new").Succeeds()
		gate.Open()
		batch.Succeeds()
		s.AllHave("deleted", script.Nothing, a, b)
		s.AllHave("set", "new", a, b)
		s.AllHave("kept", "v", a, b)
	})
}
