package read_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

var inBackground = gorge.WithBackgroundStore(true)

func TestAMissIsAnsweredBeforeItsStoreAndStillSharesItsLoad(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(inBackground), s.PatientNode()
		store := a.Hold(script.Store("loaded"))
		a.Loads("k", "loaded")
		a.Hits("k", "loaded", gorge.SourceL1)
		peer := b.Fetch("k", "again")
		peer.IsWaiting()
		store.Release()
		peer.Returns("loaded")
	})
}

func TestABackgroundStoreLosesToAWrite(t *testing.T) {
	for name, tag := range map[string]func(script.Loader) (script.Loader, []string){
		"named": func(load script.Loader) (script.Loader, []string) { return load, []string{"t"} },
		"added": func(load script.Loader) (script.Loader, []string) { return script.AddingTag("t", load), nil },
	} {
		t.Run(name, func(t *testing.T) {
			script.RunEach(t, script.Writes, func(s *script.Script, w script.Write) {
				a := s.PatientNode(inBackground)
				store := a.Hold(script.Store("old"))
				load, tags := tag(script.Returning("old"))
				a.FetchWith("k", load, tags...).Returns("old")
				b := s.PatientNode()
				b.Write(w).Succeeds()
				store.Release()
				s.AllHave("k", w.Leaves, a, b)
			})
		})
	}
}

func TestABackgroundStoreThatIsRefusedLeavesL1(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(inBackground), s.PatientNode()
		fetch := a.SlowFetch("k", script.Returning("old"))
		message := a.Hold(script.Message())
		b.Delete("k").Succeeds()
		fetch.Finish().Returns("old")
		a.Has("k", script.Nothing)
		message.Release()
	})
}

func TestCloseWaitsForABackgroundStore(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(inBackground)
		claim := a.Hold(script.OnKey(script.Tag("t")))
		a.FetchWith("k", script.AddingTag("t", script.Returning("loaded"))).Returns("loaded")
		closing := a.Close()
		closing.IsWaiting()
		claim.Release()
		closing.Succeeds()
		s.AllHave("k", "loaded")
	})
}

func TestPastTheirBoundCallersWaitForTheirStores(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, gate := s.PatientNode(inBackground), s.Gate()
		var calls []*script.Call
		for _, key := range script.Numbered("k", 260) {
			calls = append(calls, a.FetchWith(key, gate.Before(script.Returning("loaded"))))
		}
		heal := a.Silence(script.Store("loaded"))
		gate.Open()
		expect.Equal(t, a.Cache.Stats().L1Items, 256)
		heal()
		for _, call := range calls {
			call.Returns("loaded")
		}
	})
}

func TestAnAuditBesideTheBackgroundStoreLeavesL1Alone(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		n.Set("k", "v").Succeeds()
		n.Fetch("k", "v").Returns("v")
		audited(s.T(), n, 1, 0)
		expect.Equal(s.T(), n.Cache.Stats().L1Items, 1)
	}, inBackground, auditAll)
}
