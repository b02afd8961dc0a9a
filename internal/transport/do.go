package transport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
)

// A Mode says how a call travels.
type Mode uint8

const (
	// Urgent calls are sent even while their master's breaker is open, and close it if they succeed.
	// They do not wait behind ordinary calls.
	Urgent Mode = 1 << iota
	// Durable calls succeed only once the configured replicas have them.
	Durable
	// Pinned calls run only on the owner of their slot. They wait out a migration rather than follow it.
	Pinned
	// Heartbeat calls are the node's small, regular checks. They are sent
	// whatever the breaker says, never change it, and wait behind no other kind.
	Heartbeat
)

func (m Mode) passesBreaker() bool { return m&(Urgent|Heartbeat) != 0 }

const (
	// A call holds at most so many ops, or about so many bytes.
	callOps   = 512
	callBytes = 1 << 20
	// After an outage all nodes may send their backlogs at once. Small calls let reads take turns with those.
	urgentCallBytes = 16 << 10

	maxResends = 4
	// mapPoll is how often an op that waits for a new map of the Cluster is tried.
	mapPoll = 10 * time.Millisecond
)

// Do sends ops, and fills in each one's reply or error. A single server runs
// plain commands in the order given; nothing else about their order is promised.
// When ctx ends Do returns at once, and what was sent may still run.
func (t *Transport) Do(ctx context.Context, mode Mode, ops ...*Op) {
	t.DoWithTrailers(ctx, mode, nil, ops...)
}

// DoWithTrailers is Do with one more Op behind those of each call: the one that newTrailer returns for the first one's key, if any.
// So however ops are split up or sent again, each one's Trailer has followed it on its connection, to the same server.
// Ops that follow a Cluster's redirection get none.
func (t *Transport) DoWithTrailers(ctx context.Context, mode Mode, newTrailer func(key string) *Op, ops ...*Op) {
	if t.cfg.Replicas == 0 {
		mode &^= Durable
	} else if mode&Durable != 0 {
		mode |= Pinned // WAIT must follow the write on its connection
	}
	for _, op := range ops {
		op.attempts = attempts{}
	}
	s := sender{t: t, ctx: ctx, mode: mode, opsPerCall: callOps, newTrailer: newTrailer}
	for rest := ops; len(rest) > 0; {
		s.send(rest)
		rest = s.pickResends(rest)
	}
	for _, op := range ops {
		if op.Err != nil && op.lostReply != nil && !errors.Is(op.Err, op.lostReply) {
			// The later error is only quoted. Wrapped, it could say that the op has not run.
			op.Err = fmt.Errorf("%w (and when sent again: %s)", op.lostReply, op.Err.Error())
		}
	}
}

// A sender is the state of one Do.
type sender struct {
	t          *Transport
	ctx        context.Context
	mode       Mode
	opsPerCall int
	newTrailer func(key string) *Op
	resends    int
	// mapDeadline is set once ops have had to wait for a new map of the Cluster.
	mapDeadline time.Time
}

// A batch is what a sender has left to send to one master.
type batch struct {
	master *master
	ops    []*Op
	// call is on its way, with the ops in sent.
	call *call
	sent []*Op
}

// send gives each master one call at a time, and all masters at once.
func (s *sender) send(ops []*Op) {
	var room [1]batch
	batches := s.split(ops, room[:0])
	inline := len(batches) == 1 && s.resends == 0 && batches[0].master.client != nil
	for len(batches) > 0 {
		for i := range batches {
			b := &batches[i]
			length := s.callLength(b.ops)
			b.sent = s.withTrailer(b.master, b.ops[:length])
			b.ops = b.ops[length:]
			b.call = newCall(s.ctx, s.mode, b.sent)
			if inline {
				b.call.allowInline()
			}
			b.master.submit(b.call)
		}
		for i := range batches {
			batches[i].await()
		}
		batches = slices.DeleteFunc(batches, func(b batch) bool { return len(b.ops) == 0 })
	}
}

