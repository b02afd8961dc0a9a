package write_test

import (
	"context"
	"testing"

	"github.com/gorgecache/gorge/internal/script"
)

func TestWatcherThatReadsAgainSeesTheNewValue(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		watcher := a.Do("the watcher's Get", func(ctx context.Context) (string, error) {
			for range a.Cache.Watch(ctx) {
				break
			}
			return a.Cache.Get(ctx, "k")
		})
		store := a.Hold(script.Store("new"))
		set := a.Set("k", "new")
		a.Get("k").Returns("old")
		store.Release()
		set.Succeeds()
		watcher.Returns("new")
	})
}
