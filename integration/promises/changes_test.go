package promises

import (
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

// obeysTakeAndUpdate has a, which is the checkout, change what a release has stored.
func (dep deploy) obeysTakeAndUpdate(t *testing.T) {
	p := dep.startPair(t)
	t.Run("Take", p.obeysTake)
	t.Run("Update", p.obeysUpdate)
	t.Run("Update stops a load", p.updateStopsALoad)
	if dep.b.version != "first release" { // whose Set cannot draw a new ticket
		t.Run("a Set that is overtaken", p.overtakenSetStores)
	}
	p.a.ask(t, "troubles", "0")
	p.b.ask(t, "troubles", "0")
}

func (p pair) obeysTake(t *testing.T) {
	p.b.do(t, "set taken v taken:tag")
	p.b.ask(t, "get taken", "v")
	p.a.ask(t, "is-listed taken", "true")
	p.a.ask(t, "take taken", "v")
	p.a.ask(t, "is-listed taken", "false")
	p.b.do(t, "sync")
	p.b.ask(t, "get taken", "miss")
	p.b.ask(t, "add taken again", "true")
}

func (p pair) obeysUpdate(t *testing.T) {
	for _, set := range []string{"set", "set-forever"} {
		p.b.do(t, set+" updated v updated:tag")
		p.b.ask(t, "get updated", "v")
		p.a.ask(t, "update updated 2", "v2")
		p.b.do(t, "sync")
		p.b.ask(t, "fetch updated other updated:tag", "v2 from Redis")
		p.b.do(t, "invalidate-tags updated:tag")
		p.a.ask(t, "update updated 3", "miss")
	}
}

func (p pair) updateStopsALoad(t *testing.T) {
	p.b.ask(t, "slow-fetch raced old", "loading")
	p.a.ask(t, "add raced v", "true")
	p.a.ask(t, "update raced 2", "v2")
	p.b.do(t, "finish")
	p.b.do(t, "sync")
	p.b.ask(t, "get raced", "v2")
}

func (p pair) overtakenSetStores(t *testing.T) {
	p.b.do(t, "set overtaken v")
	store := p.b.link.HoldRequest(redistest.Script("e#overtaken", "latest"))
	p.b.send(t, "set overtaken latest")
	store.Wait(t)
	p.a.ask(t, "update overtaken 2", "v2")
	p.a.ask(t, "take overtaken", "v2")
	store.Release(t)
	p.b.expect(t, "ok")
	p.a.ask(t, "take overtaken", "latest")
}
