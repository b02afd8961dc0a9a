package transport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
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

	// unrepeatable calls have an Op that cannot be sent again. They share no pipeline with reads, on whose replies Redis may hang up.
	unrepeatable
	// probing calls follow a hang-up: see afterHangUp.
	probing
)

func (m Mode) passesBreaker() bool { return m&(Urgent|Heartbeat) != 0 }

const (
	// A call holds at most so many ops, or about so many bytes.
	callOps   = 512
	callBytes = 1 << 20
	// After an outage all nodes may send their backlogs at once. Small calls let reads take turns with those.
	urgentCallBytes = 16 << 10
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
	s := t.newSender(ctx, mode)
	s.newTrailer = newTrailer
	s.do(ops)
}

// ExtraTime is how much longer than a single command so many ops and bytes may take, since they go out one call at a time.
func (t *Transport) ExtraTime(ops, bytes int) time.Duration {
	return t.timeouts(ops/callOps + bytes/callBytes)
}

// A sender is the state of one Do.
type sender struct {
	t          *Transport
	ctx        context.Context
	mode       Mode
	newTrailer func(key string) *Op
	// conn is the lane of a Conn, which takes all the ops. It is nil otherwise.
	conn *lane

	// The rest belongs to resend.go.
	opsPerCall int
	resends    int
	// goesAlone keeps the calls from sharing a pipeline with other senders'.
	goesAlone bool
	// waitsUntil is set once ops have had to wait for a new map of the Cluster, or for room in the pool.
	waitsUntil time.Time
}

func (t *Transport) newSender(ctx context.Context, mode Mode) sender {
	if t.cfg.Replicas == 0 {
		mode &^= Durable
	} else if mode&Durable != 0 {
		mode |= Pinned // WAIT must follow the write on its connection
	}
	return sender{t: t, ctx: ctx, mode: mode, opsPerCall: callOps}
}

func (s *sender) do(ops []*Op) {
	for _, op := range ops {
		op.sendState = sendState{withSource: s.conn != nil}
		if op.BeforeResend == nil {
			s.mode |= unrepeatable
		}
	}
	for rest := ops; len(rest) > 0; rest = s.pickResends(rest) {
		s.send(rest)
	}
	for _, op := range ops {
		if op.Err != nil && op.lostReply != nil && !errors.Is(op.Err, op.lostReply) {
			// The later error is only quoted. Wrapped, it could say that the op has not run.
			op.Err = fmt.Errorf("%w (and when sent again: %s)", op.lostReply, op.Err.Error())
		}
	}
}

// A batch is what a sender has left to send to one master.
type batch struct {
	lane *lane
	ops  []*Op
	// call is on its way, with the ops in sent.
	call *call
	sent []*Op
}

// send gives each master one call at a time, and all masters at once.
func (s *sender) send(ops []*Op) {
	batches := []batch{{lane: s.conn, ops: ops}}
	if s.conn == nil {
		batches = s.t.topology.split(s.ctx, s.mode, ops)
	}
	for len(batches) > 0 {
		for i := range batches {
			s.submitNext(&batches[i])
		}
		for i := range batches {
			batches[i].await()
		}
		batches = slices.DeleteFunc(batches, func(b batch) bool { return len(b.ops) == 0 })
	}
}

func (s *sender) submitNext(b *batch) {
	length := s.callLength(b.ops)
	b.sent = s.withTrailer(b.lane.master, b.ops[:length])
	b.ops = b.ops[length:]
	b.call = newCall(s.ctx, s.mode, b.sent)
	// Redis may hang up on a large request, and would take the rest of its pipeline with it.
	b.call.goesAlone = s.goesAlone || b.call.bytes >= largeRequest
	b.lane.submit(b.call)
}

func (s *sender) withTrailer(m *master, ops []*Op) []*Op {
	var trailer *Op
	if s.newTrailer != nil && m.client != nil {
		trailer = s.newTrailer(ops[0].Key)
	}
	for _, op := range ops {
		op.Trailer = trailer
		op.master = m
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
