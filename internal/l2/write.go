package l2

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/invalidation"
	"github.com/gorgecache/gorge/internal/transport"
)

// An Item is a value to store under a key.
type Item struct {
	Key string
	Value
	// Stale is how long past its TTL the value is kept.
	Stale time.Duration
}

func (item *Item) life() time.Duration {
	if item.TTL == Forever {
		return Forever
	}
	return item.TTL + item.Stale
}

// store returns the Op for one of the scripts that start with value.lua.
func (s *Store) store(script *transport.Script, item *Item, condition string, announce invalidation.Kind) *transport.Op {
	body, checksum := item.encode()
	return run(script, s.names.entries+item.Key, condition, checksum, body, millis(item.TTL), millis(item.life()),
		s.inline(), s.message(announce, item.Key))
}

// A Failure lists the names for which a write was not confirmed, and one of the causes.
type Failure struct {
	Names []string
	Err   error
}

// Add notes that names failed with err, if that is not nil.
func (f *Failure) Add(err error, names ...string) {
	if err != nil {
		f.Names, f.Err = append(f.Names, names...), cmp.Or(f.Err, err)
	}
}

// Set stores items under tags, and publishes their keys.
func (s *Store) Set(ctx context.Context, items []Item, tags []string) (f Failure) {
	// A batch is small enough to be stored well within the life of its tickets.
	const batchSize = 2_000
	for batch := range slices.Chunk(items, batchSize) {
		failed := s.setBatch(ctx, batch, tags)
		f.Add(failed.Err, failed.Names...)
		if items = items[len(batch):]; len(failed.Names) >= len(batch) {
			f.Add(failed.Err, keysOf(items)...)
			break
		}
	}
	return f
}

func (s *Store) setBatch(ctx context.Context, items []Item, tags []string) (f Failure) {
	tickets := make([]*transport.Op, len(items), len(items)+2*len(tags))
	for i := range items {
		tickets[i] = run(ticketScript, s.names.entries+items[i].Key, string(newPlaceholder(nobody)), s.hold)
		tickets[i].Again = ticketAgain
	}
	tickets = s.appendTagClaims(tickets, tags)
	s.redis.Do(ctx, 0, tickets...)
	tokens, err := s.takeTagClaims(ctx, tags, tickets[len(items):])
	if err != nil {
		return Failure{keysOf(items), err}
	}

	var keys []string
	var stores []*transport.Op
	var life time.Duration
	for i := range items {
		item := &items[i]
		if f.Add(tickets[i].Err, item.Key); tickets[i].Err == nil {
			item.Tags, life = tokens, max(life, item.life())
			keys, stores = append(keys, item.Key), append(stores, s.store(setScript, item, tickets[i].Text(), invalidation.Keys))
		}
	}
	if len(stores) == 0 {
		return f
	}
	s.redis.Do(ctx, transport.Durable, s.appendKeeps(stores, tags, life)...)
	s.announce(ctx, transport.Durable, invalidation.Change{Kind: invalidation.Keys, Names: keys}, stores, &f)
	return f
}

// ticketAgain is claimAgain for ticket.lua.
func ticketAgain(op *transport.Op) {
	op.Args = slices.Clone(op.Args)
	op.Args[1] = string(newPlaceholder(nobody))
}

func keysOf(items []Item) []string {
	keys := make([]string, len(items))
	for i := range items {
		keys[i] = items[i].Key
	}
	return keys
}

// Add stores item, whose tags have been claimed, if its key is still as claim found it.
func (s *Store) Add(ctx context.Context, claim *Reading, item *Item) (added bool, err error) {
	op := s.store(addScript, item, claim.header.revision(), invalidation.Keys)
	op.Again = nil // a second run would take the first one's value for a rival's
	ops := []*transport.Op{op}
	s.redis.Do(ctx, transport.Durable, s.appendKeeps(ops, item.Tags.Names, item.life())...)
	if op.Err != nil || op.Int() == refused {
		return false, op.Err
	}
	var f Failure
	s.announce(ctx, transport.Durable, invalidation.Change{Kind: invalidation.Keys, Names: []string{item.Key}}, ops, &f)
	return f.Err == nil, f.Err
}

// announce follows ops, one for each of change's names. It adds those that
// failed to f, and on Cluster publishes the rest, which the scripts could not.
func (s *Store) announce(ctx context.Context, mode transport.Mode, change invalidation.Change, ops []*transport.Op, f *Failure) {
	var done []string
	for i, op := range ops {
		if f.Add(op.Err, change.Names[i]); op.Err == nil {
			done = append(done, change.Names[i])
		}
	}
	if s.redis.Clustered() && len(done) > 0 {
		f.Add(s.publish(ctx, mode, invalidation.Change{Kind: change.Kind, Names: done}), done...)
	}
}

// Invalidate removes what change covers from Redis, and publishes it. A replay passes open breakers.
func (s *Store) Invalidate(ctx context.Context, change invalidation.Change, replay bool) (f Failure) {
	mode := transport.Durable
	if replay {
		mode |= transport.Urgent
	}
	switch change.Kind {
	case invalidation.Keys:
		f = s.drop(ctx, mode, s.names.entries, change)
	case invalidation.Tags:
		var early error
		if s.redis.Clustered() {
			// A loader that adds the tag reads its token late, and learns from this message that it is a new one.
			early = s.publish(ctx, mode, change)
		}
		if f = s.drop(ctx, mode, s.names.tags, change); early != nil {
			f = Failure{change.Names, early}
		}
	case invalidation.Prefixes, invalidation.All:
		f = s.dropPrefixes(ctx, mode, change)
	default:
		f.Add(s.publish(ctx, mode, invalidation.Change{Kind: invalidation.Keys, Names: change.Names}), change.Names...)
	}
	return f
}

// Warn tells the peers of a write that was not confirmed. On Cluster the
// channel may outlive the key's master, and they would go on serving the key from L1.
func (s *Store) Warn(ctx context.Context, change invalidation.Change) {
	if s.redis.Clustered() {
		_ = s.publish(ctx, 0, change) // the replay publishes again
	}
}

func (s *Store) drop(ctx context.Context, mode transport.Mode, prefix string, change invalidation.Change) (f Failure) {
	channel, perScript := s.inline(), namesPerMessage
	if channel == "" {
		perScript = 1
	}
	var ops, opOfName []*transport.Op
	for names := range slices.Chunk(change.Names, perScript) {
		args := make([]any, 0, len(names)+4)
		for _, name := range names {
			args = append(args, prefix+name)
		}
		op := run(dropScript, append(args, "PUBLISH", channel, s.message(change.Kind, names...), s.cfg.Durable)...)
		op.MoreKeys = len(names) - 1
		ops = append(ops, op)
		for range names {
			opOfName = append(opOfName, op)
		}
	}
	s.redis.Do(ctx, mode, ops...)
	s.announce(ctx, mode, change, opOfName, &f)
	return f
}