func (s *sender) withTrailer(m *master, ops []*Op) []*Op {
	var trailer *Op
	if s.newTrailer != nil && m.client != nil {
		trailer = s.newTrailer(ops[0].Key)
	}
	for _, op := range ops {
		op.Trailer = trailer
	}
	if trailer == nil {
		return ops
	}
	trailer.withSource = s.resends > 0
	return append(slices.Clip(ops), trailer)
}

func (b *batch) await() {
	err := b.call.wait(b.sent)
	if err != nil && len(b.ops) > 0 {
		// One timeout is enough: the rest for this master is not tried.
		fail(b.ops, notSent(err))
		b.ops = nil
	}
}

// split appends a batch for each master of ops. It fails the ops that have none.
func (s *sender) split(ops []*Op, batches []batch) []batch {
	if s.t.single != nil {
		return append(batches, batch{master: s.t.single, ops: ops})
	}
	c := s.t.cluster
	err := c.awaitMap(s.ctx, s.mode)
	if err != nil {
		fail(ops, err)
		return nil
	}
	var stray *Op
	for i, op := range ops {
		op.master = c.relay
		if !op.relayed {
			op.master, err = c.route(op.Key)
		}
		if op.master == nil {
			fail(ops[i:i+1], err)
			stray = op
			continue
		}
		at := slices.IndexFunc(batches, func(b batch) bool { return b.master == op.master })
		if at < 0 {
			at = len(batches)
			batches = append(batches, batch{master: op.master})
		}
		batches[at].ops = append(batches[at].ops, op)
	}
	if stray != nil {
		c.blameFailedShard(s.mode, stray.Key, stray.Err)
	}
	return batches
}

func (s *sender) callLength(ops []*Op) int {
	mostBytes := callBytes
	if s.mode&Urgent != 0 {
		mostBytes = urgentCallBytes
	}
	bytes := 0
	for i, op := range ops {
		if i == s.opsPerCall || bytes >= mostBytes {
			return i
		}
		bytes += op.size()
	}
	return len(ops)
}

// pickResends returns the ops that are to be sent again, ready for that.
func (s *sender) pickResends(ops []*Op) (again []*Op) {
	var awaitMap, cutShort bool
	var loading []*Op // one for each script and master, which carries the source
	for _, op := range ops {
		switch {
		// Sent again by itself, the trailer could reach a server that lacks the op.
		//guard:trailer-follows-its-op false -> TestWriteIsSentAgainWithAMarkThatRedisLacked
		case op.Err == nil && op.Trailer != nil && missedScript(op.Trailer.Err):
		case op.Err == nil:
			continue
		case s.t.cluster != nil && Misrouted(op.Err):
			s.t.cluster.reloadMap()
			op.relayed = s.mode&Pinned == 0 && redirected(op.Err)
			awaitMap = awaitMap || !op.relayed
		case op.Script != nil && !op.withSource && missedScript(op.Err):
			// Behind an endpoint that hides its shards, another op's source may have gone to another shard.
			op.withSource = op.missedScript || !slices.ContainsFunc(loading, op.sharesScript)
			if op.withSource && !op.missedScript {
				loading = append(loading, op)
			}
			op.missedScript = true
		case op.Again != nil && (broken(op.Err) || errors.Is(op.Err, errCutShort)):
			cutShort = cutShort || errors.Is(op.Err, errCutShort)
			if !errors.Is(op.Err, ErrNotSent) {
				op.lostReply = op.Err
			}
			op.Again(op)
		default:
			continue
		}
		op.resent = true
		again = append(again, op)
	}
	if cutShort {
		s.opsPerCall = max(min(s.opsPerCall, len(again))/4, 1)
	}
	if len(again) == 0 || !s.mayResend(awaitMap) {
		return nil
	}
	return again
}

func (s *sender) mayResend(awaitMap bool) bool {
	if !awaitMap {
		s.resends++
		return s.resends <= maxResends
	}
	if s.mapDeadline.IsZero() {
		s.mapDeadline = time.Now().Add(s.t.timeouts(1))
	}
	return time.Now().Before(s.mapDeadline) && tasks.Sleep(s.ctx, mapPoll, nil)
}
