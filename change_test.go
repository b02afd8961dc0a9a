package gorge_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestUpdateWithoutRedisGivesEachCallACopyAndLosesNone(t *testing.T) {
	type tally struct{ counts map[string]int }
	cache := script.Local[*tally](t)
	first := &tally{counts: map[string]int{}}
	expect.NoError(t, cache.Set(t.Context(), "k", first, 0))

	var callers sync.WaitGroup
	for range 200 {
		callers.Go(func() {
			_, err := cache.Update(t.Context(), "k", func(v *tally) (*tally, error) {
				v.counts["n"]++
				return v, nil
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	last, err := cache.Get(t.Context(), "k")
	expect.NoError(t, err)
	expect.Equal(t, last.counts["n"], 200)
	expect.Equal(t, len(first.counts), 0)
}

func TestTakeWithoutRedisHasOneWinner(t *testing.T) {
	cache := script.Local[string](t)
	for range 200 {
		expect.NoError(t, cache.Set(t.Context(), "k", "token", 0))
		var winners atomic.Int64
		var callers sync.WaitGroup
		for range 4 {
			callers.Go(func() {
				if _, err := cache.Take(t.Context(), "k"); !errors.Is(err, gorge.ErrMiss) {
					winners.Add(1)
				}
			})
		}
		callers.Wait()
		expect.Equal(t, winners.Load(), 1)
	}
}
