package coord_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestDetachedWorkWaitsForTheLockOfItsParent(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		for _, n := range []*script.Node{s.Node(), s.LocalNode()} {
			node := n.Cache.Node
			followUp := make(chan error, 1)
			expect.NoError(s.T(), byRunLocked(context.Background(), node, func(ctx context.Context) error {
				go func() { followUp <- byRunLocked(context.WithoutCancel(ctx), node, nothing) }()
				time.Sleep(time.Millisecond)
				return nil
			}))
			expect.NoError(s.T(), <-followUp)
		}
	})
}
