package transport

import (
	"context"
	"fmt"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// A clientHook is the innermost hook on our copy of the caller's client.
// So it runs after the caller's hooks have had their look, just before go-redis takes a connection.
type clientHook struct {
	t *Transport
	// db is the database in the client's options.
	db int
}

func (clientHook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (h clientHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		h.checkSelect(cmd)
		return next(ctx, cmd)
	}
}

func (h clientHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		for _, cmd := range cmds {
			if ours, isOurs := cmd.(*command); isOurs {
				ours.exchange.enterClient()
				break
			}
			h.checkSelect(cmd)
		}
		return next(ctx, cmds)
	}
}

// checkSelect sees the commands that set up a new connection, and so those of the client's OnConnect.
// The channel's name has the database in the options. Changing that would cut the node off from those that already run this way.
func (h clientHook) checkSelect(cmd redis.Cmder) {
	args := cmd.Args()
	if cmd.Name() == "select" && len(args) == 2 && fmt.Sprint(args[1]) != strconv.Itoa(h.db) {
		h.t.databaseWarning.Warn(h.t.cfg.Logger, "gorge: the Redis client selects its database in OnConnect, so this node shares entries with "+
			"nodes that have that database in their DB option, and hears none of their writes; set DB instead, on all nodes at once",
			"selected", fmt.Sprint(args[1]), "db_option", h.db)
	}
}
