package coherence

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
)

var seed = flag.Uint64("seed", 1, "first seed of TestNodesAgreeWithAModel")

// absent is the model's value for a key that is cached as not found.
const absent = "(absent)"

type modelEntry struct {
	value string
	tags  []string
}

// A model is the cache as one map. With a Sync before each step, every node must agree with it exactly.
type model struct {
	*world
	random  *rand.Rand
	entries map[string]modelEntry
	history []string
}

var (
	modelKeys = []string{"a", "ab", "abc", "b", "b*", "c", "{c}", "\xff"}
	modelTags = []string{"a", "x", "y", "z"}
)

func (m *model) pick(names []string) string { return names[m.random.IntN(len(names))] }

func (m *model) some(names []string, most int) (picked []string) {
	for range m.random.IntN(most + 1) {
		picked = append(picked, m.pick(names))
	}
	return picked
}

func (m *model) note(op string, args ...any) {
	m.history = append(m.history, fmt.Sprintf("%s %q", op, args))
}

func (m *model) drop(covered func(key string, e modelEntry) bool) {
	maps.DeleteFunc(m.entries, covered)
}

// spell gives the outcome of a read in the model's terms.
func (m *model) spell(value string, err error) string {
	switch {
	case errors.Is(err, gorge.ErrNotFound):
		return absent
	case errors.Is(err, errSource), errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable):
		return miss
	}
	m.must(err)
	return value
}

func (m *model) fetch(n *node, key, value string, tags []string) {
	load, stored := returning(value), &modelEntry{value, tags}
	switch m.random.IntN(6) {
	case 0:
		load, value, stored.value = failing(gorge.ErrNotFound), absent, absent
	case 1:
		load, value, stored = failing(errSource), miss, nil
	case 2:
		load, stored = uncached(load), nil
	case 3:
		added := m.pick(modelTags)
		load, stored.tags = addingTag(added, load), append(slices.Clone(tags), added)
	}
	m.note("Fetch", key, value, stored)
	if e, cached := m.entries[key]; cached {
		value = e.value
	} else if stored != nil {
		m.entries[key] = *stored
	}
	equal(m.world, "Fetch", m.spell(n.Fetch(m.Context(), key, long, load, tags...)), value)
}

func (m *model) fetchMany(n *node, keys []string, value string, tags []string) {
	m.note("FetchMany", keys, value, tags)
	got, err := n.FetchMany(m.Context(), keys, long, func(_ context.Context, missing []string) (map[string]string, error) {
		return allSetTo(missing, value), nil
	}, tags...)
	m.must(err)
	for _, key := range keys {
		if _, cached := m.entries[key]; !cached {
			m.entries[key] = modelEntry{value, tags}
		}
		if _, found := got[key]; !found {
			got[key] = absent
		}
		equal(m.world, "FetchMany of "+key, got[key], m.entries[key].value)
	}
}

func (m *model) step(n *node, value string) {
	ctx, key, keys, tags := m.Context(), m.pick(modelKeys), m.some(modelKeys, 3), m.some(modelTags, 2)
	switch roll := m.random.IntN(100); {
	case roll < 30:
		m.fetch(n, key, value, tags)
	case roll < 40:
		m.fetchMany(n, keys, value, tags)
	case roll < 65:
		m.note("Get", key)
		want := miss
		if e, cached := m.entries[key]; cached {
			want = e.value
		}
		equal(m.world, "Get", m.spell(n.Get(ctx, key)), want)
	case roll < 77:
		m.note("SetMany", keys, value, tags)
		m.must(n.SetMany(ctx, allSetTo(keys, value), long, tags...))
		for _, key := range keys {
			m.entries[key] = modelEntry{value, tags}
		}
	case roll < 87:
		m.note("Delete", keys)
		n.delete(keys...)
		m.drop(func(k string, _ modelEntry) bool { return slices.Contains(keys, k) })
	case roll < 97:
		m.note("InvalidateTags", tags)
		n.invalidate(tags...)
		m.drop(func(_ string, e modelEntry) bool {
			return slices.ContainsFunc(e.tags, func(tag string) bool { return slices.Contains(tags, tag) })
		})
	case roll < 99:
		m.note("DeletePrefix", key)
		m.must(n.DeletePrefix(ctx, key))
		m.drop(func(k string, _ modelEntry) bool { return strings.HasPrefix(k, key) })
	default:
		m.note("Clear")
		m.must(n.Clear(ctx))
		clear(m.entries)
	}
}

func TestNodesAgreeWithAModel(t *testing.T) {
	each(t, func(w *world) {
		for s := *seed; s < *seed+2; s++ {
			w.run(fmt.Sprint("seed=", s), func(w *world) {
				m := &model{world: w, random: rand.New(rand.NewPCG(s, 0)), entries: map[string]modelEntry{}}
				defer func() {
					if w.Failed() {
						w.Logf("the steps so far:\n%s", strings.Join(m.history, "\n"))
					}
				}()
				negative := gorge.WithNegativeCacheTTL(long)
				nodes := []*node{
					w.direct(negative), w.direct(negative, staleIfError, gorge.WithCopyOnRead(true), gorge.WithCompression(1)),
					w.direct(negative, gorge.WithL1MaxItems(3)), w.direct(negative, gorge.WithL1Disabled(true)),
				}
				for _, value := range numbered("v", 400) {
					i := m.random.IntN(len(nodes))
					m.note(fmt.Sprint("on node ", i))
					nodes[i].sync()
					m.step(nodes[i], value)
				}
			})
		}
	})
}
