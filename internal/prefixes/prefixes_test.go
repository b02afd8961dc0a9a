package prefixes_test

import (
	"fmt"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func open[T any](t *testing.T, node *gorge.Node, prefixes ...string) {
	t.Helper()
	for _, prefix := range prefixes {
		expect.NoError(t, expect.ErrOf(gorge.For[T](node, gorge.WithKeyPrefix(prefix))))
	}
}

func TestViewsThatCanServeEachOtherAreWarnedOf(t *testing.T) {
	const overlap, shared = "is the start of another", "the same key prefix"
	var tenants []string
	for i := range 12_000 {
		tenants = append(tenants, fmt.Sprint("tenant", i, ":"))
	}
	for name, c := range map[string]struct {
		strings, ints    []string
		overlaps, shares int
	}{
		"the shorter first": {strings: []string{"tenant1", "tenant12", "tenant13"}, overlaps: 1},
		"the longer first":  {strings: []string{"tenant12:", "tenant1"}, overlaps: 1},
		"two types":         {strings: []string{"a:", "b:"}, ints: []string{"a:", "b:"}, shares: 1},
		"one view twice":    {strings: []string{"user", "user"}},
		"no prefix":         {strings: []string{"", "user:"}, ints: []string{""}},
		"nested":            {strings: []string{"user:"}, ints: []string{"user:age:"}},
		"thousands":         {strings: tenants},
		"after thousands":   {strings: append(tenants, "tenant1"), overlaps: 1},
	} {
		t.Run(name, func(t *testing.T) {
			var log script.Log
			node := script.Local[string](t, log.Option()).Node
			open[string](t, node, c.strings...)
			open[int](t, node, c.ints...)
			expect.Equal(t, log.Count(overlap), c.overlaps)
			expect.Equal(t, log.Count(shared), c.shares)
			expect.Equal(t, log.Count("tenant13"), 0)
		})
	}
}
