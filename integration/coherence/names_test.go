package coherence

import (
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func TestNamesMayHoldAnyBytes(t *testing.T) {
	each(t, func(w *world) {
		names := []string{
			"\x00", "\x00\x00", "\xff", "\xfe", "\ufffd", "\r\n", " ", "*", "?", "[a]", `\`, "{", "{}", "{a}", "{a}b", "#", ":", "%23",
			"e#a", "a", "A", "ключ", `"]] redis.call('flushall') --`, strings.Repeat("\xff", 512),
		}
		a, b := w.node(), w.node()
		values := numbered("v", len(names))
		for _, remove := range []func(...string){a.delete, a.invalidate} {
			for i, name := range names {
				a.set(name, values[i], name)
			}
			b.sync()
			for i, name := range names {
				for j := i; j < len(names); j++ {
					b.want(names[j], values[j])
				}
				remove(name)
				b.sync()
				b.want(name, miss)
			}
		}
	})
}

// wantApart checks that no node sees the entries, tags or messages of another.
func (w *world) wantApart(nodes []*node, keys ...string) {
	w.Helper()
	values := numbered("v", len(nodes))
	for _, key := range keys {
		for i, n := range nodes {
			n.wantLoad(key, values[i], key)
		}
	}
	for i, n := range nodes {
		n.sync()
		for _, key := range keys {
			n.wantHit(key, values[i], gorge.SourceL1)
		}
		n.delete(keys...)
		n.invalidate(keys...)
		equal(w, "invalidations received", n.Stats().InvalidationsReceived, 0)
	}
}

func TestNamespacesDoNotCollide(t *testing.T) {
	each(t, func(w *world) {
		var nodes []*node
		for _, suffix := range []string{"", ":e", ":e#", ":e%23", ":e#a", ":t#", "{", "%7B", "{}", "/0", "*"} {
			nodes = append(nodes, w.nodeOn(w.redis, gorge.WithNamespace(w.ns+suffix)))
		}
		w.wantApart(nodes, "k", ":e#k", "a:e#k", "e#k")
	})
}

func TestDatabasesDoNotCollide(t *testing.T) {
	t.Parallel()
	for _, topology := range []redistest.Topology{redistest.Single, redistest.Sentinel} {
		w := newWorld(t, redistest.Shared(t, topology))
		var nodes []*node
		for _, db := range []int{0, 1, 10} {
			nodes = append(nodes, w.nodeOn(w.Client(t, func(o *redis.UniversalOptions) { o.DB = db })))
		}
		w.wantApart(nodes, "k")
	}
}
