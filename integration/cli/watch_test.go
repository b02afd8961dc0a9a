package cli

import (
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

func (g tool) watch(t *testing.T, flags ...string) *process {
	t.Helper()
	p := g.start(t, append(flags, "watch")...)
	p.stderr.await(t, "watching")
	return p
}

func testWatch(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, g := t.Context(), toolFor(d)
		cache, neighbour := view[int](t, d, g), view[int](t, d, toolFor(d))
		p := g.watch(t, "--json")

		must(t, neighbour.Delete(ctx, "elsewhere"))
		must(t, cache.Set(ctx, "a", 1, 0))
		must(t, cache.Delete(ctx, "b", "c"))
		must(t, cache.InvalidateTags(ctx, "t"))
		must(t, cache.DeletePrefix(ctx, "p"))
		must(t, cache.Clear(ctx))
		p.stdout.await(t, `"clear"`)

		var got []string
		for line := range strings.Lines(p.interrupt(t, 0).stdout) {
			e := decode[struct{ Kind, Name string }](t, line)
			got = append(got, e.Kind+" "+e.Name)
		}
		want := []string{"key a", "key b", "key c", "tag t", "prefix p", "clear "}
		if d.Topology() == redistest.Cluster {
			want = slices.Insert(want, 3, "tag t")
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func testWatchLoss(t *testing.T) {
	t.Run("closed", func(t *testing.T) {
		d := redistest.Shared(t, redistest.Cluster)
		g, user := toolFor(d), newUser(t, d, ">pw ~* &* +@all")
		p := tool{urlOf(d, user+":pw@"), g.namespace}.watch(t)
		admin(t, d.Servers(), "client", "kill", "user", user)
		p.stdout.await(t, "resumed")
		g.run(t, 0, "delete", "after")
		p.stdout.await(t, "key     after")
		contains(t, p.interrupt(t, 0).stdout, "lost the subscription, and may have missed messages")
	})
	t.Run("silent", func(t *testing.T) {
		d := redistest.Start(t, redistest.Single, redistest.Config{})
		g, server := toolFor(d), d.Servers()[0]
		p := g.watch(t, "--timeout", "2s")
		admin(t, d.Servers(), "publish", g.namespace+":c#{"+g.namespace+"/0}", "junk")
		p.stdout.await(t, "unreadable")
		server.Pause(t)
		p.stdout.await(t, "may have missed messages")
		server.Resume(t)
		p.stdout.await(t, "resumed")
		p.interrupt(t, 0)
	})
}

func testWatchRefused(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	contains(t, tool{urlOf(d, newUser(t, d, ">pw ~* +@all")+":pw@"), "ns"}.run(t, 1, "watch").stderr, "cannot watch", "NOPERM", "gorge doctor")
	contains(t, tool{urlOf(d, newUser(t, d, ">pw ~* &* +@all -evalsha")+":pw@"), "ns"}.run(t, 1, "watch").stderr, "cannot watch", "'evalsha'")
}
