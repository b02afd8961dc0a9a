package transport

import (
	"context"
	"crypto/sha1"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

// A Script is Lua source. It is sent whole only to a server that does not have it.
type Script struct{ source, sha any }

// NewScript prepares source.
func NewScript(source string) *Script {
	sum := sha1.Sum([]byte(source))
	return &Script{source: source, sha: hex.EncodeToString(sum[:])}
}

//go:embed relay.lua
var relaySource string

// An Op is one command and, after Do, its reply.
type Op struct {
	// Key picks the master. For a plain command it is also Args[1].
	Key string
	// Args is the whole command or, with Script, its KEYS followed by its ARGV.
	Args   []any
	Script *Script
	// MoreKeys is the number of the script's KEYS beyond the first.
	MoreKeys int
	// Timed asks for Time.
	Timed bool
	// Again, if set, readies the Op to be sent again after a connection broke,
	// when the first attempt may have run or may run still.
	Again func(*Op)

	// Reply is nil for Redis's nil.
	Reply any
	// Time is the master's clock, no earlier than when the command ran.
	Time time.Time
	Err  error

	cmd            *redis.Cmd // the latest attempt
	whole, relayed bool
}

// Unchanged is the Again of an Op that may safely run twice.
func Unchanged(*Op) {}

// Text returns a string reply, or "".
func (op *Op) Text() string {
	text, _ := op.Reply.(string)
	return text
}

// Int returns an integer reply, or 0.
func (op *Op) Int() int64 {
	n, _ := op.Reply.(int64)
	return n
}

// once keeps go-redis from sending a command again after a lost reply.
type once struct{ *redis.Cmd }

func (once) NoRetry() bool { return true }

func (op *Op) command(ctx context.Context) *redis.Cmd {
	var verb, script any
	args := op.Args
	switch {
	case op.Script != nil && (op.whole || op.relayed):
		verb, script = "eval", op.Script.source
	case op.Script != nil:
		verb, script = "evalsha", op.Script.sha
	case op.relayed:
		// As a script the command reaches a master, and reads that master's clock.
		verb, script = "eval", relaySource
		args = append([]any{args[1], args[0]}, args[2:]...)
	default:
		return redis.NewCmd(ctx, args...)
	}
	cmd := redis.NewCmd(ctx, append(append(make([]any, 0, 3+len(args)), verb, script, 1+op.MoreKeys), args...)...)
	cmd.SetFirstKeyPos(3)
	return cmd
}

func (op *Op) collect(clock time.Time) {
	op.Reply, op.Err = op.cmd.Result()
	op.Time = clock
	if op.Err != nil {
		if errors.Is(op.Err, redis.Nil) {
			op.Err = nil
		}
		return
	}
	if op.Script == nil && op.relayed {
		parts, _ := op.Reply.([]any)
		if len(parts) != 2 {
			op.Err = fmt.Errorf("unexpected reply of type %T", op.Reply)
			return
		}
		micros, _ := parts[0].(int64)
		op.Time, op.Reply = time.UnixMicro(micros), parts[1]
	}
}

func (op *Op) size() (bytes int) {
	for _, arg := range op.Args {
		switch arg := arg.(type) {
		case string:
			bytes += len(arg)
		case []byte:
			bytes += len(arg)
		}
	}
	return bytes
}
