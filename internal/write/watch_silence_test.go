package write_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

func TestWatchSaysThatAnythingMayHaveChangedWhileTheNodeIsCutOff(t *testing.T) {
	const bound = 4 * time.Second
	script.Run(t, func(s *script.Script) {
		a, local := s.Node(gorge.WithMaxStaleness(bound)), s.LocalNode(gorge.WithMaxStaleness(bound))
		countAlls := func(n *script.Node) *atomic.Int64 {
			var alls atomic.Int64
			changes := n.Cache.Watch(s.T().Context())
			go func() {
				for change := range changes {
					if change.Kind == invalidation.KindAll {
						alls.Add(1)
					}
				}
			}()
			return &alls
		}
		alls, localAlls := countAlls(a), countAlls(local)
		s.Pass(10 * bound)
		expect.Equal(s.T(), alls.Load(), 0)

		a.Sync().Succeeds()
		heal := a.Cut()
		s.Pass(bound - time.Millisecond)
		expect.Equal(s.T(), alls.Load(), 0)
		s.Pass(time.Millisecond)
		expect.Equal(s.T(), alls.Load(), 1)
		s.Pass(2 * bound)
		expect.Equal(s.T(), alls.Load(), 5)

		heal()
		a.Recover()
		s.Pass(time.Millisecond)
		recovered := alls.Load()
		s.Pass(10 * bound)
		expect.Equal(s.T(), alls.Load(), recovered)
		expect.Equal(s.T(), localAlls.Load(), 0)
	})
}
