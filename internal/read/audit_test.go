package read_test

import (
	"context"
	"fmt"
	"maps"
	"math/big"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

var auditAll = gorge.WithAudit(1)

// patience is how long a difference must last, under the default MaxStaleness.
const patience = 10 * time.Second

func audited(t *testing.T, n *script.Node, checks, mismatches uint64) {
	t.Helper()
	stats := n.Cache.Stats()
	expect.Equal(t, [2]uint64{stats.AuditChecks, stats.AuditMismatches}, [2]uint64{checks, mismatches})
}

type product struct {
	Price    int
	Lines    []struct{ Total *big.Int }
	LoadedAt time.Time
	Nonce    int
	Hidden   int `json:"-"`
}

// shop is a view of products, and their source.
type shop struct {
	*gorge.Cache[*product]
	s       *script.Script
	current atomic.Pointer[func() *product]
}

func newShop(s *script.Script, n *script.Node, load func() *product, opts ...gorge.Option) *shop {
	products, err := gorge.For[*product](n.Cache.Node, append(opts, auditAll, gorge.WithName("products"))...)
	expect.NoError(s.T(), err)
	shop := &shop{Cache: products, s: s}
	shop.current.Store(&load)
	return shop
}

func (s *shop) becomes(load func() *product) { s.current.Store(&load) }

func (s *shop) read() *product {
	got, err := s.Fetch(s.s.T().Context(), "secret", script.Long, func(context.Context) (*product, error) { return (*s.current.Load())(), nil })
	expect.NoError(s.s.T(), err)
	s.s.Pass(0)
	return got
}

func TestAuditFindsAForgottenInvalidationAndMendsItEverywhere(t *testing.T) {
	for name, opts := range map[string][]gorge.Option{
		"in L1": nil, "in Redis": {gorge.WithL1Disabled(true)}, "in memory": {memoryOnly}, "copied": {gorge.WithCopyOnRead(true)},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			t := s.T()
			node := s.Node(gorge.WithName("unused"))
			a, b := node.View(append(opts, auditAll, gorge.WithName("prices"))...), s.Node().View(opts...)
			a.Loads("secret", "old")
			b.Fetch("secret", "old").Returns("old")
			a.Fetch("secret", "old").Returns("old")
			audited(t, a, 1, 0)

			for range 3 {
				a.Fetch("secret", "new").Returns("old")
			}
			s.Pass(patience - time.Millisecond)
			audited(t, a, 1, 0)
			s.Pass(time.Millisecond)
			audited(t, a, 2, 1)
			a.Has("secret", script.Nothing)
			b.Has("secret", script.Nothing)
			node.Logged("view=prices field=string invalidated=true", 1)
			node.Logged("secret", 0)
		})
	}
}

func TestAuditNamesTheField(t *testing.T) {
	total := func(n int64) func() *product {
		return func() *product {
			return &product{Lines: []struct{ Total *big.Int }{{big.NewInt(n)}}, LoadedAt: time.Now()}
		}
	}
	script.Run(t, func(s *script.Script) {
		for _, a := range []*script.Node{s.Node(), s.LocalNode()} {
			shop := newShop(s, a, total(1))
			shop.read()
			shop.becomes(total(2))
			s.Pass(time.Second)
			shop.read()
			s.Pass(patience)
			a.Logged("view=products field=*read_test.product.Lines[].Total", 1)
			expect.Equal(s.T(), shop.read().Lines[0].Total.Int64(), 2)
		}
	})
}

func TestAuditFindsASharedValueThatWasChanged(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		shop := newShop(s, a, func() *product { return &product{Price: 10} })
		shop.read().Price = 8
		expect.Equal(t, shop.read().Price, 8)
		s.Pass(patience)
		a.Logged("product.Price", 1)
		expect.Equal(t, shop.read().Price, 10)
	})
}

func TestAuditIgnoresAFieldThatDiffersAtEveryLoad(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		var loads atomic.Int64
		shop := newShop(s, a, func() *product {
			return &product{LoadedAt: time.Now(), Nonce: int(loads.Add(1)), Hidden: 1}
		})
		shop.read()
		s.Pass(time.Second)
		shop.read()
		s.Pass(patience)
		audited(t, a, 1, 0)
	})
}

func TestAuditFindsANewRecordThatHasSuchAField(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node(auditAll)
		a.FetchWith("k", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
		a.FetchWith("k", func(context.Context) (string, error) { return time.Now().String(), nil }).Fails(gorge.ErrNotFound)
		s.Pass(patience)
		audited(t, a, 1, 1)
		a.Loads("k", "new")
	})
}

func TestAuditWaitsForAnInvalidation(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, w script.Write) {
		a, b := s.Node(auditAll), s.Node()
		a.Loads("k", "old", "t")
		a.Fetch("k", "new", "t").Returns("old")
		s.Pass(patience - time.Millisecond)
		b.Write(w).Succeeds()
		s.Pass(patience)
		audited(s.T(), a, 0, 0)
		a.Has("k", w.Leaves)
	})
}

