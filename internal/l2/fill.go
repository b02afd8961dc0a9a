package l2

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/transport"
)

// Redis does nothing else while a script runs, so one stores at most so many values, or about so many bytes.
const (
	fillsPerScript     = 128
	fillBytesPerScript = 128 << 10
)

// A Fill is a loaded value on its way to a key that was claimed.
type Fill struct {
	Claim *Reading
	Item
	// Superseded is set by Store.Fill when a write has overtaken the value.
	Superseded bool
}

// Fill stores each value unless its key's token has changed, and ends holder's leases.
// A value that Redis did not take is simply not cached there.
func (s *Store) Fill(ctx context.Context, fills []Fill, holder Holder) {
	channel := s.inline()
	var ops []*transport.Op
	for rest := fills; len(rest) > 0; {
		n := s.fillLength(rest)
		ops = append(ops, s.fill(rest[:n], channel))
		rest = rest[n:]
	}
	scripts := len(ops)
	tags, tagReads := s.readTagsOf(fills)
	for _, tag := range tags {
		ops = append(ops, tagReads[tag])
	}
	s.redis.Do(ctx, 0, s.AppendKeeps(ops, tags, longestLife(fills))...)

	var waited []string
	rest := fills
	for _, op := range ops[:scripts] {
		n := 1 + op.MoreKeys
		for i := range rest[:n] {
			f := &rest[i]
			//guard:each-fill-has-its-result zero arg 2 -> TestOneScriptDecidesEachKeyOfABatch/single
			result, answered := fillResult(op, i)
			//guard:fill-refused false operand 3 -> read.TestSlowLoadLosesBeforeTheMessageArrives/Delete
			//guard:fill-tags-hold drop operand 1 -> read.TestSlowLoadLosesBeforeTheMessageArrives/InvalidateTags
			f.Superseded = tagsHaveChanged(f.Tags, tagReads) || answered && result == refused
			switch {
			case !answered && f.Claim.Holder == holder:
				s.Abandon([]string{f.Key}, holder)
			//guard:cluster-fill-wake false -> coherence.TestWaiterIsWokenHoweverTheLoadEnds/cluster/stores
			case result == mustWake:
				waited = append(waited, f.Key)
			}
		}
		rest = rest[n:]
	}
	s.wakeWaiters(ctx, Released, waited)
}

// fillLength returns how many of fills go into the next script.
func (s *Store) fillLength(fills []Fill) int {
	if s.redis.Clustered() {
		return 1
	}
	bytes := 0
	for i := range fills {
		if i == fillsPerScript || bytes >= fillBytesPerScript {
			return i
		}
		bytes += len(fills[i].Key) + len(fills[i].Payload)
	}
	return len(fills)
}

// fill returns the Op for fill.lua, which publishes on channel unless that is "".
func (s *Store) fill(fills []Fill, channel string) *transport.Op {
	const argsPerKey, otherArgs = 3, 3
	args := make([]any, 0, argsPerKey*len(fills)+otherArgs)
	keys := make([]string, len(fills))
	knowsClock := true
	for i := range fills {
		keys[i] = fills[i].Key
		knowsClock = knowsClock && fills[i].Claim.clock.Known()
		args = append(args, s.names.entries+keys[i])
	}
	var message []byte
	if channel != "" {
		message = s.notice(Released, keys...)
	}
	args = append(args, channel, message, knowsClock)
	now := time.Now()
	for i := range fills {
		f := &fills[i]
		start := time.UnixMilli(0) // the script adds its own time
		if knowsClock {
			start = f.Claim.clock.At(now)
		}
		args = append(args, f.entryAfter(f.Claim.header, start), millis(f.Life()))
	}
	op := run(fillScript, args...)
	op.MoreKeys = len(fills) - 1
	return op
}

// fillResult returns what fill.lua said of its i-th key.
func fillResult(op *transport.Op, i int) (result int, answered bool) {
	digits := op.Text()
	if op.Err != nil || i >= len(digits) {
		return refused, false
	}
	return int(digits[i] - '0'), true
}

func longestLife(fills []Fill) (longest time.Duration) {
	for i := range fills {
		longest = max(longest, fills[i].Life())
	}
	return longest
}

// readTagsOf returns the distinct tags of fills, and for each an Op that reads its token.
func (s *Store) readTagsOf(fills []Fill) (tags []string, reads map[string]*transport.Op) {
	for i := range fills {
		for _, tag := range fills[i].Tags.Names {
			if reads == nil {
				reads = make(map[string]*transport.Op)
			}
			if reads[tag] == nil {
				reads[tag] = command("get", s.names.tags+tag)
				tags = append(tags, tag)
			}
		}
	}
	return tags, reads
}

func tagsHaveChanged(tags Tags, reads map[string]*transport.Op) bool {
	for i, tag := range tags.Names {
		if op := reads[tag]; op.Err == nil && op.Text() != tags.Tokens[i] {
			return true
		}
	}
	return false
}
