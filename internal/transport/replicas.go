package transport

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"
)

// WaitsForReplicas reports whether Durable calls do.
func (t *Transport) WaitsForReplicas() bool { return t.cfg.Replicas > 0 }

// Wait returns the WAIT that makes a connection's writes durable, or nil if none is asked for.
func (t *Transport) Wait(ctx context.Context) *redis.IntCmd {
	if t.cfg.Replicas == 0 {
		return nil
	}
	return redis.NewIntCmd(ctx, "wait", t.cfg.Replicas, max(t.cfg.Timeout.Milliseconds()/2, 1))
}

// Replicated judges the reply to Wait.
func (t *Transport) Replicated(wait *redis.IntCmd) error {
	n, err := wait.Result()
	if err != nil {
		return t.review(err, new(outcome))
	}
	//guard:wait-for-replicas false -> TestWriteReplicas/single
	if n < int64(t.cfg.Replicas) {
		return fmt.Errorf("%w: %d of the %d that WithWriteReplicas asks for", ErrUnreplicated, n, t.cfg.Replicas)
	}
	return nil
}
