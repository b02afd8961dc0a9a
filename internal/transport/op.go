package transport

import (
	_ "embed"
	"fmt"
	"time"
)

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
	// Timed asks for Time and Clock.
	Timed bool
	// BeforeResend, if set, readies the Op to be sent again after a connection broke,
	// when the first attempt may have run or may run still.
	BeforeResend func(*Op)

	// Reply is nil for Redis's nil.
	Reply any
	// Time is the master's clock, no earlier than when the command ran.
	Time time.Time
	// Clock, if it is Known, tells the master's time later on.
	Clock Clock
	Err   error
	// Trailer is described at DoWithTrailers.
	Trailer *Op

	sendState
}

// sendState is what Do has learnt from sending an Op.
type sendState struct {
	master *master
	// isRelayed sends the Op through the cluster client, which follows redirections.
	isRelayed bool
	// lackedScript is set once the server has lacked the script, and withSource sends it along.
	lackedScript, withSource bool
	// lostReply is the error of an attempt that may have run.
	lostReply error
	wasResent bool
	// hasRun is set once an attempt has succeeded, if the Op is sent again all the same.
	hasRun  bool
	hangUps int
}

// Command returns an Op for a plain command on one key, which may be sent twice.
func Command(verbKeyAndArgs ...any) *Op {
	key, _ := verbKeyAndArgs[1].(string)
	return &Op{Key: key, Args: verbKeyAndArgs, BeforeResend: Unchanged}
}

// Unchanged is the BeforeResend of an Op that may safely run twice.
func Unchanged(*Op) {}

// WasResent reports whether Do sent the Op more than once, and so perhaps after those that followed it.
func (op *Op) WasResent() bool { return op.wasResent }

// MayHaveRunBefore reports whether the reply may be that of a second run.
func (op *Op) MayHaveRunBefore() bool { return op.hasRun || op.lostReply != nil }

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

// arguments returns the command as Redis is to get it.
func (op *Op) arguments() []any {
	var verb, script any
	args := op.Args
	switch {
	case op.Script != nil && (op.withSource || op.isRelayed):
		verb, script = "eval", op.Script.source
	case op.Script != nil:
		verb, script = "evalsha", op.Script.sha
	case op.isRelayed:
		// As a script the command reaches a master, and reads that master's clock.
		verb, script = "eval", relaySource
		args = append([]any{args[1], args[0]}, args[2:]...)
	default:
		return args
	}
	all := make([]any, 0, 3+len(args))
	all = append(all, verb, script, 1+op.MoreKeys)
	return append(all, args...)
}

func (op *Op) collect(cmd *command, o *outcome) {
	op.Reply = cmd.Val()
	op.Err = cmd.refusal
	op.Time = o.time
	op.Clock = o.clock
	if op.Err != nil || op.Script != nil || !op.isRelayed {
		return
	}
	parts, _ := op.Reply.([]any)
	if len(parts) != 2 {
		op.Err = fmt.Errorf("unexpected reply of type %T", op.Reply)
		return
	}
	micros, _ := parts[0].(int64)
	op.Time = time.UnixMicro(micros)
	op.Clock = newClock(op.Time, cmd.exchange.began)
	op.Reply = parts[1]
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
