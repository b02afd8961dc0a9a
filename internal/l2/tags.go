package l2

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/transport"
)

// tagMargin is how much longer than an entry its tags live, since the two are not written at one instant.
const tagMargin = time.Second

// ClaimTags reads the tokens of tags, and creates those that are missing.
func (s *Store) ClaimTags(ctx context.Context, tags []string) (Tags, error) {
	ops := s.appendTagClaims(nil, tags)
	s.redis.Do(ctx, 0, ops...)
	return s.TakeTagClaims(ctx, tags, ops)
}

// appendTagClaims adds two Ops a tag: its claim, and one that keeps it until the store arrives.
func (s *Store) appendTagClaims(ops []*transport.Op, tags []string) []*transport.Op {
	for _, tag := range tags {
		claim := s.claimTag(s.names.tags + tag)
		ops = append(ops, claim, command("pexpire", claim.Args[1], s.hold, "gt"))
	}
	return ops
}

func (s *Store) claimTag(key string) *transport.Op {
	op := command("set", key, newToken(), "nx", "get", "px", s.hold)
	//guard:tag-claim-again skip -> TestResentClaimDoesNotReviveItsToken/single/tag
	op.Again = claimAgain
	return op
}

// TakeTagClaims returns the tokens that the claims of tags have found or made.
func (s *Store) TakeTagClaims(ctx context.Context, tags []string, ops []*transport.Op) (Tags, error) {
	if len(tags) == 0 {
		return Tags{}, nil
	}
	tokens := make([]string, len(tags))
	for i := range tags {
		op := ops[2*i]
		if claimed(op); damagedTag(op) {
			s.redis.Do(ctx, 0, discard(op))
			op = s.claimTag(op.Key)
			s.redis.Do(ctx, 0, op)
			if claimed(op); damagedTag(op) {
				op.Err = ErrDamaged
			}
		}
		if op.Err != nil {
			return Tags{}, op.Err
		}
		tokens[i] = op.Text()
	}
	return Tags{Names: tags, Tokens: tokens}, nil
}

func damagedTag(op *transport.Op) bool {
	return wrongType(op.Err) || op.Err == nil && len(op.Text()) != tokenSize
}

// checkTags drops each Value that has a tag whose token has changed or gone.
// It goes to Redis only for tags that known, which is sorted, does not settle.
func (s *Store) checkTags(ctx context.Context, readings []*Reading, known Tags) {
	var ops []*transport.Op
	var asked map[string]*transport.Op
	for _, r := range readings {
		if r.Value == nil {
			continue
		}
		for i, tag := range r.Value.Tags.Names {
			at, named := slices.BinarySearch(known.Names, tag)
			//guard:named-tag-token drop operand 2 -> read.TestLateCallerDoesNotJoinASupersededLoad/InvalidateTags
			if named && known.Tokens[at] == r.Value.Tags.Tokens[i] {
				continue
			}
			// One server read the tag after the entry. On Cluster it may have been before, and the entry be the newer.
			//guard:cluster-tag-reread drop operand 2 -> TestEntryNewerThanTheTagThatWasRead
			if named && !s.redis.Clustered() {
				r.Value = nil
				break
			}
			if asked == nil {
				asked = make(map[string]*transport.Op)
			}
			if asked[tag] == nil {
				asked[tag] = command("getex", s.names.tags+tag)
				ops = append(ops, asked[tag])
			}
		}
	}
	if len(ops) == 0 {
		return
	}
	s.redis.Do(ctx, 0, ops...)
	for _, r := range readings {
		r.judgeTags(asked)
	}
}

func (r *Reading) judgeTags(asked map[string]*transport.Op) {
	if r.Value == nil {
		return
	}
	tags := r.Value.Tags
	for i, tag := range tags.Names {
		switch op := asked[tag]; {
		case op == nil:
		case op.Err != nil && !wrongType(op.Err):
			r.Value, r.Err = nil, op.Err
		//guard:stored-tag-token replace with _ && op.Text() == "" -> read.TestEvictedTagRevivesNothing
		case op.Text() != tags.Tokens[i]:
			r.Value, r.Err = nil, nil
			return
		}
	}
}

// AppendKeeps adds an Op a tag that makes it outlive something that lasts for life. It never creates one.
func (s *Store) AppendKeeps(ops []*transport.Op, tags []string, life time.Duration) []*transport.Op {
	for _, tag := range tags {
		if key := s.names.tags + tag; life == Forever {
			//guard:tag-persists skip -> write.TestTagOfAnEntryWithoutExpiry
			ops = append(ops, command("persist", key))
		} else {
			//guard:tag-only-grows drop arg 4 of arg 2 -> write.TestTagOutlivesItsLongestEntry
			ops = append(ops, command("pexpire", key, millis(life+tagMargin), "gt"))
		}
	}
	return ops
}