func TestAuditJudgesNothingWhileMessagesAreLate(t *testing.T) {
	script.RunAs(t, "at its end", func(s *script.Script) {
		a, b := s.Node(auditAll), s.Node()
		a.Loads("k", "old")
		a.Fetch("k", "new").Returns("old")
		s.Pass(patience - 100*time.Millisecond)
		message := a.Hold(script.Message())
		b.Delete("k").Succeeds()
		s.Pass(time.Second)
		message.Release()
		audited(s.T(), a, 0, 0)
	})
	script.RunAs(t, "at its start", func(s *script.Script) {
		a := s.Node(auditAll)
		a.Loads("k", "old")
		a.Cut()
		s.Pass(3 * time.Second)
		a.Fetch("k", "new").Returns("old")
		expect.Equal(s.T(), a.Cache.Stats().Loads, 1)
	})
}

func TestAuditLeavesAValueThatWasSet(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		for _, a := range []*script.Node{s.Node(auditAll), s.LocalNode(auditAll)} {
			a.Set("set", "login").Succeeds()
			a.Add("added", "login").Returns("true")
			for _, key := range []string{"set", "added"} {
				a.FetchWith(key, script.Failing(gorge.ErrNotFound)).Returns("login")
			}
			s.Pass(patience)
			audited(t, a, 2, 2)
			a.Logged("invalidated=false", 1)
			a.Has("set", "login")
			a.Has("added", "login")
		}
	})
}

func TestAuditSparesASetThatComesJustBeforeItsRepair(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(auditAll), s.Node()
		a.Loads("k", "old")
		a.Fetch("k", "new").Returns("old")
		repair := a.Hold(script.Lookup("k"))
		s.Pass(patience)
		b.Set("k", "login").Succeeds()
		repair.Release()
		s.AllHave("k", "login", a, b)
	})
}

func TestAuditChecksBatchesAndAbsentKeys(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, keys := s.Node(auditAll), []string{"same", "changed", "created", "removed", "never"}
		fetch := func(source map[string]string) map[string]string {
			got, err := a.Cache.FetchMany(s.T().Context(), keys, script.Long, func(context.Context, []string) (map[string]string, error) { return source, nil })
			expect.NoError(t, err)
			s.Pass(0)
			return got
		}
		fetch(map[string]string{"same": "1", "changed": "1", "removed": "1"})
		now := map[string]string{"same": "1", "changed": "2", "created": "1"}
		fetch(now)
		s.Pass(patience)
		audited(t, a, 5, 3)
		expect.Equal(t, a.Cache.Stats().Loads, 3)
		expect.Equal(t, maps.Equal(fetch(now), now), true)
	})
}

func TestAuditJudgesByNoFailureOrFallback(t *testing.T) {
	for name, load := range map[string]script.Loader{
		"failure":  script.Failing(script.ErrSource),
		"panic":    func(context.Context) (string, error) { panic("broken") },
		"fallback": script.Uncached(script.Returning("default")),
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a := s.Node(auditAll)
			a.Loads("k", "v")
			a.FetchWith("k", load).Returns("v")
			s.Pass(2 * patience)
			audited(s.T(), a, 0, 0)
			a.Has("k", "v")
		})
	}
}

func TestAuditSparesTheSource(t *testing.T) {
	keys := script.Numbered("k", 20)
	for name, c := range map[string]struct {
		option  gorge.Option
		running int
	}{"a few at a time": {auditAll, 4}, "within the view's limit": {gorge.WithMaxConcurrentLoads(1), 1}} {
		script.RunAs(t, name, func(s *script.Script) {
			a, gate := s.Node(auditAll, c.option), s.Gate()
			a.SetMany(keys, "v").Succeeds()
			for _, key := range keys {
				a.FetchWith(key, gate.Before(script.Returning("v"))).Returns("v")
			}
			gate.Reached(c.running)
		})
	}
	script.RunAs(t, "none while loads fail", func(s *script.Script) {
		a := s.Node(auditAll)
		a.Loads("k", "v")
		a.FetchWith("other", script.Failing(script.ErrSource)).Fails(script.ErrSource)
		a.Fetch("k", "v").Returns("v")
		audited(s.T(), a, 0, 0)
		s.Pass(10 * time.Second)
		a.Fetch("k", "v").Returns("v")
		audited(s.T(), a, 1, 0)
	})
}

func TestAuditSamplesItsShareOfEveryKey(t *testing.T) {
	const keys, rounds = 10, 1000
	script.Run(t, func(s *script.Script) {
		a := s.LocalNode(gorge.WithAudit(0.1))
		var mu sync.Mutex
		loads := make(map[string]int)
		for i := range keys * rounds {
			key := fmt.Sprint(i % keys)
			expect.NoError(t, expect.ErrOf(a.Cache.Fetch(s.T().Context(), key, 0, func(context.Context) (string, error) {
				mu.Lock()
				defer mu.Unlock()
				loads[key]++
				return "v", nil
			})))
			s.Pass(0)
		}
		for key, n := range loads {
			if n < 70 || n > 130 {
				t.Errorf("key %s was loaded %d times in %d reads", key, n, rounds)
			}
		}
	})
}

func TestTheRateOfAuditsIsBounded(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.LocalNode(auditAll)
		hit := func(times int) {
			for range times {
				a.Fetch("k", "v").Returns("v")
			}
		}
		hit(2100)
		audited(t, a, 2000, 0)
		s.Pass(time.Second)
		hit(300)
		audited(t, a, 2200, 0)
	})
}
