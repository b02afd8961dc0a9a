package telemetry

import (
	"errors"
	"fmt"
	"reflect"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/stats"
)

// missOnce returns a node with views of the given names, each of which has had one miss.
func missOnce(t *testing.T, names ...string) *gorge.Node {
	t.Helper()
	node, err := gorge.NewNode(nil, gorge.WithNamespace("shop"))
	expect.NoError(t, err)
	t.Cleanup(func() { expect.NoError(t, node.Close()) })
	for _, name := range names {
		view, err := gorge.For[int](node, gorge.WithName(name))
		expect.NoError(t, err)
		if _, err := view.Get(t.Context(), "k"); !errors.Is(err, gorge.ErrMiss) {
			t.Fatalf("Get: %v", err)
		}
	}
	return node
}

func TestViewNamesAreBoundedAndNoCountFalls(t *testing.T) {
	const nodeCount, namesEach = 6, 60
	var set Nodes
	var before Views
	for i := range nodeCount {
		var names []string
		for j := range namesEach {
			names = append(names, fmt.Sprint(nodeCount-i, "-", j))
		}
		node := missOnce(t, names...)
		set.Add(node)
		set.SumViews()
		if i%2 == 0 {
			expect.NoError(t, node.Close())
		}

		now := set.SumViews()["shop"]
		for name, view := range before {
			if now[name].Misses < view.Misses {
				t.Fatalf("the misses of %s fell from %d to %d", name, view.Misses, now[name].Misses)
			}
		}
		before = now
	}
	expect.Equal(t, len(before), maxViewNames+1)
	expect.Equal(t, before[stats.OtherViews].Misses, nodeCount*namesEach-maxViewNames)
}

func TestANodeThatClosesBeforeAnyScrapeIsCountedOnce(t *testing.T) {
	var set Nodes
	node := missOnce(t, "users")
	set.Add(node)
	expect.NoError(t, node.Close())
	set.Add(node)
	set.Add(missOnce(t, "users"))
	for range 2 {
		expect.Equal(t, set.SumViews()["shop"]["users"].Misses, 2)
	}
}

func TestEveryCountOfAViewIsAddedUp(t *testing.T) {
	multiple := func(n int) gorge.ViewStats {
		view := gorge.ViewStats{Name: "users"}
		fields := reflect.ValueOf(&view).Elem()
		for i := range fields.NumField() {
			if field := fields.Field(i); field.Kind() != reflect.String {
				field.Set(reflect.ValueOf(n * i).Convert(field.Type()))
			}
		}
		return view
	}
	views := Views{}
	views.add("users", multiple(1))
	views.add("users", multiple(2))
	expect.Equal(t, views["users"], multiple(3))
}
