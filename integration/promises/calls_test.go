package promises

import (
	"strings"
	"testing"
)

// sharesTheCache makes the calls that every release has.
func (dep deploy) sharesTheCache(t *testing.T) {
	p := dep.startPair(t)
	// Clear rightly empties L1, so it comes after the check that nothing else does.
	p.a.ask(t, "fetch bystander kept", "kept from the loader")
	p.b.ask(t, "fetch bystander other", "kept from Redis")
	for _, scenario := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"reads what the other stored", p.readsStored},
		{"obeys the other's writes", p.obeysWrites},
		{"drops a load that the other superseded", p.dropsSupersededLoad},
		{"shares a load", p.sharesLoad},
		{"shares locks", p.sharesLocks},
		{"shares counters and limits", p.sharesCounters},
		{"keeps L1", p.keepsL1},
		{"obeys Clear", p.obeysClear},
	} {
		t.Run(scenario.name, scenario.run)
	}
}

func (p pair) readsStored(t *testing.T) {
	compressed := strings.Repeat("long", 1000)
	p.a.do(t, "set stored:set v")
	p.a.do(t, "set stored:{odd}%#é v one two")
	p.a.do(t, "set-forever stored:forever v one")
	p.a.do(t, "set-many v stored:many1 stored:many2")
	p.a.do(t, "set stored:compressed "+compressed)
	p.a.ask(t, "add stored:add v one", "true")
	p.a.ask(t, "fetch stored:fetch v one", "v from the loader")
	p.a.ask(t, "fetch-adding-tags stored:late v three", "v from the loader")
	p.a.ask(t, "fetch-many v stored:batch1 stored:batch2", "[v v]")
	p.a.ask(t, "fetch stored:absent absent", "not found")

	for _, key := range []string{"set", "{odd}%#é", "forever", "many1", "add", "fetch", "late", "batch1"} {
		p.b.ask(t, "fetch stored:"+key+" other", "v from Redis")
	}
	p.b.ask(t, "fetch-many other stored:many2 stored:batch2 stored:new", "[v v other]")
	p.b.ask(t, "fetch stored:compressed other", compressed+" from Redis")
	p.b.ask(t, "fetch stored:absent other", "not found")
	p.b.ask(t, "add stored:add other", "false")
}

// writes lists each kind of write that covers the key "K:key" with the tag "K:tag", and what a read gives next.
var writes = []struct{ name, command, next string }{
	{"set", "set K:key written", "written from Redis"},
	{"set-many", "set-many written K:key K:other", "written from Redis"},
	{"delete", "delete K:key", "new from the loader"},
	{"delete-many", "delete K:other K:key K:third", "new from the loader"},
	{"tags", "invalidate-tags K:other K:tag", "new from the loader"},
	{"prefix", "delete-prefix K:", "new from the loader"},
}

func (p pair) obeysWrites(t *testing.T) {
	for _, write := range writes {
		for _, fetch := range []string{"fetch", "fetch-adding-tags"} {
			named := strings.NewReplacer("K", write.name+"-"+fetch).Replace
			p.b.ask(t, named(fetch+" K:key old K:tag"), "old from the loader")
			p.b.ask(t, named(fetch+" K:key other K:tag"), "old from L1")
			p.a.do(t, named(write.command))
			p.b.do(t, "sync")
			p.b.ask(t, named(fetch+" K:key new K:tag"), write.next)
		}
	}
	p.b.ask(t, "fetch added absent", "not found")
	p.a.ask(t, "add added written", "true")
	p.b.do(t, "sync")
	p.b.ask(t, "fetch added other", "written from Redis")
}

func (p pair) dropsSupersededLoad(t *testing.T) {
	for _, write := range writes {
		named := strings.NewReplacer("K", write.name+"-overtakes").Replace
		p.b.ask(t, named("slow-fetch K:key old K:tag"), "loading")
		p.a.do(t, named(write.command))
		p.b.do(t, "finish")
		p.b.do(t, "sync")
		p.b.ask(t, named("fetch K:key new K:tag"), write.next)
	}
}

func (p pair) sharesLoad(t *testing.T) {
	p.a.ask(t, "slow-fetch shared v", "loading")
	p.startWaiting(t, "fetch shared other", "e#shared")
	p.a.do(t, "finish")
	p.b.expect(t, "v from Redis")
}

func (p pair) sharesLocks(t *testing.T) {
	p.a.do(t, "try-lock job")
	p.b.ask(t, "try-lock job", "locked")
	p.startWaiting(t, "lock job", "l#job")
	p.a.do(t, "extend job")
	p.a.do(t, "unlock job")
	p.b.expect(t, "ok")
	p.a.ask(t, "try-lock job", "locked")
	p.b.do(t, "unlock job")
}

// startWaiting sends b a command, and returns once b has marked the lease or lock in Redis as waited for.
func (p pair) startWaiting(t *testing.T, command, held string) {
	key := ruleNamespace + ":" + held
	master := p.d.MasterOf(t, key).Admin()
	unmarked, err := master.Get(t.Context(), key).Result()
	must(t, err)
	p.b.send(t, command)
	eventually(t, "the waiter has marked "+key, func() bool { return master.Get(t.Context(), key).Val() != unmarked })
}

func (p pair) sharesCounters(t *testing.T) {
	p.a.ask(t, "increment visits", "5")
	p.b.ask(t, "increment visits", "10")
	p.a.ask(t, "decrement visits", "8")
	p.a.ask(t, "rate-limit client", "true")
	p.b.ask(t, "rate-limit client", "true")
	p.a.ask(t, "rate-limit client", "false")
}

// A node empties L1 when it gets a message that it cannot read.
func (p pair) keepsL1(t *testing.T) {
	for _, n := range []*node{p.a, p.b} {
		n.do(t, "sync")
		n.ask(t, "fetch bystander other", "kept from L1")
		n.ask(t, "troubles", "0")
	}
}

func (p pair) obeysClear(t *testing.T) {
	p.a.do(t, "clear")
	p.b.do(t, "sync")
	p.b.ask(t, "fetch bystander new", "new from the loader")
	p.b.ask(t, "increment visits", "13")
}
