package transport

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// A command is one attempt at an Op, as go-redis sees it. The methods that it
// overrides let its exchange follow what go-redis is doing.
type command struct {
	redis.Cmd
	exchange *exchange
	// refusal is the error in the reply, if any, with its likely cause.
	refusal error
}

func (c *command) init(ctx context.Context, op *Op) {
	c.Cmd = *redis.NewCmd(ctx, op.arguments()...)
	if op.Script != nil || op.isRelayed {
		c.SetFirstKeyPos(3)
	}
}

// NoRetry keeps go-redis from sending the command again after a lost reply.
func (*command) NoRetry() bool {
	//guard:no-client-retry false -> TestResentClaimDoesNotReviveItsToken/single/key
	return true
}

// Args is called when the command is written to a connection, and perhaps before that by a hook: see [clientHook].
// If the connection took so long that the exchange was given up, the command goes out as a PING, which
// does nothing. It keeps its arguments, though Redis refuses them, since a hook may count on their number.
func (c *command) Args() []any {
	// giveUp does the same two steps the other way round, so at least one of us sees the other's.
	c.exchange.written.Store(true)
	args := c.Cmd.Args()
	//guard:late-command-withdrawn false -> TestCommandThatIsReportedAsNotSentNeverRuns
	if c.exchange.givenUp.Load() {
		return append([]any{"ping"}, args[1:]...)
	}
	return args
}

// SetErr is called when the command's reply has been read, or will not be.
func (c *command) SetErr(err error) {
	if err == redis.Nil { //nolint:errorlint // go-redis's own, as it has just read it
		err = nil // or go-redis would test it, slowly, for each kind of error that it retries
	}
	if err == nil || IsRedisError(err) {
		c.exchange.replies.Add(1)
	}
	c.Cmd.SetErr(err)
}
