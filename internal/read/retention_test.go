package read_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests check that the node lets go of values that it no longer serves.

type blob struct {
	Key   string
	Bytes []byte
}

func alive(values []weak.Pointer[blob]) (n int) {
	synctest.Wait()
	runtime.GC()
	for _, value := range values {
		if value.Value() != nil {
			n++
		}
	}
	return n
}

func TestOverwrittenValuesAreFreed(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[*blob](t, gorge.WithL1MaxBytes(8<<20))
		var values []weak.Pointer[blob]
		for range 50 {
			value := &blob{Bytes: make([]byte, 512<<10)}
			values = append(values, weak.Make(value))
			expect.NoError(t, c.Set(t.Context(), "k", value, 0))
		}
		expect.Equal(t, alive(values), 1)
	})
}

func TestAFinishedLoadIsFreed(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[*blob](t)
		var values []weak.Pointer[blob]
		expect.NoError(t, expect.ErrOf(c.Fetch(t.Context(), "k", 0, func(ctx context.Context) (*blob, error) {
			gorge.SetTTL(ctx, 0)
			value := new(blob)
			values = append(values, weak.Make(value))
			return value, nil
		})))
		expect.Equal(t, alive(values), 0)
	})
}

func TestARefreshedValueDoesNotKeepItsPredecessor(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[*blob](t, gorge.WithStaleWhileRevalidate(true))
		var values []weak.Pointer[blob]
		load := func(_ context.Context, keys []string) (map[string]*blob, error) {
			value := &blob{Key: keys[0]}
			values = append(values, weak.Make(value))
			return map[string]*blob{keys[0]: value}, nil
		}
		for range 5 {
			expect.NoError(t, expect.ErrOf(c.FetchMany(t.Context(), []string{"k"}, 10*time.Second, load)))
			synctest.Wait()
			time.Sleep(6 * time.Second)
		}
		expect.Equal(t, alive(values), 1)
		expect.Equal(t, len(values), 5)
	})
}
