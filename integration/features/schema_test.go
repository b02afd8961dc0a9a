package features

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

func TestRollingDeployThatRenamesAField(t *testing.T) {
	type before struct{ ID, Name string }
	type after struct{ ID, FullName string }
	each(t, func(r *rig) {
		old, renamed := open[before](r, r.redis), open[after](r, r.redis)
		for _, write := range []func() error{
			func() error { return old.Delete(r.ctx, "k") },
			func() error { return renamed.Delete(r.ctx, "k") },
			func() error { return old.InvalidateTags(r.ctx, "tag") },
			func() error { return renamed.InvalidateTags(r.ctx, "tag") },
			func() error { return renamed.Clear(r.ctx) },
			func() error { return renamed.Set(r.ctx, "k", after{"1", "set"}, time.Hour) },
		} {
			for _, source := range []gorge.Source{gorge.SourceLoader, gorge.SourceL1} {
				equal(r, "the old version's", fetchFrom(r, old, source, "k", before{"1", "name"}, "tag"), before{"1", "name"})
				equal(r, "the new version's", fetchFrom(r, renamed, source, "k", after{"1", "name"}, "tag"), after{"1", "name"})
			}
			r.ok(write())
			r.sync(old, renamed)
		}
		_, err := old.Get(r.ctx, "k")
		r.is(err, gorge.ErrMiss)
		equal(r, "the new version's", fetchFrom(r, renamed, gorge.SourceL2, "k", after{}), after{"1", "set"})
	})
}

// reads stores written, and checks whether a view of R, on another node, finds it.
func reads[R, W any](r *rig, want gorge.Source, written W) R {
	r.Helper()
	key := reflect.TypeFor[W]().String()
	r.ok(open[W](r, r.redis).Set(r.ctx, key, written, time.Hour))
	var zero R
	return fetchFrom(r, open[R](r, r.redis), want, key, zero)
}

type tree[V any] struct {
	Value    V
	Children []*tree[V]
}

func TestSchemaFollowsTheShapeOfTheType(t *testing.T) {
	type (
		base      struct{ N int }
		sameShape struct{ N int }
		retyped   struct{ N float64 }
		grown     struct{ N, M int }
		retagged  struct {
			N int `json:"count"`
		}
	)
	each(t, func(r *rig) {
		equal(r, "a renamed type's value", reads[sameShape](r, gorge.SourceL2, base{1}), sameShape{1})
		reads[retyped](r, gorge.SourceLoader, base{1})
		reads[grown](r, gorge.SourceLoader, base{1})
		reads[retagged](r, gorge.SourceLoader, base{1})
		reads[map[string][]grown](r, gorge.SourceLoader, map[string][]base{"k": {{1}}})

		deep := tree[base]{Children: []*tree[base]{{Value: base{2}}}}
		equal(r, "a recursive value is whole", reflect.DeepEqual(reads[tree[base]](r, gorge.SourceL2, deep), deep), true)
		reads[tree[retagged]](r, gorge.SourceLoader, deep)
	})
}

func TestNamedSchemaVersionOverrulesTheShape(t *testing.T) {
	type before struct{ N int }
	type grown struct{ N, M int }
	each(t, func(r *rig) {
		r.ok(open[before](r, r.redis, gorge.WithSchemaVersion("1")).Set(r.ctx, "k", before{1}, time.Hour))
		compatible := open[grown](r, r.redis, gorge.WithSchemaVersion("1"))
		equal(r, "the value", fetchFrom(r, compatible, gorge.SourceL2, "k", grown{}), grown{N: 1})
		for _, opts := range [][]gorge.Option{nil, {gorge.WithSchemaVersion("2")}} {
			view, err := gorge.For[grown](compatible.Node, opts...)
			r.ok(err)
			_, err = view.Get(r.ctx, "k")
			r.is(err, gorge.ErrMiss)
		}
	})
}

func refusesType[T any](r *rig, node *gorge.Node, culprit string) {
	r.Helper()
	_, fromNew := gorge.New[T](r.redis)
	_, fromFor := gorge.For[T](node)
	for _, err := range []error{fromNew, fromFor} {
		if err == nil || !strings.Contains(err.Error(), culprit) || !strings.Contains(err.Error(), "WithCodec") {
			r.Fatalf("%v: got the error %v, want one that names %q and the remedy", reflect.TypeFor[T](), err, culprit)
		}
	}
	_, err := gorge.For[T](node, gorge.WithCodec(gobCodec{}))
	r.ok(err)
}

func TestTypeThatJSONWouldEmptyIsRefused(t *testing.T) {
	type (
		private struct{ _ int }
		hidden  struct {
			Secret string `json:"-"`
		}
		nested struct {
			Name  string
			Parts []private
		}
	)
	each(t, func(r *rig) {
		node := r.node().Node
		refusesType[private](r, node, "private")
		refusesType[*hidden](r, node, "hidden")
		refusesType[map[string]nested](r, node, "Parts")
		refusesType[error](r, node, "interface")

		// These have no exported field either, and lose nothing.
		when := time.Unix(1_000_000, 123).UTC()
		equal(r, "a time", reads[time.Time](r, gorge.SourceL2, when), when)
		equal(r, "a set's size", len(reads[map[string]struct{}](r, gorge.SourceL2, map[string]struct{}{"k": {}})), 1)
	})
}
