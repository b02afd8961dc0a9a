package transport

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// Subscribe listens to channels on the master that holds key. The server's answer shows in the first Receive.
func (t *Transport) Subscribe(ctx context.Context, key string, channels ...string) (*redis.PubSub, error) {
	id, err := t.Identify(ctx, Heartbeat)
	if err != nil {
		return nil, err
	}
	err = t.topology.awaitMap(ctx, Heartbeat)
	if err != nil {
		return nil, err
	}
	m, err := t.topology.route(key)
	if err != nil {
		return nil, err
	}
	// The subscription may be needed because the channels have moved.
	t.topology.reloadMap()

	// Given the channels at once, go-redis would swallow the error of the dial.
	sub := m.client.Subscribe(ctx)
	if id.IsCluster {
		err = sub.SSubscribe(ctx, channels...)
	} else {
		err = sub.Subscribe(ctx, channels...)
	}
	if err != nil {
		m.noteDialError(err)
		_ = sub.Close() // err says more
		return nil, err
	}
	return sub, nil
}
