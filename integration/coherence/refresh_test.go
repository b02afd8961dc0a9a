package coherence

import (
	"github.com/gorgecache/gorge"
)

// refreshing returns a node whose refresh window is the second half of a long TTL.
func (w *world) refreshing(opts ...gorge.Option) *node {
	w.Helper()
	return w.node(append(opts, gorge.WithStaleWhileRevalidate(true), gorge.WithStaleTTL(long), polling)...)
}

// setDue leaves a value that has entered that window.
func (n *node) setDue(key, value string, tags ...string) {
	n.w.Helper()
	n.set(key, value, tags...)
	n.w.age(key, long/4)
}

// blockRefresh reads a value that is due, and returns the gate at which its refresh has stopped.
func (n *node) blockRefresh(key, value string, load loader, tags ...string) *gate {
	n.w.Helper()
	g := n.w.gate()
	read := n.goFetch(key, g.before(load), tags...)
	read.want(value)
	read.cancel()
	g.wait()
	return g
}

func (n *node) awaitRefreshes(count uint64) {
	n.w.Helper()
	n.w.eventually("the refresh has ended", func() bool { return n.Stats().Refreshes == count })
}
