package write_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

func TestAReadBesideItsOwnNodesDeleteIsNotKept(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		deletion := a.Hold(script.Change("k"))
		call := a.Delete("k")
		a.Get("k").Returns("old")
		deletion.Release()
		call.Succeeds()
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestSweepSupersedesWhatItsNodeReadDuringTheScan(t *testing.T) {
	script.RunEach(t, []script.Write{script.DeletePrefix, script.Clear}, func(s *script.Script, sweep script.Write) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		unlink := a.Hold(script.Command("unlink", script.Entry("k")))
		sweeping := a.Write(sweep)
		a.Has("k", "old")
		unlink.Release()
		sweeping.Succeeds()
		a.Has("k", script.Nothing)
	})
}

func TestLongNamesAreSpreadOverMessages(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const longest = 64 << 10
		a, b := s.PatientNode(gorge.WithMaxKeyBytes(longest)), s.PatientNode(gorge.WithMaxKeyBytes(longest))
		keys := script.Numbered(strings.Repeat("k", longest-2), 20)
		b.Loads(keys[19], "old")
		messages := a.Count(script.Announcement())
		a.Delete(keys...).Succeeds()
		expect.Equal(s.T(), messages() >= 4, true)
		b.Has(keys[19], script.Nothing)
	})
}

// Each exchange that gets no reply costs a timeout, so they are counted.
func TestInvalidateInAnOutageIsOneExchange(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		type marked struct{}
		var exchanges atomic.Int64
		observer := script.Observer(func(ctx context.Context, event gorge.Event) {
			if event.Op == gorge.OpRedis && ctx.Value(marked{}) != nil {
				exchanges.Add(1)
			}
		})
		a, b := s.PatientNode(gorge.WithRedisTimeout(time.Second), gorge.WithObserver(observer)), s.PatientNode()
		keys := []string{"k", "tagged", "p:1"}
		for _, key := range keys {
			b.Loads(key, "old", "of "+key)
		}
		scans := a.Count(script.Scan())
		heal := a.Silence(script.AnyRequest())
		a.Try("Invalidate", func(ctx context.Context) error {
			return a.Cache.Invalidate(context.WithValue(ctx, marked{}, true),
				invalidation.Keys("k"), invalidation.Tags("of tagged"), invalidation.Prefixes("p:", "q:"))
		}).Fails(gorge.ErrUnavailable)
		expect.Equal(s.T(), exchanges.Load(), 1)
		expect.Equal(s.T(), scans(), 0)
		expect.Equal(s.T(), a.Cache.Stats().QueuedWrites, 4)

		heal()
		a.Recover()
		for _, key := range keys {
			s.AllHave(key, script.Nothing, a, b)
		}
	})
}
