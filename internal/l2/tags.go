package l2

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// tagMargin is how much longer than an entry its tags live, since the two are not written at one instant.
const tagMargin = time.Second

// opsPerTag is the number of commands that claim a tag, and also of those that follow the store of its entry.
const opsPerTag = 2

// ClaimTags reads the tokens of tags, and creates those that are missing. They last until fills could have been stored.
func (s *Store) ClaimTags(ctx context.Context, tags []string, fills, bytes int) (format.Tags, error) {
	ops := s.tagClaimOps(tags, s.lifeForBatch(0, fills+opsPerTag*len(tags), bytes))
	s.Redis.Do(ctx, 0, ops...)
	return s.TagTokens(ctx, tags, ops)
}

// tagClaimOps returns for each tag its claim, and a command that makes it last for at least life.
func (s *Store) tagClaimOps(tags []string, life time.Duration) (ops []*transport.Op) {
	life = max(life, s.tokenLife())
	for _, tag := range tags {
		claim := tagClaimOp(s.Keys.Tag(tag), life)
		ops = append(ops, claim, transport.Command("pexpire", claim.Key, ttl.Millis(life), "gt"))
	}
	return ops
}

func tagClaimOp(key string, life time.Duration) *transport.Op {
	op := transport.Command("set", key, NewID(), "nx", "get", "px", ttl.Millis(life))
	//guard:tag-claim-again skip -> TestResentClaimDoesNotReviveItsToken/single/tag
	op.BeforeResend = renewClaimToken
	return op
}

// TagTokens returns the tokens that the claims of tags have found or made. It replaces those that are damaged.
func (s *Store) TagTokens(ctx context.Context, tags []string, claims []*transport.Op) (format.Tags, error) {
	tokens := make([]string, len(tags))
	for i := range tags {
		claim := claimed(claims[opsPerTag*i])
		if isDamagedTag(claim) {
			s.Redis.Do(ctx, 0, discardOp(claim))
			claim = tagClaimOp(claim.Key, s.tokenLife())
			s.Redis.Do(ctx, 0, claim)
		}
		switch {
		case isDamagedTag(claimed(claim)):
			return format.Tags{}, format.ErrDamaged
		case claim.Err != nil:
			return format.Tags{}, claim.Err
		}
		tokens[i] = claim.Text()
	}
	return format.Tags{Names: tags, Tokens: tokens}, nil
}

func isDamagedTag(op *transport.Op) bool {
	return transport.IsWrongType(op.Err) || op.Err == nil && len(op.Text()) != format.IDSize
}

// checkTags drops each Value that has a tag whose token has changed or gone.
// It goes to Redis only for tags that known, which is sorted, does not decide.
func (s *Store) checkTags(ctx context.Context, lookups []*Lookup, known format.Tags) {
	var reads tagReads
	for _, l := range lookups {
		if l.Value == nil {
			continue
		}
		for i, tag := range l.Value.Tags.Names {
			at, isKnown := slices.BinarySearch(known.Names, tag)
			//guard:named-tag-token drop operand 2 -> read.TestLateCallerDoesNotJoinASupersededLoad/InvalidateTags
			if isKnown && known.Tokens[at] == l.Value.Tags.Tokens[i] {
				continue
			}
			// One server read the tag after the entry. On Cluster it may have been before, and the entry be the newer.
			//guard:cluster-tag-reread drop operand 2 -> TestEntryNewerThanTheTagThatWasRead
			if isKnown && !s.Redis.IsSharded() {
				l.Value = nil
				break
			}
			reads.add(s.Keys, tag)
		}
	}
	if len(reads.ops) == 0 {
		return
	}
	s.Redis.Do(ctx, 0, reads.ops...)
	for _, l := range lookups {
		if l.Value == nil {
			continue
		}
		if hasChanged, err := reads.check(l.Value.Tags); hasChanged || err != nil {
			l.Value, l.Err = nil, err
		}
	}
}

// tagReads are commands that read the tokens of some tags, one for each. The zero value has none.
type tagReads struct {
	tags  []string
	ops   []*transport.Op
	byTag map[string]*transport.Op
}

func (r *tagReads) add(keys format.Keys, tags ...string) {
	for _, tag := range tags {
		if r.byTag == nil {
			r.byTag = make(map[string]*transport.Op)
		}
		if r.byTag[tag] == nil {
			r.byTag[tag] = transport.Command("getex", keys.Tag(tag))
			r.tags = append(r.tags, tag)
			r.ops = append(r.ops, r.byTag[tag])
		}
	}
}

// check reports whether one of tags was read with another token, or with none. If not, it returns the error of any read that failed.
func (r *tagReads) check(tags format.Tags) (hasChanged bool, err error) {
	for i, tag := range tags.Names {
		switch op := r.byTag[tag]; {
		case op == nil:
		case op.Err != nil && !transport.IsWrongType(op.Err):
			err = op.Err
		//guard:stored-tag-token replace with _ && op.Text() == "" -> read.TestEvictedTagRevivesNothing
		case op.Text() != tags.Tokens[i]:
			return true, nil
		}
	}
	return false, err
}

// ExtendTagOps makes each tag outlive something that lasts for life. It never creates one.
func (s *Store) ExtendTagOps(tags []string, life time.Duration) (ops []*transport.Op) {
	for _, tag := range tags {
		if life == ttl.Forever {
			//guard:tag-persists skip -> write.TestTagOfAnEntryWithoutExpiry
			ops = append(ops, transport.Command("persist", s.Keys.Tag(tag)))
		} else {
			//guard:tag-only-grows drop arg 4 of arg 2 -> write.TestTagOutlivesItsLongestEntry
			ops = append(ops, transport.Command("pexpire", s.Keys.Tag(tag), ttl.Millis(life+tagMargin), "gt"))
		}
	}
	return ops
}
