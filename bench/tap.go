package main

import (
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/invalidation"
)

// sharedChannel is where the nodes of the default namespace announce their writes. Beats go elsewhere.
const sharedChannel = "gocache:c#{gocache/0}"

// A tap listens to the nodes' channel, and counts what they publish.
type tap struct {
	subscription *redis.PubSub

	mu   sync.Mutex
	seen published
}

// published is what a tap has seen so far.
type published struct {
	messages, names int
	// last is when the newest invalidation arrived.
	last time.Time
	// err is why the tap has stopped counting.
	err error
}

func newTap(e *env) (*tap, error) {
	t := &tap{subscription: e.admin.Subscribe(e.ctx, sharedChannel)}
	if _, err := t.subscription.Receive(e.ctx); err != nil {
		t.close()
		return nil, err
	}
	go func() {
		var err error
		for err == nil {
			err = t.receive(e)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		t.seen.err = err
	}()
	return t, nil
}

func (t *tap) receive(e *env) error {
	received, err := t.subscription.ReceiveMessage(e.ctx)
	if err != nil {
		return err
	}
	message, err := invalidation.Parse(received.Payload)
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.seen.messages++
	if message.Kind <= invalidation.KindAll {
		t.seen.names += len(message.Names)
		t.seen.last = time.Now()
	}
	return nil
}

func (t *tap) published() published {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.seen
}

func (t *tap) close() { _ = t.subscription.Close() }
