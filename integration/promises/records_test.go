package promises

import (
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

// longWrites lists writes that scan Redis, and so can be held halfway. An entry is a key and its tags.
var longWrites = []struct {
	name, command   string
	covered, spared []string
}{
	{
		name: "prefix", command: "delete-prefix K:p:",
		covered: []string{"K:p:1"},
		spared:  []string{"K:other"},
	},
	{
		name: "mixed", command: "invalidate prefix=K:p: key=K:user:1 key=K:user:2 tag=K:team:1 tag=K:team:2",
		covered: []string{"K:p:1", "K:user:2", "K:tagged K:team:1"},
		spared:  []string{"K:user:3", "K:other K:team:3"},
	},
	{
		name: "clear", command: "clear",
		covered: []string{"K:any"},
	},
}

// A write that is halfway may have removed an entry, and not yet the part that it is built from. If b
// cached the entry anew, it would keep the old part for its whole TTL. Only a's record tells b not to.
func (dep deploy) heedsWriteUnderWay(t *testing.T) {
	for _, write := range longWrites {
		t.Run(write.name, func(t *testing.T) {
			p := dep.startPair(t)
			named := strings.NewReplacer("K", "halfway-"+write.name).Replace

			scan := p.a.link.HoldRequest(redistest.Cmd("scan"))
			p.a.send(t, named(write.command))
			scan.Wait(t)
			// The records of all writes share a key. So this one rewrites that key, and must keep a's record.
			p.b.do(t, "delete-prefix unrelated:")
			// A message of a's that came during a load would keep it from being cached, even without a record.
			p.b.do(t, "sync")
			for _, entry := range write.covered {
				p.b.loadNested(t, named(entry), "miss")
			}
			for _, entry := range write.spared {
				p.b.loadNested(t, named(entry), "v")
			}

			scan.Release(t)
			p.a.expect(t, "ok")
			p.b.do(t, "sync")
			for _, entry := range write.covered {
				p.b.loadNested(t, named(entry), "v")
			}
		})
	}
}

// loadNested loads an entry from a part whose value is "v", and checks what is cached afterwards.
func (n *node) loadNested(t *testing.T, entry, wantCached string) {
	t.Helper()
	key, tags, _ := strings.Cut(entry, " ")
	n.ask(t, "fetch-nested "+key+" v "+tags, "v from the loader")
	n.ask(t, "get "+key, wantCached)
}
