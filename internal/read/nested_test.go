package read_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// via returns a loader that waits for a moment, and then fetches key.
func via(c *gorge.Cache[string], key string, load script.Loader, tags ...string) script.Loader {
	return func(ctx context.Context) (string, error) {
		time.Sleep(time.Millisecond)
		inner, err := c.Fetch(ctx, key, 0, load, tags...)
		return "<" + inner + ">", err
	}
}

func TestLoadersThatFetchEachOtherFinishAtOnce(t *testing.T) {
	for _, ring := range []int{2, 3, 10} {
		bubble.Test(t, func(t *testing.T) {
			c, began := script.Local[string](t), time.Now()
			var calls []<-chan answer
			for i := range ring {
				calls = append(calls, fetchAsync(t.Context(), c, fmt.Sprint(i), via(c, fmt.Sprint((i+1)%ring), script.Returning("leaf"))))
			}
			for _, call := range calls {
				expect.NoError(t, (<-call).err)
			}
			expect.Equal(t, time.Since(began), time.Millisecond)
			expect.Equal(t, c.Stats().Loads, uint64(ring+1))
		})
	}
}

func TestBatchesThatNeedEachOthersKeysFinishAtOnce(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, began := script.Local[string](t), time.Now()
		echo := func(_ context.Context, keys []string) (map[string]string, error) {
			values := make(map[string]string)
			for _, key := range keys {
				values[key] = key
			}
			return values, nil
		}
		var calls sync.WaitGroup
		for own, other := range map[string]string{"a": "b", "b": "a"} {
			calls.Go(func() {
				values, err := c.FetchMany(t.Context(), []string{own + "1", own + "2"}, 0, func(ctx context.Context, keys []string) (map[string]string, error) {
					time.Sleep(time.Millisecond)
					if _, err := c.FetchMany(ctx, []string{other + "2", other + "3"}, 0, echo); err != nil {
						return nil, err
					}
					return echo(ctx, keys)
				})
				if err != nil || len(values) != 2 {
					t.Errorf("got %v, %v", values, err)
				}
			})
		}
		calls.Wait()
		expect.Equal(t, time.Since(began), time.Millisecond)
	})
}

func TestABatchMayFetchItsOwnKeysAtAnyDepth(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, began := script.Local[string](t, gorge.WithMaxConcurrentLoads(1)), time.Now()
		values, err := c.FetchMany(t.Context(), []string{"page", "item"}, 0, func(ctx context.Context, _ []string) (map[string]string, error) {
			page, err := via(c, "page", via(c, "item", script.Returning("item")))(ctx)
			return map[string]string{"page": page}, err
		})
		expect.NoError(t, err)
		expect.Equal(t, values["page"], "<<item>>")
		expect.Equal(t, time.Since(began), 2*time.Millisecond)
	})
}

func TestLoadersThatWaitForOneSlowKeyShareItsLoad(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t)
		slow := func(context.Context) (string, error) {
			time.Sleep(10 * time.Second)
			return "part", nil
		}
		var pages []<-chan answer
		for i := range 100 {
			pages = append(pages, fetchAsync(t.Context(), c, fmt.Sprint("page", i), via(c, "part", slow)))
		}
		for _, page := range pages {
			expect.Equal(t, <-page, fromLoader("<part>"))
		}
		expect.Equal(t, c.Stats().Loads, 101)
	})
}

// The write is stopped between its two keys by a codec, which is the only code of the caller's that it runs.
func TestALoaderSeesAWriteOfSeveralKeysWhole(t *testing.T) {
	between, resume := make(chan struct{}), make(chan struct{})
	var armed sync.Map
	c := script.Local[string](t, gorge.WithCopyOnRead(true), gorge.WithCodec(hookedCodec{func(value string) {
		if _, second := armed.LoadOrStore(value, true); second && value == "new" {
			close(between)
			<-resume
		}
	}}))
	expect.NoError(t, c.SetMany(t.Context(), map[string]string{"a": "old", "b": "old"}, 0))
	written := make(chan error)
	go func() { written <- c.SetMany(t.Context(), map[string]string{"a": "new", "b": "new"}, 0) }()
	<-between

	page := fetchAsync(t.Context(), c, "page", func(ctx context.Context) (string, error) {
		parts, err := c.GetMany(ctx, []string{"a", "b"})
		return parts["a"] + " " + parts["b"], err
	})
	select {
	case got := <-page:
		t.Errorf("the page was built in the middle of the write: %+v", got)
		close(resume)
	case <-time.After(200 * time.Millisecond):
		close(resume)
		expect.Equal(t, <-page, fromLoader("new new"))
	}
	expect.NoError(t, <-written)
}

type hookedCodec struct{ beforeMarshal func(string) }

func (c hookedCodec) Marshal(v any) ([]byte, error) {
	c.beforeMarshal(v.(string))
	return []byte(v.(string)), nil
}

func (hookedCodec) Unmarshal(data []byte, into any) error {
	*into.(*string) = string(data)
	return nil
}
