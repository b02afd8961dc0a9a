package read_test

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

var memoryOnly = gorge.WithMemoryOnly(true)

func TestEachNodeLoadsItsOwnValueInMemoryAndAnyWriteEvictsIt(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, w script.Write) {
		a, b := s.Node().View(memoryOnly), s.Node().View(memoryOnly)
		a.Loads("k", "a's", "t")
		b.Loads("k", "b's", "t")
		a.Hits("k", "a's", gorge.SourceL1)
		expect.Equal(s.T(), len(s.Keys(":e#")), 0)

		b.Write(w).Succeeds()
		a.Has("k", script.Nothing)
		b.Has("k", w.Leaves)
		expect.Equal(s.T(), len(s.Keys(":e#")), 0)
	})
}

func TestASlowLoadInMemoryLosesToAPeersWrite(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, w script.Write) {
		a, b := s.Node().View(memoryOnly), s.Node().View(memoryOnly)
		fetch := a.SlowFetch("k", script.AddingTag("t", script.Returning("old")))
		b.Write(w).Succeeds()
		fetch.Finish().Returns("old")
		a.Has("k", script.Nothing)
	})
}

func TestAValueInMemoryObeysMaxStaleness(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		node := s.Node(gorge.WithMaxStaleness(time.Second))
		a := node.View(memoryOnly)
		a.Loads("k", "old")
		node.Cut()
		s.Pass(time.Second)
		expect.Error(t, a.Cache.Touch(s.T().Context(), "k", 0), gorge.ErrMiss)
		a.Loads("k", "new")
	})
}

func TestASetInMemoryThatRedisMissedStillEvictsThePeers(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		node, b := s.Node(), s.Node().View(memoryOnly)
		a := node.View(memoryOnly)
		b.Loads("k", "old")
		heal := node.Cut()
		a.Set("k", "new").Fails(gorge.ErrUnavailable)
		a.Has("k", "new")
		heal()
		node.Recover()
		b.Has("k", script.Nothing)
	})
}

func TestAValueInMemoryIsLoadedAnewInsideALoader(t *testing.T) {
	for name, pageIsInMemory := range map[string]bool{"shared page": false, "page in memory": true} {
		script.RunAs(t, name, func(s *script.Script) {
			a, b := s.PatientNode(), s.PatientNode()
			parts, pages := a.View(memoryOnly), a.View(gorge.WithMemoryOnly(pageIsInMemory))
			parts.Loads("part", "old")
			message := a.Hold(script.Message())
			b.Delete("part").Succeeds()
			pages.FetchWith("page", from(parts, "part", script.Returning("new"))).Returns("<new>")
			message.Release()
		})
	}
}

func TestAnyTypeMayStayInMemory(t *testing.T) {
	type compiled struct {
		run    func() int
		client *http.Client
	}
	script.Run(t, func(s *script.Script) {
		a := s.Node(gorge.WithCopyOnRead(true), gorge.WithStrictValues(true))
		programs, err := gorge.For[*compiled](a.Cache.Node, memoryOnly)
		expect.NoError(t, err)
		own := &compiled{run: func() int { return 1 }, client: new(http.Client)}
		for range 2 {
			got, err := programs.Fetch(s.T().Context(), "k", 0, func(context.Context) (*compiled, error) { return own, nil })
			expect.NoError(t, err)
			expect.Equal(t, got, own)
		}
		expect.Equal(t, programs.Stats().Loads, 1)
		a.Logged("WARN", 0)
		texts := a.View(memoryOnly)
		texts.Set("k", "v").Succeeds()
		texts.Add("other", "v").FailsSaying("WithMemoryOnly")
		texts.Do("Take", func(ctx context.Context) (string, error) { return texts.Cache.Take(ctx, "k") }).FailsSaying("WithMemoryOnly")
		texts.Do("Update", func(ctx context.Context) (string, error) {
			return texts.Cache.Update(ctx, "k", func(string) (string, error) { return "new", nil })
		}).FailsSaying("WithMemoryOnly")
		texts.Has("k", "v")
	})
}

func TestMemoryOnlyIsNoDefaultForLaterViews(t *testing.T) {
	first := script.Local[string](t, memoryOnly)
	added, err := view(t, first.Node).Add(t.Context(), "k", "v", 0)
	expect.NoError(t, err)
	expect.Equal(t, added, true)
	for name, err := range map[string]error{
		"NewNode":    expect.ErrOf(gorge.NewNode(nil, memoryOnly)),
		"CopyOnRead": expect.ErrOf(gorge.For[string](first.Node, memoryOnly, gorge.WithCopyOnRead(true))),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestAViewWithoutL1ReadsRedisBesideOneThatHasIt(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		direct := a.View(gorge.WithL1Disabled(true))
		direct.Loads("k", "old")
		a.Hits("k", "old", gorge.SourceL2)
		direct.Hits("k", "old", gorge.SourceL2)

		message := a.Hold(script.Message())
		b.Set("k", "new").Succeeds()
		direct.Has("k", "new")
		direct.Hits("k", "new", gorge.SourceL2)
		a.Hits("k", "old", gorge.SourceL1)
		message.Release()
	})
}

func TestAViewCannotTurnOnAnL1ThatItsNodeLacks(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node(gorge.WithL1Disabled(true)).View(gorge.WithL1Disabled(false))
		a.Loads("k", "v")
		a.Hits("k", "v", gorge.SourceL2)
	})
}
