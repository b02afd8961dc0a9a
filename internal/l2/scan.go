package l2

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/gorgecache/gorge/internal/transport"
)

// keysPerPage is how many keys Redis looks at for one page of a scan.
const keysPerPage = 1_000

// Scan yields the Redis keys that match pattern, a page at a time. A key may come twice. An error ends the sequence.
func Scan(ctx context.Context, conn *transport.Conn, pattern string) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		for cursor := "0"; ; {
			op := &transport.Op{Args: []any{"scan", cursor, "match", pattern, "count", keysPerPage}}
			conn.Do(ctx, 0, op)
			reply, _ := op.Reply.([]any)
			if len(reply) != 2 {
				yield(nil, cmp.Or(op.Err, fmt.Errorf("unexpected reply of type %T to SCAN", op.Reply)))
				return
			}
			cursor, _ = reply[0].(string)
			listed, _ := reply[1].([]any)
			keys := make([]string, len(listed))
			for i := range listed {
				keys[i], _ = listed[i].(string)
			}
			if !yield(keys, nil) || cursor == "0" {
				return
			}
		}
	}
}

// Unlink removes Redis keys that a scan on conn has found.
func (s *Store) Unlink(ctx context.Context, conn *transport.Conn, keys []string) error {
	var ops []*transport.Op
	for chunk := range slices.Chunk(keys, s.Redis.KeysPerCommand(keysPerPage)) {
		args := []any{"unlink"}
		for _, key := range chunk {
			args = append(args, key)
		}
		ops = append(ops, transport.Command(args...))
	}
	conn.Do(ctx, 0, ops...)
	return transport.FirstError(ops)
}
