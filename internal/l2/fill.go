package l2

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// Redis does nothing else while a script runs, so one stores at most so many values, or about so many bytes.
const (
	fillsPerScript     = 128
	fillBytesPerScript = 128 << 10
)

// A Fill is a loaded value on its way to a key that was claimed.
type Fill struct {
	Claim *Lookup
	Item
	// IsSuperseded is set by Store.Fill when a write has overtaken the value.
	IsSuperseded bool
}

// Fill stores each value unless its key's token has changed, and ends the leases.
// A value that Redis did not take is simply not cached there.
func (s *Store) Fill(ctx context.Context, fills []Fill, lease Lease) {
	channel := s.Channel.ForScripts()
	var stores []*transport.Op
	for rest := fills; len(rest) > 0; {
		length := s.fillLength(rest)
		stores = append(stores, s.fillOp(rest[:length], channel))
		rest = rest[length:]
	}
	var reads tagReads
	var longestLife time.Duration
	for i := range fills {
		reads.add(s.Keys, fills[i].Tags.Names...)
		longestLife = max(longestLife, fills[i].Life())
	}
	s.Redis.Do(ctx, 0, slices.Concat(stores, reads.ops, s.ExtendTagOps(reads.tags, longestLife))...)

	var awaited []string
	for _, op := range stores {
		length := 1 + op.MoreKeys
		for i := range length {
			f := &fills[i]
			//guard:each-fill-has-its-result zero arg 2 -> TestOneScriptDecidesEachKeyOfABatch/single
			result, isAnswered := fillResult(op, i)
			hasOldTag, _ := reads.check(f.Tags) // a tag that could not be read is checked by each later lookup
			//guard:fill-refused false operand 3 -> read.TestSlowLoadLosesBeforeTheMessageArrives/Delete
			//guard:fill-tags-hold drop operand 1 -> read.TestSlowLoadLosesBeforeTheMessageArrives/InvalidateTags
			f.IsSuperseded = hasOldTag || isAnswered && result == refused
			switch {
			case !isAnswered && f.Claim.Holder == lease.Holder:
				s.AbandonLease(f.Key, lease)
			//guard:cluster-fill-wake false -> coherence.TestWaiterIsWokenHoweverTheLoadEnds/cluster/stores
			case result == mustWake:
				awaited = append(awaited, f.Key)
			}
		}
		fills = fills[length:]
	}
	s.Channel.wake(ctx, format.LeaseEnded, awaited)
}

// fillLength returns how many of fills go into the next script.
func (s *Store) fillLength(fills []Fill) int {
	most, bytes := s.Redis.KeysPerCommand(fillsPerScript), 0
	for i := range fills {
		if i == most || bytes >= fillBytesPerScript {
			return i
		}
		bytes += len(fills[i].Key) + len(fills[i].Payload)
	}
	return len(fills)
}

// fillOp runs fill.lua, which publishes on channel unless that is "".
func (s *Store) fillOp(fills []Fill, channel string) *transport.Op {
	const argsPerKey, otherArgs = 3, 3
	args := make([]any, 0, argsPerKey*len(fills)+otherArgs)
	keys := make([]string, len(fills))
	knowsClock := true
	for i := range fills {
		keys[i] = fills[i].Key
		knowsClock = knowsClock && fills[i].Claim.clock.Known()
		args = append(args, s.Keys.Entry(keys[i]))
	}
	args = append(args, channel, s.Channel.Notice(format.LeaseEnded, keys...), knowsClock)
	now := time.Now()
	for i := range fills {
		f := &fills[i]
		start := time.UnixMilli(0) // the script adds its own time
		if knowsClock {
			start = f.Claim.clock.At(now)
		}
		args = append(args, f.EncodeEntry(f.Claim.Header, start), ttl.Millis(f.Life()))
	}
	op := fillScript.Op(args...)
	op.MoreKeys = len(fills) - 1
	return op
}

// fillResult returns what fill.lua said of its i-th key.
func fillResult(op *transport.Op, i int) (result int, isAnswered bool) {
	digits := op.Text()
	if op.Err != nil || i >= len(digits) {
		return refused, false
	}
	return int(digits[i] - '0'), true
}
