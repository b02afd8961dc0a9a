package transport

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	maxResends = 4
	// smallestLimit is the least to which Redis lets a limit on requests be set.
	smallestLimit = 1 << 20
	// pollInterval is how often an op is tried that waits for a new map of the Cluster, or for room in the pool.
	pollInterval = 10 * time.Millisecond
)

const likelyLimit = "Redis hangs up on a call and answers others, so the request is likely over its client-query-buffer-limit " +
	"or proto-max-bulk-len, or the reply over its client-output-buffer-limit or maxmemory-clients"

// pickResends returns the ops that are to be sent again, ready for that.
func (s *sender) pickResends(ops []*Op) (again []*Op) {
	var mustWait, wasCutShort bool
	var withSource, hungUp []*Op
	for _, op := range ops {
		switch {
		// Sent again by itself, the trailer could reach a server that lacks the op.
		//guard:trailer-follows-its-op false -> TestWriteIsSentAgainWithAMarkThatRedisLacked
		//guard:trailer-repeats-only-the-repeatable drop operand 2 -> write.TestUpdateWhoseMarkRedisLacksIsAppliedOnce
		case op.Err == nil && op.BeforeResend != nil && op.Trailer != nil && lacksScript(op.Trailer.Err):
			op.hasRun = true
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
		case broken(op.Err) && !errors.Is(op.Err, ErrNotSent) && s.mode&probing == 0:
			hungUp = append(hungUp, op)
			continue
		case op.BeforeResend != nil && (broken(op.Err) || errors.Is(op.Err, errCutShort)):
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
	op.BeforeResend(op)
}

// afterHangUp takes ops whose connection ended after they were sent, and returns those to send again.
//
// The master may be down. The connection may have died in the pool. Or Redis has hung up on a call that is over one of
// its limits, which may be another call of the same pipeline. A probe tells the first case from the others, and it is the
// probe that counts for the breaker. Each op then gets a second try, and a third in a pipeline of its own. A large request gets no third.
func (s *sender) afterHangUp(ops []*Op) (again []*Op) {
	isUp := make(map[*master]bool)
	for _, op := range ops {
		if _, asked := isUp[op.master]; !asked {
			isUp[op.master] = s.probe(op.Key)
		}
		op.hangUps++
		isLarge := op.size() >= smallestLimit
		switch {
		case !isUp[op.master]:
		case op.hangUps == 3 || isLarge && op.hangUps == 2:
			s.t.hangUpWarning.Warn(s.t.cfg.Logger, "gorge: "+likelyLimit+"; raise that limit, or lower WithMaxValueBytes")
			op.Err = fmt.Errorf("%w: %s", op.lostReply, likelyLimit)
		case op.BeforeResend != nil:
			s.goesAlone = s.goesAlone || op.hangUps == 2
			op.prepareResend()
			again = append(again, op)
		case isLarge:
			op.Err = fmt.Errorf("%w: %s", op.Err, likelyLimit)
		}
	}
	return again
}

// probe reports whether the master of key answers a small read.
func (s *sender) probe(key string) bool {
	op := Command("getex", s.t.cfg.ProbePrefix+format.SlotTag(format.Slot(key)))
	s.t.Do(s.ctx, s.mode&(Urgent|Heartbeat)|probing, op)
	return op.Err == nil || IsRedisError(op.Err) && !notServing(op.Err)
}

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
