package inspect

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

// ErrUnfit marks a server that answers a command otherwise than Redis 7 does.
var ErrUnfit = errors.New("the server does not answer as Redis 7 does")

// TryCommands uses the options that reads need and older servers lack, on a key that it then removes.
func TryCommands(ctx context.Context, s *l2.Store) error {
	const life = 10_000 // milliseconds
	key := s.Keys.Unused("doctor" + strconv.FormatUint(uint64(s.Channel.ID), 16))
	create := transport.Command("set", key, "first", "nx", "get", "px", life)
	find := transport.Command("set", key, "second", "nx", "get", "px", life)
	prolong := transport.Command("pexpire", key, 2*life, "gt")
	for _, op := range []*transport.Op{create, find, prolong, transport.Command("del", key)} {
		s.Redis.Do(ctx, transport.Urgent, op)
		if op.Err != nil {
			return op.Err
		}
	}
	if find.Text() != "first" {
		return fmt.Errorf("%w: SET NX GET did not return the value of a key that exists", ErrUnfit)
	}
	return nil
}
