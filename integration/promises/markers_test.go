package promises

import (
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

const markerPrefix = ruleNamespace + ":m#"

// A node that took something of the other's for a loss would repair its writes, and so remove good values.
func (dep deploy) leavesMarkersAlone(t *testing.T) {
	a := startNode(t, dep.a, dep.d)
	a.do(t, "delete marked:kept")
	a.do(t, "delete-prefix marked:") // which writes to every master
	markers := dep.markers(t)
	if len(markers) == 0 {
		t.Fatalf("the %s has written, and there is no marker", a.version)
	}
	wantMarkersAfter := func(what string) {
		t.Helper()
		left := dep.markers(t)
		for _, marker := range markers {
			if !slices.Contains(left, marker) {
				t.Fatalf("after %s, the marker %s of the %s is gone", what, marker, a.version)
			}
		}
	}

	b := startNode(t, dep.b, dep.d)
	for _, write := range writes {
		command := strings.ReplaceAll(write.command, "K", "marked")
		b.do(t, command)
		wantMarkersAfter(command)
	}
	// These prefixes are of entries' keys, though they look like the start of a marker's name.
	for _, command := range []string{"delete-prefix m", "delete-prefix " + markerPrefix, "clear", "set marked:kept v"} {
		b.do(t, command)
		wantMarkersAfter(command)
	}
	must(t, b.stop())
	wantMarkersAfter("Close")

	dep.awaitChecks(t, a)
	a.ask(t, "losses", "0")
	a.ask(t, "repairs", "0")
	a.ask(t, "get marked:kept", "v")
}

// markers returns the keys of all markers.
func (dep deploy) markers(t *testing.T) (keys []string) {
	t.Helper()
	for _, master := range dep.d.Masters(t) {
		found, err := master.Admin().Keys(t.Context(), markerPrefix+"*").Result()
		must(t, err)
		keys = append(keys, found...)
	}
	return keys
}

// awaitChecks waits until n has looked at its markers and begun to look again, and so has dealt with what it saw.
func (dep deploy) awaitChecks(t *testing.T, n *node) {
	t.Helper()
	looks := n.link.Count(redistest.Cmd("", markerPrefix))
	masters := len(dep.d.Masters(t))
	eventually(t, "the "+n.version+" has checked its markers", func() bool { return looks.RoundTrips() > 2*masters })
}

// lostWrites lists each kind of write, and the key whose old value returns if Redis loses it. Each key is also its entry's tag.
var lostWrites = []struct{ command, key string }{
	{"delete K:deleted", "K:deleted"},
	{"set K:set new", "K:set"},
	{"invalidate-tags K:tagged", "K:tagged"},
	{"delete-prefix K:p:", "K:p:1"},
}

// Both nodes' writes are lost in one crash. They come back one at a time, so that
// a repairs without b's help, and b must notice its loss after all of a's repairs.
func (dep deploy) repairsLostWrites(t *testing.T) {
	const slot = "{lost}" // puts all keys and tags on one master
	p := dep.startPair(t)
	master := dep.d.MasterOf(t, slot)
	writers := []struct {
		*node
		named func(string) string
	}{
		{p.a, strings.NewReplacer("K", slot+"a").Replace},
		{p.b, strings.NewReplacer("K", slot+"b").Replace},
	}

	for _, writer := range writers {
		for _, write := range lostWrites {
			writer.do(t, writer.named("set "+write.key+" old "+write.key))
		}
	}
	master.Snapshot(t)
	for _, writer := range writers {
		for _, write := range lostWrites {
			writer.do(t, writer.named(write.command))
		}
	}
	p.a.link.Cut()
	p.b.link.Cut()
	wantNoRefusals(t, dep.d) // the crash empties the log
	master.Restart(t)
	dep.d.Settle(t)

	// This node has heard of none of the writes, so it reads what Redis holds.
	witness := startNode(t, dep.b, dep.d)
	for _, writer := range writers {
		for _, write := range lostWrites {
			witness.ask(t, writer.named("get "+write.key), "old")
		}
	}
	for _, writer := range writers {
		writer.link.Heal()
		for _, write := range lostWrites {
			witness.await(t, writer.named("get "+write.key), "miss")
		}
		writer.await(t, "losses", "1")
	}
}
