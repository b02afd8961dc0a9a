package redistest_test

import (
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
)

func TestTraps(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, key, link := t.Context(), redistest.Namespace(), d.Link(t)
		c, direct := link.Client(t), d.Client(t)

		request := link.HoldRequest(redistest.Cmd("set", key))
		quitter := link.Client(t)
		result := make(chan error)
		go func() { result <- quitter.Set(ctx, key, "1", 0).Err() }()
		request.Wait(t)
		check(t, quitter.Close())
		if <-result == nil {
			t.Fatal("a held SET succeeded")
		}
		wantValue(t, direct, key, "")
		request.Release(t)
		wantValue(t, direct, key, "1")

		reply := link.HoldReply(redistest.Cmd("incr", key))
		go func() { result <- c.Incr(ctx, key).Err() }()
		reply.Wait(t)
		wantValue(t, direct, key, "2")
		select {
		case err := <-result:
			t.Fatalf("a held reply arrived: %v", err)
		default:
		}
		reply.Release(t)
		check(t, <-result)

		// The script is new to the server, so NOSCRIPT comes first. go-redis repeats it after the lost reply.
		link.DropReply(redistest.Script(key))
		check(t, redis.NewScript("return redis.call('incr', KEYS[1]) -- "+key).Run(ctx, c, []string{key}).Err())
		wantValue(t, direct, key, "4")
	})
}

func TestCountRejectAndCut(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, key, link := t.Context(), redistest.Namespace(), d.Link(t)
		c := link.Client(t)

		count := link.Count(redistest.Cmd("", key))
		_, err := c.Pipelined(ctx, func(p redis.Pipeliner) error {
			for range 5000 {
				p.Incr(ctx, key)
			}
			return nil
		})
		check(t, err)
		wantValue(t, c, key, "5000")
		if count.Commands() != 5001 || count.RoundTrips() != 2 {
			t.Errorf("counted %d commands in %d round trips, want 5001 in 2", count.Commands(), count.RoundTrips())
		}

		link.Reject(redistest.Cmd("del"), "ERR not today")
		if err := c.Del(ctx, key).Err(); err == nil || !strings.Contains(err.Error(), "not today") {
			t.Errorf("a rejected DEL returned %v", err)
		}
		link.Cut()
		if link.Client(t, hasty).Get(ctx, key).Err() == nil {
			t.Error("a cut link answers")
		}
		link.Heal()
		wantValue(t, c, key, "5000")
	})
}

func TestSubscriptionFaults(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		redistest.NoLeaks(t)
		ctx, channel, link := t.Context(), redistest.Namespace(), d.Link(t)
		c := link.Client(t)
		sub := c.SSubscribe(ctx, channel)
		defer func() { _ = sub.Close() }()
		hears := func(within time.Duration) bool {
			_, err := sub.ReceiveTimeout(ctx, within)
			return err == nil
		}
		const short, long = 100 * time.Millisecond, 30 * time.Second
		if !hears(long) {
			t.Fatal("no subscription")
		}

		for name, fault := range map[string]func(){
			"Silence": func() { link.Silence(redistest.Subscription) },
			"Delay":   func() { link.Delay(time.Hour, redistest.Subscription) },
		} {
			fault()
			check(t, c.SPublish(ctx, channel, "m").Err())
			if hears(short) {
				t.Errorf("a message passed %s", name)
			}
			link.Heal()
			if !hears(long) {
				t.Errorf("%s lost a message", name)
			}
		}

		link.Strand(redistest.Subscription)
		link.Heal()
		if c.SPublish(ctx, channel, "m").Val() != 1 || hears(short) {
			t.Error("a stranded connection must stay subscribed and hear nothing")
		}
	})
}
