package l2

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/transport"
)

// A Reading is what Redis holds for one key.
type Reading struct {
	Key string
	// Value is nil unless there is one and all its tags still hold. It may have expired.
	Value *Value
	// Remaining is the time until Value expires, which may be negative, or Forever.
	Remaining time.Duration
	// Holder has the key's lease, or had it last.
	Holder Holder
	// LeaseLeft is set by Lease: the time until another holder's lease ends, unless it is renewed.
	LeaseLeft time.Duration
	// Err is set when Redis did not say.
	Err error

	header header // "" if no token was read
	clock  transport.Clock
}

// Read looks up the Key of each reading, and changes nothing.
func (s *Store) Read(ctx context.Context, readings []*Reading) {
	ops := make([]*transport.Op, len(readings))
	for i, r := range readings {
		ops[i] = s.peek(s.names.entries + r.Key)
	}
	s.redis.Do(ctx, 0, ops...)
	for i, r := range readings {
		if r.take(ops[i]); errors.Is(r.Err, ErrDamaged) {
			r.Err = nil
		}
	}
	s.checkTags(ctx, readings, Tags{})
}

// peek reads with GETEX, which counts as a write, so that a replica or a master that is cut off refuses it.
func (s *Store) peek(key string) *transport.Op {
	//guard:lookup-writes replace arg 1 with "get" -> TestServerThatRefusesWritesVouchesForNothing/single
	op := command("getex", key)
	op.Timed = true
	return op
}

// Claim is Read for a caller that means to store. In the same round trip it
// reads the tokens of the keys and of tags, and creates those that are missing.
// A key that it creates is leased to holder, if there is one.
// If ctx ends, holder may have any of the leases, and must abandon them in the end.
// If the tags' tokens cannot be read, the error says why and nothing may be stored.
func (s *Store) Claim(ctx context.Context, readings []*Reading, tags []string, holder Holder) (Tags, error) {
	ops := make([]*transport.Op, len(readings), len(readings)+2*len(tags))
	// A token need only be new for its key, so they can all get the same.
	var placeholder any = string(newPlaceholder(holder))
	for i, r := range readings {
		ops[i] = s.claim(r.Key, placeholder, holder)
	}
	ops = s.appendTagClaims(ops, tags)
	defer recycle(ops)
	s.redis.Do(ctx, 0, ops...)

	var again []*Reading
	var discards, retries []*transport.Op
	for i, r := range readings {
		r.takeClaim(ops[i])
		switch {
		case errors.Is(r.Err, ErrDamaged):
			discards = append(discards, discard(ops[i]))
			again = append(again, r)
			retries = append(retries, s.claim(r.Key, string(newPlaceholder(holder)), holder))
		case r.Err != nil && redis.IsOOMError(r.Err):
			// A full server refuses the claim even for a key that it has.
			again = append(again, r)
			retries = append(retries, s.peek(ops[i].Key))
		case r.Err != nil && holder != "" && ctx.Err() == nil:
			s.abandonLease(r.Key, holder, r.Err)
		}
	}
	if len(again) > 0 {
		s.redis.Do(ctx, 0, discards...)
		s.claimOnceMore(ctx, again, retries, holder)
	}
	tokens, err := s.TakeTagClaims(ctx, tags, ops[len(readings):])
	s.checkTags(ctx, readings, tokens)
	return tokens, err
}

// claimOnceMore sends a retry for each reading. A reading keeps its error if that finds nothing.
func (s *Store) claimOnceMore(ctx context.Context, readings []*Reading, retries []*transport.Op, holder Holder) {
	s.redis.Do(ctx, 0, retries...)
	for i, r := range readings {
		cause := r.Err
		r.takeClaim(retries[i])
		switch {
		case r.Err == nil && r.header == "":
			r.Err = cause
		case r.Err != nil && holder != "" && ctx.Err() == nil:
			s.abandonLease(r.Key, holder, r.Err)
		}
	}
}

// A claim is SET NX GET: it returns the key, or else creates it with what is in Args[claimValue].
const claimValue = 2

func (s *Store) claim(key string, placeholder any, holder Holder) *transport.Op {
	life := s.lease
	if holder == "" {
		life = s.hold
	}
	op := command("set", s.names.entries+key, placeholder, "nx", "get", "px", life)
	op.Timed = true
	//guard:claim-again skip -> TestResentClaimDoesNotReviveItsToken/single/key
	op.Again = claimAgain
	return op
}

// claimAgain gives a claim another token. The first attempt may still land,
// after a Delete, and must not bring back the token that the second one made.
func claimAgain(op *transport.Op) {
	op.Args = slices.Clone(op.Args)
	if sent, _ := op.Args[claimValue].(string); len(sent) == headerSize {
		op.Args[claimValue] = string(newPlaceholder(header(sent).holder()))
	} else {
		op.Args[claimValue] = newToken()
	}
}

// claimed makes a claim that created its key look like one that found it.
func claimed(op *transport.Op) {
	if op.Err == nil && op.Reply == nil && len(op.Args) > claimValue {
		op.Reply = op.Args[claimValue]
	}
}

func (r *Reading) takeClaim(op *transport.Op) {
	claimed(op)
	r.take(op)
}

func (r *Reading) take(op *transport.Op) {
	*r = Reading{Key: r.Key, Err: op.Err, clock: op.Clock}
	switch {
	case wrongType(op.Err):
		r.Err = ErrDamaged
	case op.Err == nil && op.Reply != nil:
		if r.header, r.Value, r.Remaining, r.Err = parse(op.Text(), op.Time); r.Err == nil {
			r.Holder = r.header.holder()
		}
	}
}

func wrongType(err error) bool { return err != nil && redis.HasErrorPrefix(err, "WRONGTYPE") }

// discard removes the damaged key that op read, unless someone has overwritten it since.
func discard(op *transport.Op) *transport.Op {
	return run(discardScript, op.Key, header(op.Text()).revision())
}
