package transport

import (
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/redis/go-redis/v9"
)

var (
	// ErrNotSent marks a failure after which the command is known not to have run.
	ErrNotSent = errors.New("not sent")
	// ErrUnreplicated marks a command that ran on its master.
	ErrUnreplicated = errors.New("too few replicas confirmed the write")

	errClosed       = errors.New("the node is closed")
	errTimeout      = errors.New("no reply within RedisTimeout")
	errNoConnection = errors.New("no reply within RedisTimeout to a new connection's dial or login")
	errCutShort     = errors.New("the socket's deadline passed, because the replies were long or this process is short of CPU")
	errPoolFull     = errors.New("the client's pool had no free connection within RedisTimeout")
	errQueueFull    = errors.New("too many calls on this node are waiting for Redis")
	errQueueSlow    = errors.New("the calls ahead of this one took ten times RedisTimeout")
	errStuck        = errors.New("the Redis client has yet to return from earlier calls that timed out")
	errScansBusy    = errors.New("the scans ahead of this one have not finished")
)

// IsRedisError reports whether err is Redis's own answer, rather than the lack of one.
func IsRedisError(err error) bool {
	_, ok := errors.AsType[redis.Error](err)
	return ok
}

// IsReachable reports whether err came from a Redis that answers, so that more commands cost no further timeout.
func IsReachable(err error) bool {
	return err == nil || IsRedisError(err) || errors.Is(err, ErrUnreplicated)
}

// Ran reports whether a command that ended with err is known to have run on its master.
func Ran(err error) bool { return err == nil || errors.Is(err, ErrUnreplicated) }

// FirstError returns that of the first of ops that failed.
func FirstError(ops []*Op) error {
	for _, op := range ops {
		if op.Err != nil {
			return op.Err
		}
	}
	return nil
}

// broken reports whether a connection ended under the command, as pooled ones do after a restart.
func broken(err error) bool {
	opErr, ok := errors.AsType[*net.OpError](err)
	if ok {
		return opErr.Op != "dial" && !opErr.Timeout()
	}
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.ErrClosedPipe) || errors.Is(err, net.ErrClosed)
}

// IsWrongType reports whether a key holds something other than a string, as none of ours does.
func IsWrongType(err error) bool { return err != nil && redis.HasErrorPrefix(err, "WRONGTYPE") }

// MayHaveRun reports whether a command that failed with err may have run, or may run still.
func MayHaveRun(err error) bool { return !errors.Is(err, ErrNotSent) && !IsRedisError(err) }

func isTimeout(err error) bool {
	if err == nil {
		return false
	}
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout() || errors.Is(err, errTimeout)
}

func lacksScript(err error) bool { return err != nil && redis.HasErrorPrefix(err, "NOSCRIPT") }

func redirected(err error) bool {
	_, moved := redis.IsMovedError(err)
	_, ask := redis.IsAskError(err)
	return moved || ask
}

func notSent(cause error) error {
	if errors.Is(cause, ErrNotSent) {
		return cause
	}
	return fmt.Errorf("%w: %w", ErrNotSent, cause)
}
