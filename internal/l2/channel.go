package l2

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/transport"
)

// A Channel carries a namespace's messages. Its methods that take no context need Locate to have succeeded.
type Channel struct {
	// ID is the number by which this node is known.
	ID format.NodeID

	redis   *transport.Transport
	keys    format.Keys
	suffix  string
	address atomic.Pointer[address]
}

type address struct {
	format.Channels
	// publish is the command: PUBLISH, or on Cluster SPUBLISH.
	publish string
	// unusedKey is in the channels' slot.
	unusedKey string
}

func newChannel(redis *transport.Transport, keys format.Keys, suffix string) *Channel {
	c := &Channel{ID: format.NewNodeID(random.ID()), redis: redis, keys: keys, suffix: suffix}
	if identity, known := redis.Identity(); known {
		c.setAddress(identity)
	}
	return c
}

// Locate finds out where messages go, if that is not known yet.
func (c *Channel) Locate(ctx context.Context, mode transport.Mode) error {
	if c.address.Load() != nil {
		return nil
	}
	identity, err := c.redis.Identify(ctx, mode)
	if err == nil {
		c.setAddress(identity)
	}
	return err
}

func (c *Channel) setAddress(identity transport.Identity) {
	a := &address{Channels: c.keys.Channels(identity.DB, c.ID), publish: "PUBLISH"}
	a.Private += c.suffix
	a.unusedKey = c.keys.Unused(a.Slot)
	if identity.IsCluster {
		a.publish = "SPUBLISH"
	}
	c.address.Store(a)
}

// Slot is the text in braces that puts a key on the channel's master.
func (c *Channel) Slot() string { return c.address.Load().Slot }

// ForScripts returns the channel on which a script may publish beside its change,
// or "" if Redis is sharded, where the channel has a slot of its own.
func (c *Channel) ForScripts() string {
	if c.redis.IsSharded() {
		return ""
	}
	return c.address.Load().Shared
}

// Subscribe listens to the namespace's channel and to this node's own, which it names.
func (c *Channel) Subscribe(ctx context.Context) (sub *redis.PubSub, private string, err error) {
	err = c.Locate(ctx, transport.Heartbeat)
	if err != nil {
		return nil, "", err
	}
	a := c.address.Load()
	sub, err = c.redis.Subscribe(ctx, a.unusedKey, a.Shared, a.Private)
	if err != nil {
		return nil, "", err
	}
	c.DetectShards(ctx)
	return sub, a.Private, nil
}

// DetectShards finds out whether a plain client's endpoint is sharded, or shards its channels.
// If it gets no answer, the first write that the endpoint refuses shows the same, and is sent again.
func (c *Channel) DetectShards(ctx context.Context) {
	if c.redis.IsSharded() {
		return
	}
	channel := c.address.Load().Private
	inChannelsSlot := func(slot string) bool { return format.Slot(slot) == format.Slot(channel) }
	slots := slices.DeleteFunc([]string{"{a}", "{b}", "{c}"}, inChannelsSlot)
	op := detectScript.Op(c.keys.Unused(slots[0]), c.keys.Unused(slots[1]), channel)
	op.MoreKeys = 1
	c.redis.Do(ctx, transport.Heartbeat, op) // the transport learns from the refusal
}

// Beat publishes payload to this node's own channel, and reports whether anyone was listening there.
func (c *Channel) Beat(ctx context.Context, payload string) (heard bool, err error) {
	a := c.address.Load()
	//guard:beat-writes replace with transport.Command(a.publish, a.Private, payload) -> TestServerThatRefusesWritesVouchesForNothing/single
	op := deleteScript.Op(a.unusedKey, a.publish, a.Private, false, payload)
	c.redis.Do(ctx, transport.Heartbeat|transport.Pinned, op)
	return op.Int() > 0, op.Err
}
