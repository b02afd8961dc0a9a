package read_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

type modelEntry struct {
	value   string // "" for absent
	tag     string
	expires time.Time
}

func TestRandomCallsMatchAModel(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) { playModel(t, rand.New(rand.NewPCG(seed, 0))) })
		})
	}
}

func playModel(t *testing.T, random *rand.Rand) {
	const negativeTTL, l1TTL = 3 * time.Second, 8 * time.Second
	c, ctx := script.Local[string](t, gorge.WithNegativeCacheTTL(negativeTTL), gorge.WithL1TTL(l1TTL)), t.Context()
	model := make(map[string]modelEntry)
	drop := func(match func(string, modelEntry) bool) { maps.DeleteFunc(model, match) }

	for step := range 1_000 {
		drop(func(_ string, e modelEntry) bool { return !time.Now().Before(e.expires) })
		key, tag := fmt.Sprint(random.IntN(3), ":", random.IntN(4)), fmt.Sprint(random.IntN(4))
		ttl := time.Duration(1+random.IntN(10)) * time.Second
		next := modelEntry{fmt.Sprint("v", step), tag, time.Now().Add(min(ttl, l1TTL))}
		old, cached := model[key]

		switch n := random.IntN(100); {
		case n < 40:
			if n < 10 {
				next.value, next.expires = "", time.Now().Add(min(ttl, negativeTTL))
			}
			got, _ := c.Fetch(ctx, key, ttl, func(ctx context.Context) (string, error) {
				if gorge.AddTags(ctx, tag); next.value == "" {
					return "", gorge.ErrNotFound
				}
				return next.value, nil
			})
			if !cached {
				model[key] = next
			}
			expect.Equal(t, got, model[key].value)
		case n < 55:
			expect.NoError(t, c.Set(ctx, key, next.value, ttl, tag))
			model[key] = next
		case n < 65:
			added, err := c.Add(ctx, key, next.value, ttl, tag)
			expect.NoError(t, err)
			if expect.Equal(t, added, old.value == ""); added {
				model[key] = next
			}
		case n < 72:
			expect.NoError(t, c.Delete(ctx, key))
			delete(model, key)
		case n < 78:
			expect.NoError(t, c.InvalidateTags(ctx, tag))
			drop(func(_ string, e modelEntry) bool { return e.tag == tag })
		case n < 81:
			expect.NoError(t, c.DeletePrefix(ctx, key[:2]))
			drop(func(k string, _ modelEntry) bool { return strings.HasPrefix(k, key[:2]) })
		case n < 82:
			expect.NoError(t, c.Clear(ctx))
			clear(model)
		default:
			time.Sleep(time.Second)
			continue
		}

		got, err := c.Get(ctx, key)
		want, cached := model[key]
		switch expect.Equal(t, got, want.value); {
		case !cached:
			expect.Error(t, err, gorge.ErrMiss)
		case want.value == "":
			expect.Error(t, err, gorge.ErrNotFound)
		default:
			expect.NoError(t, err)
		}
	}
}
