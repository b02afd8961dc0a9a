package read_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

type account struct {
	ID    int
	Name  string
	Roles []string
}

func warm(tb testing.TB, keys int, tags ...string) (hit func(i int)) {
	tb.Helper()
	c, names := script.Local[account](tb), make([]string, keys)
	for i := range names {
		names[i] = fmt.Sprint("account:", i)
		expect.NoError(tb, c.Set(tb.Context(), names[i], account{ID: i}, 0, tags...))
	}
	ctx := tb.Context()
	miss := func(context.Context) (account, error) { return account{}, script.ErrSource }
	return func(i int) {
		if got, err := c.Fetch(ctx, names[i%keys], 0, miss, "tenant", "role"); err != nil || got.ID != i%keys {
			tb.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestAHitWithALoaderMadeBeforehandAllocatesNothing(t *testing.T) {
	hit := warm(t, 1, "tenant", "role")
	expect.Equal(t, testing.AllocsPerRun(1_000, func() { hit(0) }), 0)
}

// A directory reads accounts as docs/getting-started.md reads users.
type directory struct {
	cache  *gorge.Cache[account]
	source map[string]account
}

func (d *directory) get(ctx context.Context, id string) (account, error) {
	return d.cache.Get(ctx, id)
}

func (d *directory) fetch(ctx context.Context, id string) (account, error) {
	return d.cache.Fetch(ctx, id, time.Hour, func(context.Context) (account, error) {
		return d.source[id], nil
	})
}

func (d *directory) fetchTagged(ctx context.Context, id string) (account, error) {
	return d.cache.Fetch(ctx, id, time.Hour, func(context.Context) (account, error) {
		return d.source[id], nil
	}, "user:"+id)
}

// The README and docs/benchmarks.md quote these counts.
func TestWhatAHitAllocates(t *testing.T) {
	const uuid = "0f8fad5b-d9cb-469f-a165-70867728950e"
	for _, tt := range []struct {
		name, id string
		read     func(*directory, context.Context, string) (account, error)
		want     float64
	}{
		{"Get", uuid, (*directory).get, 0},
		{"a loader that captures its key", uuid, (*directory).fetch, 1},
		{"the manual's call", "42", (*directory).fetchTagged, 1},
		// Go builds a string on the stack only up to 32 bytes.
		{"the manual's call, with a long tag", uuid, (*directory).fetchTagged, 2},
	} {
		t.Run(tt.name, func(t *testing.T) {
			d := &directory{cache: script.Local[account](t, gorge.WithKeyPrefix("user:"))}
			ctx := t.Context()
			expect.NoError(t, d.cache.Set(ctx, tt.id, account{ID: 42}, time.Hour, "user:"+tt.id))
			allocations := testing.AllocsPerRun(1_000, func() {
				got, err := tt.read(d, ctx, tt.id)
				expect.NoError(t, err)
				expect.Equal(t, got.ID, 42)
			})
			expect.Equal(t, allocations, tt.want)
		})
	}
}

// The bench module times hits on a node with Redis, beside other caches.
func BenchmarkL1Hit(b *testing.B) {
	for _, tags := range [][]string{nil, {"tenant", "role"}} {
		b.Run(fmt.Sprint("tags=", len(tags)), func(b *testing.B) {
			hit := warm(b, 1024, tags...)
			b.ReportAllocs()
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for i := 0; pb.Next(); i++ {
					hit(i)
				}
			})
		})
	}
}

func TestAHitUnderAKeyPrefixAllocatesNothing(t *testing.T) {
	c, ctx, load := script.Local[string](t, gorge.WithKeyPrefix("user:")), t.Context(), script.Failing(script.ErrSource)
	for _, key := range []string{"1", strings.Repeat("long", 100)} {
		expect.NoError(t, c.Set(ctx, key, "v", 0, "tenant"))
		expect.Equal(t, testing.AllocsPerRun(1_000, func() { expect.NoError(t, expect.ErrOf(c.Fetch(ctx, key, 0, load, "tenant"))) }), 0)
	}
}
