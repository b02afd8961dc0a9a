package peers

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/invalidation"
)

// A session is the life of one subscription.
type session struct {
	*Listener
	end context.CancelCauseFunc
	// warned is set once a message that cannot be read has been logged.
	warned bool

	// Guarded by Listener.mu.
	beats            map[uint64]*beat // sent, and not yet confirmed
	watchdog         *time.Timer
	watching         bool
	hasConfirmedBeat bool
}

// run subscribes, which may take up to timeout, and returns why the subscription ended.
func (s *session) run(parent context.Context, timeout time.Duration) error {
	ctx, end := context.WithCancelCause(parent)
	s.end = end
	var workers sync.WaitGroup
	defer workers.Wait()
	defer end(nil)

	deadline := time.AfterFunc(timeout, func() { end(errUnconfirmed) })
	defer deadline.Stop()
	sub, private, err := s.cfg.Bus.Subscribe(ctx)
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	// Closing the PubSub is the only safe way to interrupt Receive.
	workers.Go(func() {
		<-ctx.Done()
		_ = sub.Close()
	})
	err = awaitConfirmation(ctx, sub)
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	deadline.Stop()
	s.subscriptions.Add(1)

	workers.Go(func() { s.sendBeats(ctx) })
	end(s.receive(ctx, sub, private))
	return context.Cause(ctx)
}

func awaitConfirmation(ctx context.Context, sub *redis.PubSub) error {
	for {
		reply, err := sub.Receive(ctx)
		if err != nil {
			return err
		}
		confirmation, ok := reply.(*redis.Subscription)
		if ok && confirmation.Count == 2 {
			return nil
		}
	}
}

// receive applies messages in order. Any surprise ends the session, since
// go-redis reconnects by itself and does not say what was lost meanwhile.
func (s *session) receive(ctx context.Context, sub *redis.PubSub, private string) error {
	for {
		reply, err := sub.Receive(ctx)
		if err != nil {
			return err
		}
		published, ok := reply.(*redis.Message)
		switch {
		case !ok:
			return fmt.Errorf("the server ended the subscription, as it does when the channel's slot moves (%v)", reply)
		case published.Channel == private:
			s.receiveEcho(published.Payload)
		default:
			s.receiveMessage(published.Payload)
		}
	}
}

func (s *session) receiveEcho(payload string) {
	number, err := strconv.ParseUint(payload, 10, 64)
	if err == nil {
		s.noteSign(number, echoed)
	}
}

func (s *session) receiveMessage(payload string) {
	message, err := invalidation.Parse(payload)
	if err == nil {
		s.cfg.Sink.Receive(message)
		return
	}
	//guard:flush-on-damage skip -> peers.TestDamagedMessageEmptiesL1
	s.cfg.Sink.Unreadable()
	s.cfg.Counters.L1DropsOnBadMessage.Add(1)
	if !s.warned {
		s.warned = true
		s.cfg.Logger.Warn("gorge: dropping L1 on each message that cannot be read", "cause", err)
	}
}
