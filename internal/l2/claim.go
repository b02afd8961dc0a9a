package l2

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// Claim is Read for a caller that means to store. In the same round trip it reads the tokens of the keys
// and of tags, and creates those that are missing. A key that it creates gets lease, unless that is the zero Lease.
//
// If ctx ends, the holder may have any of the leases, and must abandon them in the end.
// If the tags' tokens cannot be read, the error says why and nothing may be stored.
func (s *Store) Claim(ctx context.Context, lookups []*Lookup, tags []string, lease Lease) (format.Tags, error) {
	// A token need only be new for its key, so they can all get the same. These two are boxed once for the whole batch.
	var placeholder, life any = format.Placeholder(NewID(), lease.Holder), ttl.Millis(cmp.Or(lease.TTL, s.tokenLife()))
	ops := make([]*transport.Op, len(lookups))
	for i, l := range lookups {
		ops[i] = s.claimOp(l.Key, placeholder, life)
	}
	ops = append(ops, s.tagClaimOps(tags, lease.TTL)...)
	s.Redis.Do(ctx, 0, ops...)

	var again []*Lookup
	var discards, retries []*transport.Op
	for i, l := range lookups {
		l.Parse(claimed(ops[i]))
		switch {
		case errors.Is(l.Err, format.ErrDamaged):
			discards = append(discards, discardOp(ops[i]))
			again = append(again, l)
			retries = append(retries, s.claimOp(l.Key, format.Placeholder(NewID(), lease.Holder), life))
		case l.Err != nil && redis.IsOOMError(l.Err):
			// A full server refuses the claim even for a key that it has.
			again = append(again, l)
			retries = append(retries, s.readOp(l.Key))
		}
	}
	s.Redis.Do(ctx, 0, discards...)
	s.Redis.Do(ctx, 0, retries...)
	for i, l := range again {
		if retry := claimed(retries[i]); retry.Err != nil || retry.Reply != nil {
			l.Parse(retry)
		}
	}
	if lease.Holder != "" && ctx.Err() == nil {
		s.abandonUnanswered(lookups, lease)
	}
	tokens, err := s.TagTokens(ctx, tags, ops[len(lookups):])
	s.checkTags(ctx, lookups, tokens)
	return tokens, err
}

// A claim is SET NX GET: it returns the key, or else creates it with what is in Args[claimValue].
const claimValue = 2

func (s *Store) claimOp(key string, placeholder, lifeMillis any) *transport.Op {
	op := transport.Command("set", s.Keys.Entry(key), placeholder, "nx", "get", "px", lifeMillis)
	op.Timed = true
	//guard:claim-again skip -> TestResentClaimDoesNotReviveItsToken/single/key
	op.BeforeResend = renewClaimToken
	return op
}

// renewClaimToken gives a claim another token. Else the second attempt makes the token, a Delete removes
// it, and the first attempt, which was only slow, brings it back for a value from before the Delete.
func renewClaimToken(op *transport.Op) {
	op.Args = slices.Clone(op.Args)
	if sent, _ := op.Args[claimValue].(string); len(sent) == format.HeaderSize {
		op.Args[claimValue] = format.Placeholder(NewID(), format.Header(sent).Holder())
	} else {
		op.Args[claimValue] = NewID()
	}
}

// claimed makes a claim that created its key look like one that found it.
func claimed(op *transport.Op) *transport.Op {
	if op.Err == nil && op.Reply == nil && len(op.Args) > claimValue {
		op.Reply = op.Args[claimValue]
	}
	return op
}

// discardOp removes the damaged key that op read, unless someone has overwritten it since.
func discardOp(op *transport.Op) *transport.Op {
	return discardScript.Op(op.Key, format.Header(op.Text()).Revision(), format.RevisionSize)
}
