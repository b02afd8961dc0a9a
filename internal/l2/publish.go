package l2

import (
	"context"

	"github.com/gorgecache/gorge/internal/cleanup"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// Messages returns the bytes in which this node tells of names: one message for each kind, or more if there are many.
func (c *Channel) Messages(role format.Role, names []format.Name) (messages [][]byte) {
	for piece := range format.Pieces(names) {
		for _, change := range format.Changes(piece) {
			messages = append(messages, c.message(role, change))
		}
	}
	return messages
}

// Notice returns one message of names that fit in one, which nobody needs to remember.
func (c *Channel) Notice(kind invalidation.Kind, names ...string) []byte {
	return c.message(format.Notice, invalidation.Change{Kind: kind, Names: names})
}

func (c *Channel) message(role format.Role, change invalidation.Change) []byte {
	return invalidation.Message{Origin: format.Origin(c.ID, role), Change: change}.Encode()
}

// PublishOps returns an Op for each message. They must be sent Pinned: on Cluster a message
// must leave from the owner of the channel's slot, even while that slot migrates, since the listeners are there.
func (c *Channel) PublishOps(mode transport.Mode, messages ...[]byte) (ops []*transport.Op) {
	a := c.address.Load()
	mustWrite := mode&transport.Durable != 0 && c.redis.WaitsForReplicas()
	for _, message := range messages {
		ops = append(ops, deleteScript.Op(a.unusedKey, a.publish, a.Shared, mustWrite, message))
	}
	return ops
}

// Publish sends messages by themselves.
func (c *Channel) Publish(ctx context.Context, mode transport.Mode, messages ...[]byte) error {
	err := c.Locate(ctx, mode)
	if err != nil {
		return err
	}
	ops := c.PublishOps(mode, messages...)
	c.redis.Do(ctx, mode|transport.Pinned, ops...)
	return transport.FirstError(ops)
}

// Probe publishes a message that changes nothing, to see whether a write could be confirmed.
func (c *Channel) Probe(ctx context.Context) error {
	return c.Publish(ctx, transport.Urgent|transport.Durable, c.Notice(format.LeaseEnded))
}

// SayFarewell tells the other nodes that this one is closing.
func (c *Channel) SayFarewell(ctx context.Context) error {
	return c.Publish(ctx, transport.Urgent, c.message(format.Farewell, invalidation.Change{Kind: format.LeaseEnded}))
}

// Free sends an Op for each of names that frees its lease or lock, as kind says, and sees that its waiters are woken.
func (c *Channel) Free(ctx context.Context, mode transport.Mode, kind invalidation.Kind, names []string, frees []*transport.Op) {
	c.redis.Do(ctx, mode, frees...)
	var awaited []string
	for i, op := range frees {
		//guard:cluster-wake false -> coherence.TestWaiterIsWokenHoweverTheLoadEnds/cluster/declines
		if op.Int() == mustWake {
			awaited = append(awaited, names[i])
		}
	}
	c.wake(ctx, kind, awaited)
}

// NewCleanup returns a list of leases or locks, as kind says, that are to be freed in the background.
func (c *Channel) NewCleanup(kind invalidation.Kind) *cleanup.List {
	return cleanup.NewList(func(ctx context.Context, names []string, frees []*transport.Op) {
		c.Free(ctx, transport.Urgent, kind, names, frees)
	})
}

// wake tells waiters what the scripts could not. If it fails, they find out by polling.
func (c *Channel) wake(ctx context.Context, kind invalidation.Kind, names []string) {
	if len(names) > 0 {
		_ = c.Publish(ctx, 0, c.Messages(format.Notice, format.Names(invalidation.Change{Kind: kind, Names: names}))...)
	}
}
