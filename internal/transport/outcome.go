package transport

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxLagTimeouts sockets may time out in a row because this process lags. After that the master is taken to be silent.
const maxLagTimeouts = 32

// An outcome is what one exchange tells all the calls that shared it.
type outcome struct {
	// These are for the Ops that are Timed.
	time  time.Time
	clock Clock
	// err is set when the exchange as a whole got no answer.
	err error
	// failure counts against the master. It is err, or a reply which says that the master is not serving.
	failure error
	// unexpected is one of the replies that no caller was prepared for.
	unexpected error
	// unconfirmed is set when the commands ran but too few replicas have them.
	unconfirmed error
}

// trouble returns what went wrong with the exchange, whoever is to blame.
func (o *outcome) trouble() error {
	if errors.Is(o.err, errCutShort) {
		return nil // Do sends it again
	}
	return cmp.Or(o.err, o.failure, o.unexpected)
}

// unanswered returns the error that kept a pipeline from being answered in full, if any.
// go-redis returns err, which may be no more than the first command's miss.
func unanswered(cmds []redis.Cmder, err error) error {
	explained := false
	for _, cmd := range cmds {
		cmdErr := cmd.Err()
		if cmdErr != nil && !IsRedisError(cmdErr) {
			return cmdErr
		}
		explained = explained || cmdErr != nil
	}
	if err != nil && (!explained || !IsRedisError(err)) {
		return err
	}
	return nil
}

func (x *exchange) outcomeOfReplies() (o outcome) {
	for _, c := range x.calls {
		for i := range c.commands {
			cmd := &c.commands[i]
			cmd.refusal = x.lane.master.t.classify(cmd.Err(), &o)
		}
	}
	return o
}

// outcomeOfError decides whether the lack of an answer is the master's fault.
func (x *exchange) outcomeOfError(err error) outcome {
	x.lane.master.noteDialError(err)
	written := x.written.Load()
	isProbe := func(c *call) bool { return c.mode&probing != 0 }
	switch {
	case errors.Is(err, redis.ErrPoolTimeout) || errors.Is(err, redis.ErrPoolExhausted):
		return outcome{err: notSent(err)}
	case isTimeout(err) && x.socketWasEarly():
		return outcome{err: errCutShort}
	case !written:
		return outcome{err: notSent(err), failure: err}
	case isTimeout(err):
		return x.outcomeOfTimeout()
	case broken(err) && !slices.ContainsFunc(x.calls, isProbe):
		return outcome{err: err} // see afterHangUp
	}
	return outcome{err: err, failure: err}
}

// socketWasEarly reports whether a socket's deadline has ended an exchange that the watchdog was giving
// more time. The deadline allows neither for long replies nor for this process's lag.
func (x *exchange) socketWasEarly() bool {
	if x.replies.Load() > 0 && !x.isDurable() {
		return true
	}
	m := x.lane.master
	margin := m.t.timeouts(1) / 4
	isLagging := time.Duration(x.lag.Load()) > margin || time.Since(x.began) > m.t.timeouts(1)+margin
	return isLagging && !x.givenUp.Load() && m.lagTimeouts.Add(1) <= maxLagTimeouts
}

func (x *exchange) outcomeOfTimeout() outcome {
	m := x.lane.master
	written := x.written.Load()
	if !written && m.isPoolFull() {
		return outcome{err: notSent(errPoolFull)}
	}
	err := m.timeoutError(written)
	switch {
	case !written:
		return outcome{err: notSent(err), failure: err}
	case x.bytes >= largeRequest:
		return outcome{err: fmt.Errorf("%w, to a request of %d KB", err, x.bytes>>10)}
	case x.isDurable() && x.replies.Load() > 0:
		return outcome{err: err} // a slow WAIT speaks of the replicas
	}
	return outcome{err: err, failure: err}
}

// checkReplicas takes the reply to WAIT.
func (t *Transport) checkReplicas(wait *redis.IntCmd) error {
	n, err := wait.Result()
	if err != nil {
		return t.classify(err, new(outcome))
	}
	//guard:wait-for-replicas false -> TestWriteReplicas/single
	if n < int64(t.cfg.Replicas) {
		return fmt.Errorf("%w: %d of the %d that WithWriteReplicas asks for", ErrUnreplicated, n, t.cfg.Replicas)
	}
	return nil
}
