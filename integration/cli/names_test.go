package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func testKeys(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, g := t.Context(), toolFor(d)
		cache := view[string](t, d, g)
		entries := map[string]string{"a*1": "v", "b c": "v"}
		for i := range 2_500 { // several pages
			entries[fmt.Sprint("a", i)] = "v"
		}
		must(t, cache.SetMany(ctx, entries, time.Hour))
		must(t, cache.InvalidateTags(ctx, "a tag"))
		_, err := cache.Increment(ctx, "a counter", 1, time.Hour)
		must(t, err)

		// During a load the key has a lease, and no entry yet.
		var listed string
		_, err = cache.Fetch(ctx, "a load", time.Hour, func(context.Context) (string, error) {
			listed = g.run(t, 0, "keys", "--json").stdout
			return "v", nil
		}, "a tag")
		must(t, err)
		seen := map[string]bool{}
		for line := range strings.Lines(listed) {
			key := decode[struct{ Key string }](t, line).Key
			seen[key] = true
			if entries[key] == "" {
				t.Errorf("listed %q, which is no entry", key)
			}
		}
		if len(seen) != len(entries) {
			t.Errorf("listed %d keys of %d", len(seen), len(entries))
		}

		if out := g.run(t, 0, "keys", "a*"); out.stdout != "a*1\n" {
			t.Errorf("a prefix with a star listed %q", out.stdout)
		}
		if out := g.run(t, 0, "keys", "a", "--limit", "3"); strings.Count(out.stdout, "\n") != 3 {
			t.Errorf("--limit 3 listed %q", out.stdout)
		}
	})
}

func testKeysFiltered(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, g := t.Context(), toolFor(d)
		cache := view[string](t, d, g)
		manyTags := []string{"team"} // which sorts last, far behind the entry's start
		for i := range 500 {
			manyTags = append(manyTags, fmt.Sprint("filler", i))
		}
		must(t, cache.Set(ctx, "user:42", "v", time.Hour, "team", "paid"))
		must(t, cache.Set(ctx, "user:7", strings.Repeat("large", 10_000), time.Hour, "team"))
		must(t, cache.Set(ctx, "page:42:en", "v", time.Hour, manyTags...))
		must(t, cache.Set(ctx, "[4*]", "team", time.Hour, "teams"))
		must(t, cache.InvalidateTags(ctx, "paid"))
		client := d.Client(t)
		must(t, client.Set(ctx, g.namespace+":e#junk", strings.Repeat("team", 128), 0).Err())
		must(t, client.LPush(ctx, g.namespace+":e#list", "team").Err())

		for args, want := range map[string]string{
			"--tag team":                    "page:42:en user:42 user:7",
			"--tag team --tag paid":         "user:42",
			"--tag team user:":              "user:42 user:7",
			"--tag team --contains 42":      "page:42:en user:42",
			"--contains 42 --contains page": "page:42:en",
			"--contains user: user:4":       "user:42",
			"--contains [4*":                "[4*]",
			"--contains " + g.namespace:     "",
		} {
			listed := strings.Fields(g.run(t, 0, strings.Fields("keys "+args)...).stdout)
			slices.Sort(listed)
			if got := strings.Join(slices.Compact(listed), " "); got != want {
				t.Errorf("keys %s: got %q, want %q", args, got, want)
			}
		}
		contains(t, g.run(t, 0, "keys", "--tag", "tea*").stderr, "found no key", "literal text")
	})
}

func testLocks(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, g := t.Context(), toolFor(d)
		cache := view[string](t, d, g, gorge.WithLockSleep(time.Hour))
		held, err := cache.TryLock(ctx, "job", gorge.NoExpiration)
		must(t, err)
		_, err = cache.Increment(ctx, "job", -7, time.Hour)
		must(t, err)
		peer, waited := view[string](t, d, g, gorge.WithLockSleep(time.Hour)), make(chan error, 1)
		go func() {
			waiting, cancel := context.WithTimeout(ctx, patience)
			defer cancel()
			_, err := peer.Lock(waiting, "job", time.Hour)
			waited <- err
		}()
		eventually(t, "get shows the waiter", func() bool { return strings.Contains(g.run(t, 3, "get", "job").stdout, "no expiry; others") })
		if e := g.get(t, 3, "job"); e.State != "missing" || e.Counter.Count != -7 || e.Lock.Holder == "" {
			t.Errorf("a counter and a lock: %+v", e)
		}

		contains(t, g.run(t, 0, "unlock", "job", "--yes").stdout, "freed the lock job")
		must(t, <-waited) // it never polls, so it was woken
		wantError(t, held.Unlock(ctx), gorge.ErrLockLost)
		contains(t, g.run(t, 0, "unlock", "other", "--yes", "--json").stdout, `"freed":false`)
	})
}

func testMistakenNames(t *testing.T) {
	d := redistest.Shared(t, redistest.Cluster)
	ctx, g := t.Context(), toolFor(d)
	cache := view[string](t, d, g)
	must(t, cache.SetMany(ctx, map[string]string{"product:1": "v", "product:2": "v"}, 0, "products"))
	_, err := cache.TryLock(ctx, "job", time.Hour)
	must(t, err)

	out := g.run(t, 0, "delete", "prodcut:1", "product:*", "job", "products")
	contains(t, out.stdout, "deleted 0 of 4 keys", "Redis held no entry prodcut:1, product:*, job, products")
	contains(t, out.stderr, "gorge delete-prefix", "gorge unlock", "gorge invalidate")
	out = g.run(t, 0, "invalidate", "product:1")
	contains(t, out.stdout+out.stderr, "invalidated 0 of 1 tag", "gorge delete")
	contains(t, g.run(t, 0, "delete-prefix", "product:*", "--yes").stderr, "literal text")

	r := decode[receipt](t, g.run(t, 0, "--json", "delete", "product:1", "prodcut:1").stdout)
	if !r.Confirmed || !slices.Equal(r.Missing, []string{"prodcut:1"}) {
		t.Errorf("receipt: %+v", r)
	}
	if out := g.run(t, 0, "delete", "product:2"); out != (output{stdout: "deleted 1 key in namespace " + g.namespace + "\n"}) {
		t.Errorf("deleting a key that exists printed %+v", out)
	}
}

func testLongNames(t *testing.T) {
	const longest = 64 << 10
	d := redistest.Shared(t, redistest.Single)
	ctx, g := t.Context(), toolFor(d)
	cache := view[string](t, d, g, gorge.WithMaxKeyBytes(longest))
	long := strings.Repeat("k", longest)
	for _, write := range []string{"delete", "invalidate", "delete-prefix"} {
		must(t, cache.Set(ctx, long, "v", 0, long))
		g.run(t, 0, write, long, "--yes")
		must(t, cache.Sync(ctx))
		_, err := cache.Get(ctx, long)
		wantError(t, err, gorge.ErrMiss)
	}
}
