package gorge_test

import (
	"context"
	"fmt"
	"testing"
)

type account struct {
	ID    int
	Name  string
	Roles []string
}

func warm(tb testing.TB, keys int, tags ...string) (hit func(i int)) {
	tb.Helper()
	c, names := local[account](tb), make([]string, keys)
	for i := range names {
		names[i] = fmt.Sprint("account:", i)
		must(tb, c.Set(tb.Context(), names[i], account{ID: i}, 0, tags...))
	}
	ctx := tb.Context()
	miss := func(context.Context) (account, error) { return account{}, errSource }
	return func(i int) {
		if got, err := c.Fetch(ctx, names[i%keys], 0, miss, "tenant", "role"); err != nil || got.ID != i%keys {
			tb.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestAHitAllocatesNothing(t *testing.T) {
	hit := warm(t, 1, "tenant", "role")
	equal(t, testing.AllocsPerRun(1_000, func() { hit(0) }), 0)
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
