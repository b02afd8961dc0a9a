package transport

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	maxResends = 4
	// pollInterval is how often an op is tried that waits for a new map of the Cluster, or for room in the pool.
	pollInterval = 10 * time.Millisecond
)

const likelyLimit = "a request is likely over its client-query-buffer-limit or proto-max-bulk-len, " +
	"or a reply over its client-output-buffer-limit or maxmemory-clients"

// pickResends returns the ops that are to be sent again, ready for that.
func (s *sender) pickResends(ops []*Op) (again []*Op) {
	var mustWait, wasCutShort bool
	var withSource, hungUp []*Op
	for _, op := range ops {
		switch {
		// Sent again by itself, the trailer could reach a server that lacks the op.
		//guard:trailer-follows-its-op false -> TestWriteIsSentAgainWithAMarkThatRedisLacked
		case op.Err == nil && op.Trailer != nil && lacksScript(op.Trailer.Err):
		case op.Err == nil:
			continue
		case errors.Is(op.Err, redis.ErrPoolExhausted):
			mustWait = true // MaxActiveConns refuses where PoolSize would wait
		case s.conn != nil:
			continue // the rest would need another connection
		case op.Script != nil && !op.withSource && lacksScript(op.Err):
			withSource = op.addSource(withSource)
		case s.t.topology.isRerouted(op.Err):
			s.t.topology.reloadMap()
			op.isRelayed = s.mode&Pinned == 0 && redirected(op.Err)
			mustWait = mustWait || !op.isRelayed
		case broken(op.Err) && !errors.Is(op.Err, ErrNotSent) && !op.isPing():
			hungUp = append(hungUp, op)
			continue
		case op.Again != nil && (broken(op.Err) || errors.Is(op.Err, errCutShort)):
			wasCutShort = wasCutShort || errors.Is(op.Err, errCutShort)
			op.prepareResend()
		default:
			continue
		}
		again = append(again, op)
	}
	again = append(again, s.afterHangUp(hungUp)...)
	if wasCutShort {
		s.opsPerCall = max(min(s.opsPerCall, len(again))/4, 1)
	}
	if len(again) == 0 || !s.mayResend(mustWait) {
		return nil
	}
	for _, op := range again {
		op.wasResent = true
	}
	return again
}

// addSource sends the script along with op, unless one of carriers takes it to the same master. It returns the carriers.
func (op *Op) addSource(carriers []*Op) []*Op {
	carries := func(other *Op) bool { return other.Script == op.Script && other.master == op.master }
	switch {
	case op.lackedScript:
		op.withSource = true // behind an endpoint that hides its shards, the carrier may have gone to another
	case !slices.ContainsFunc(carriers, carries):
		op.withSource = true
		carriers = append(carriers, op)
	}
	op.lackedScript = true
	return carriers
}

func (op *Op) prepareResend() {
	if !errors.Is(op.Err, ErrNotSent) {
		op.lostReply = op.Err
	}
	op.Again(op)
}

// afterHangUp takes ops whose connection ended after they were sent, and returns those to send again.
//
// The master may be down. The connection may have died in the pool. Or Redis has hung up on a call that is over one
// of its limits, which may be another call of the same pipeline. A PING tells the first case from the others, and it is
// the PING that counts for the breaker. Each op then gets another try, and if that shared its pipeline, one more by itself.
func (s *sender) afterHangUp(ops []*Op) (again []*Op) {
	isUp := make(map[*master]bool)
	for _, op := range ops {
		if _, asked := isUp[op.master]; !asked {
			isUp[op.master] = s.ping(op.Key)
		}
		isRepeat := op.lostReply != nil
		switch {
		case !isUp[op.master]:
		case isRepeat && op.wentAlone, op.Again == nil && op.size() >= largeRequest:
			op.Err = fmt.Errorf("%w: Redis has hung up on this call, and answers others; %s", cmp.Or(op.lostReply, op.Err), likelyLimit)
			s.t.hangUpWarning.Warn(s.t.cfg.Logger, "gorge: Redis hangs up on some calls, and answers others; "+likelyLimit+
				"; raise that limit, or lower WithMaxValueBytes")
		case op.Again != nil:
			s.goesAlone = s.goesAlone || isRepeat
			op.prepareResend()
			again = append(again, op)
		}
	}
	return again
}

// ping reports whether the master of key answers.
func (s *sender) ping(key string) bool {
	op := &Op{Key: key, Args: []any{"ping"}, Again: Unchanged}
	s.t.Do(s.ctx, s.mode&(Urgent|Heartbeat), op)
	return op.Err == nil || Replied(op.Err) && !notServing(op.Err)
}

func (op *Op) isPing() bool { return len(op.Args) == 1 && op.Args[0] == "ping" }

func (s *sender) mayResend(mustWait bool) bool {
	if !mustWait {
		s.resends++
		return s.resends <= maxResends
	}
	if s.waitsUntil.IsZero() {
		s.waitsUntil = time.Now().Add(s.t.timeouts(1))
	}
	return time.Now().Before(s.waitsUntil) && tasks.Sleep(s.ctx, pollInterval, nil)
}
