package coherence

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

// These tests are about writes that stay in the queue for many rounds of replay.

func TestRefusedWriteDoesNotHoldUpTheOthers(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.direct()
		others := []string{"k", "many1", "many2", "p:1", "tagged"}
		for _, key := range others {
			b.wantLoad(key, "old", "of "+key)
		}
		b.wantLoad("refused:1", "old")
		refused := redistest.Cmd("", "refused")
		a.link.Reject(func(c redistest.Command) bool { return refused(c) && !w.announcesOnly(c) }, "NOPERM no such keys")
		// Under an ended context nothing is sent, so that all of them meet in the queue.
		ended, cancel := context.WithCancel(w.Context())
		cancel()
		probe := a.link.HoldRequest(w.announcement())
		for _, change := range []invalidation.Change{
			invalidation.Keys("refused"), invalidation.Prefixes("refused:"),
			invalidation.Keys("k"), invalidation.Keys("many1", "many2"), invalidation.Prefixes("p:"), invalidation.Tags("of tagged"),
		} {
			w.wantErr(a.Invalidate(ended, change), gorge.ErrUnavailable)
		}
		probe.Release(w.T)
		w.eventually("only the refused writes are left", func() bool { return a.Stats().QueuedWrites == 2 })
		for _, key := range others {
			w.wantEverywhere(key, miss, b)
		}
	})
}

// announcesOnly matches a script that publishes, and removes nothing.
func (w *world) announcesOnly(c redistest.Command) bool {
	return w.announcement()(c) && strings.HasPrefix(c[3], w.ns+":g#")
}

// countEffects counts the deletions of one tag and the messages that name it.
func (n *node) countEffects(tag string) (deletions, messages *redistest.Counter) {
	w := n.w
	names := redistest.Script(tag)
	deletions = n.link.Count(func(c redistest.Command) bool { return c[0] == "evalsha" && slices.Contains(c, w.tagKey(tag)) })
	messages = n.link.Count(func(c redistest.Command) bool { return c[0] == "evalsha" && w.announcesOnly(c) && names(c) })
	return deletions, messages
}

func TestQueuedTagsTakeEffectOnceWhileAShardIsDead(t *testing.T) {
	t.Parallel()
	w := newWorld(t, redistest.Shared(t, redistest.Cluster))
	a, b := w.node(), w.direct()
	tags := numbered("tag", 20_000)
	a.invalidate(tags[:50]...) // the masters now have the scripts
	dead := w.MasterOf(t, w.entryKey(w.chainAcross()[0]))
	live := "live" + w.keyOn(dead, false, func(name string) string { return w.tagKey("live" + name) })
	b.set(w.keyOn(dead, false, w.entryKey), "old", live)
	deletions, messages := a.countEffects(live)

	a.link.Cut(redistest.To(dead))
	w.wantErr(a.InvalidateTags(w.Context(), append(tags, live)...), gorge.ErrUnavailable)
	w.awaitProbes(a, 3)
	equal(w, "deletions while the shard is dead", deletions.Commands(), 1)
	equal(w, "messages while the shard is dead, one before and one after", messages.Commands(), 2)

	a.link.Heal()
	a.rejoin()
	equal(w, "deletions in all", deletions.Commands(), 2)
	equal(w, "messages in all", messages.Commands(), 4)
}

func TestQueuedTagsTakeEffectOnceWhileAShardLacksReplicas(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		a := w.node(quick, gorge.WithWriteReplicas(1))
		short := w.MasterOf(w.T, w.entryKey(w.chainAcross()[0]))
		tag := "short" + w.keyOn(short, true, func(name string) string { return w.tagKey("short" + name) })
		tags := append(numbered("tag", 100), tag)
		w.eventually("the masters have the scripts", func() bool { return a.InvalidateTags(w.Context(), tags...) == nil })
		a.rejoin()
		replica := short.Replicas(w.T)[0]
		replica.Pause(w.T)
		deletions, messages := a.countEffects(tag)

		w.wantErr(a.InvalidateTags(w.Context(), tags...), gorge.ErrUnavailable)
		w.awaitProbes(a, 3)
		equal(w, "deletions while the replica is away", deletions.Commands(), 1)
		equal(w, "messages while the replica is away, one before and one after", messages.Commands(), 2)
		replica.Resume(w.T)
		a.rejoin()
	}, redistest.Cluster)
}
