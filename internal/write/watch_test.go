package write

import (
	"context"
	"iter"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/invalidation"
)

// read returns what watch has to give, and then ends it. It needs a synctest bubble.
func read(watch iter.Seq[invalidation.Change], end func()) (changes []invalidation.Change) {
	go func() {
		for change := range watch {
			changes = append(changes, change)
		}
	}()
	synctest.Wait()
	end()
	synctest.Wait()
	return changes
}

func (ws *watchers) tell(changes ...invalidation.Change) { ws.notify(changes) }

func TestWatchBeginsAtItsCallAndEndsWithEitherContext(t *testing.T) {
	for _, ending := range []string{"ctx", "life"} {
		bubble.Test(t, func(t *testing.T) {
			ended, end := context.WithCancel(t.Context())
			ctx, life := ended, t.Context()
			if ending == "life" {
				ctx, life = life, ctx
			}
			var ws watchers
			ws.tell(invalidation.Keys("before"))
			watch := ws.watch(ctx, life, neverSilent, time.Hour)
			names := []string{"after"}
			ws.tell(invalidation.Keys(names...), invalidation.Tags("t"))
			names[0] = "reused"

			got := read(watch, end)
			want := []invalidation.Change{invalidation.Keys("after"), invalidation.Tags("t")}
			if !reflect.DeepEqual(got, want) || ws.count.Load() != 0 {
				t.Errorf("ending %s: got %v, and %d watchers are left", ending, got, ws.count.Load())
			}
		})
	}
}

func TestReaderThatFallsBehindGetsKindAll(t *testing.T) {
	for name, changes := range map[string]int{"k": maxUnread + 1, strings.Repeat("k", maxUnreadBytes): 2} {
		bubble.Test(t, func(t *testing.T) {
			ctx, end := context.WithCancel(t.Context())
			var ws watchers
			watch := ws.watch(ctx, t.Context(), neverSilent, time.Hour)
			for range changes {
				ws.tell(invalidation.Keys(name))
			}
			ws.tell(invalidation.Keys("later"))

			got := read(watch, end)
			if !reflect.DeepEqual(got, []invalidation.Change{{Kind: invalidation.KindAll}, invalidation.Keys("later")}) {
				t.Errorf("after %d changes of %d bytes the reader got %d", changes, len(name), len(got))
			}
		})
	}
}

func TestLeavingTheLoopEndsTheWatch(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var ws watchers
		watch := ws.watch(t.Context(), t.Context(), neverSilent, time.Hour)
		ws.tell(invalidation.Keys("k"))
		for range watch {
			break
		}
		synctest.Wait()
		if ws.count.Load() != 0 {
			t.Error("the watcher still collects changes")
		}
	})
}

func neverSilent() time.Duration { return ttl.Longest }
