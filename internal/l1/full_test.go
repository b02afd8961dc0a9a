package l1_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// fullLocal returns a cache without Redis whose L1 is full of keys that are read often.
func fullLocal(t *testing.T, room int) *gorge.Cache[string] {
	c := script.Local[string](t, gorge.WithL1MaxItems(int64(room)))
	for i := range 10 * room {
		key := fmt.Sprint("popular", i%(room+room/10))
		expect.NoError(t, expect.ErrOf(c.Fetch(t.Context(), key, 0, func(context.Context) (string, error) { return "v", nil })))
	}
	if c.Stats().L1Evictions == 0 {
		t.Fatal("L1 is not full")
	}
	return c
}

func TestAFullL1WithoutRedisKeepsWhatWasJustSet(t *testing.T) {
	c := fullLocal(t, 100)
	for i := range 1_000 {
		key := fmt.Sprint("new", i)
		expect.NoError(t, c.Set(t.Context(), key, key, 0))
		got, err := c.Get(t.Context(), key)
		expect.NoError(t, err)
		expect.Equal(t, got, key)
	}
}

func TestAddOnAFullL1WithoutRedisHasOneWinner(t *testing.T) {
	c := fullLocal(t, 100)
	for i := range 500 {
		var winners atomic.Int32
		var callers sync.WaitGroup
		for range 4 {
			callers.Go(func() {
				won, err := c.Add(t.Context(), fmt.Sprint("new", i), "v", 0)
				if err != nil {
					t.Error(err)
				}
				if won {
					winners.Add(1)
				}
			})
		}
		callers.Wait()
		expect.Equal(t, winners.Load(), 1)
	}
}

func TestBothBoundsLeaveRoomForEveryItem(t *testing.T) {
	for _, items := range []int64{1, 7} {
		c := script.Local[int](t, gorge.WithL1MaxItems(items), gorge.WithL1MaxBytes(1<<20))
		for i := range 20 {
			expect.NoError(t, c.Set(t.Context(), fmt.Sprint(i), i, 0))
		}
		expect.Equal(t, c.Stats().L1Items, items)
	}
}
