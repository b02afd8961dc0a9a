package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/l2"
)

func (s *session) checkListeners(ctx context.Context, masters []*server) finding {
	nodes, err := s.listeners(ctx, masters)
	switch n := nodes[s.audience()]; {
	case redis.IsPermissionError(err) || switchedOff(err):
		return unanswered("listeners", "pubsub", err)
	case err != nil:
		return skipped("listeners", "a master did not say: "+describe(err), "mend the connection first")
	case n > 0:
		return passed("listeners", fmt.Sprintf("%s listening in %s", count(n, "node"), s.audience()))
	}
	return warning("listeners", s.nobodyListens(nodes),
		"nodes hear each other only on the same Redis, database and namespace: compare theirs with the URL and --namespace")
}

// checkMessages subscribes and sends a beat as a node does. It also returns the channel that it used.
func (s *session) checkMessages(ctx context.Context, store *l2.Store) (_ []finding, channel string) {
	sub, channel, err := store.Channel.Subscribe(ctx)
	if err == nil {
		err = await(ctx, s.timeout, sub, func(confirmed *redis.Subscription) bool { return confirmed.Count == 2 })
	}
	if err == nil {
		return []finding{passed("channels", "subscribed to the namespace's channels"), s.checkRoundTrip(ctx, store, sub, channel)}, channel
	}
	channels := failed("channels", err)
	if redis.IsPermissionError(err) {
		channels.Remedy = s.grant(channelRule(channel), "+"+s.sharded("subscribe"))
	}
	return []finding{channels, skipped("round-trip", "there is no subscription to send a message to", "mend the channels first")}, channel
}

func (s *session) checkRoundTrip(ctx context.Context, store *l2.Store, sub *redis.PubSub, channel string) finding {
	const payload = "doctor"
	began := time.Now()
	heard, err := store.Channel.Beat(ctx, payload)
	if err != nil {
		f := failed("round-trip", err)
		if f.Remedy == remedyPermission {
			f.Remedy = "grant what the findings on scripts and permissions name"
		}
		return f
	}
	if !heard {
		err = errors.New("the master that took it does not hold the subscription")
	} else {
		err = await(ctx, s.timeout, sub, func(m *redis.Message) bool { return m.Channel == channel && m.Payload == payload })
	}
	if err != nil {
		return fault("round-trip", "a message did not come back: "+describe(err),
			"connect straight to Redis, not through a proxy or a load balancer; during a failover, try again")
	}
	return passed("round-trip", fmt.Sprintf("a message came back in %s", time.Since(began).Round(10*time.Microsecond)))
}

// await reads from sub until a reply is the one wanted.
func await[Reply any](ctx context.Context, timeout time.Duration, sub *redis.PubSub, wanted func(Reply) bool) error {
	_, err := within(ctx, timeout, func(ctx context.Context) (none Reply, _ error) {
		for {
			received, err := sub.Receive(ctx)
			if err != nil {
				return none, err
			}
			if reply, ok := received.(Reply); ok && wanted(reply) {
				return reply, nil
			}
		}
	})
	return err
}
