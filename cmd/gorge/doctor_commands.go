package main

import (
	"context"
	"errors"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/inspect"
	"github.com/gorgecache/gorge/internal/l2"
)

const remedyOtherServer = "use Redis 7 or later, or Valkey; on a managed service, choose a tier that runs one of them"

// checkCommands tries what a version number does not prove.
func checkCommands(ctx context.Context, store *l2.Store) finding {
	err := inspect.TryCommands(ctx, store)
	switch {
	case err == nil:
		return passed("commands", "SET NX GET and PEXPIRE GT work")
	case errors.Is(err, inspect.ErrUnfit):
		return fault("commands", describe(err), remedyOtherServer)
	case switchedOff(err):
		return fault("commands", "SET NX GET or PEXPIRE GT is refused: "+describe(err), remedyOtherServer)
	}
	return skipped("commands", "cannot write a key to try them on: "+describe(err), "mend the other findings first")
}

// checkSharding tries the two things that nodes do unless the endpoint is sharded.
// It follows checkMessages, in which the library has looked for shards in its own way.
func (s *session) checkSharding(ctx context.Context, master *server, channel string) finding {
	if s.clustered() {
		return passed("sharding", "a Cluster: nodes keep each script to one slot")
	}
	unused := format.NewKeys(s.namespace).Unused("")
	first := unused + format.SlotTag((format.Slot(channel)+1)%format.Slots)
	second := unused + format.SlotTag((format.Slot(channel)+format.Slots/2)%format.Slots)
	var refusals []string
	for _, attempt := range []struct {
		what string
		args []any
	}{
		{"a script over two slots", []any{"eval", "return redis.call('DEL', KEYS[1], KEYS[2])", 2, first, second}},
		{"a publish from a script of another slot", []any{"eval", "return redis.call('PUBLISH', ARGV[1], '')", 1, first, channel}},
	} {
		err := master.do(ctx, attempt.args...).Err()
		switch {
		case err == nil:
		case !refusesScript(err):
			return skipped("sharding", "cannot try "+attempt.what+": "+describe(err), "mend the other findings first")
		case !s.link.IsSharded():
			return fault("sharding", attempt.what+" is refused, in words that nodes do not take for sharding: "+describe(err),
				"if the service has a Cluster endpoint, use that with a Cluster client; or else choose a tier with one shard")
		default:
			refusals = append(refusals, attempt.what)
		}
	}
	if len(refusals) > 0 {
		return passed("sharding", "the endpoint is sharded, and nodes adapt: it refuses "+strings.Join(refusals, " and "))
	}
	return passed("sharding", "a script may use two slots, and publish")
}

// refusesScript leaves out the failures that other checks report: permissions, and a server that takes no writes.
func refusesScript(err error) bool {
	if refused(err) || remedyFor(err) == remedyPermission {
		return false
	}
	return switchedOff(err) || redis.HasErrorPrefix(err, "CROSSSLOT")
}
