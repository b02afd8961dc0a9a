package transport

import (
	"context"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/tasks"
)

// A Mode says how a call travels.
type Mode uint8

const (
	// Urgent calls pass an open breaker and share no pipeline.
	Urgent Mode = 1 << iota
	// Durable calls succeed only once the configured replicas have them.
	Durable
	// Pinned calls run only on the owner of their slot. They wait out a migration rather than follow it.
	Pinned
)

// A chunk is as much of one call as goes to a master in one exchange.
const (
	chunkOps   = 512
	chunkBytes = 1 << 20
)

// Do sends ops, and fills in each one's reply or error. A single server runs
// plain commands in the order given; nothing else about their order is promised.
// When ctx ends Do returns at once, and what was sent may still run.
func (t *Transport) Do(ctx context.Context, mode Mode, ops ...*Op) {
	const maxResends = 4
	if t.cfg.Replicas == 0 {
		mode &^= Durable
	} else if mode&Durable != 0 {
		mode |= Pinned // WAIT must follow the write on its connection
	}
	var giveUp time.Time
	for resends := 0; ; resends++ {
		t.send(ctx, mode, ops)

		var again []*Op
		migrating := false
		for _, op := range ops {
			switch {
			case op.Err == nil:
				continue
			case t.cluster != nil && redirected(op.Err):
				t.reloadSlots()
				migrating = mode&Pinned != 0
				op.relayed = !migrating
			case op.Script != nil && !op.whole && redis.HasErrorPrefix(op.Err, "NOSCRIPT"):
				op.whole = true
			case op.Again != nil && broken(op.Err):
				op.Again(op)
			default:
				continue
			}
			again = append(again, op)
		}
		switch ops = again; {
		case len(ops) == 0:
			return
		case migrating:
			if giveUp.IsZero() {
				giveUp = time.Now().Add(t.cfg.Timeout)
			}
			if time.Now().After(giveUp) || !tasks.Sleep(ctx, 10*time.Millisecond, nil) {
				return
			}
			resends = 0
		case resends == maxResends:
			return
		}
	}
}

// A consignment is what one call has left to send to one master.
type consignment struct {
	master *master
	ops    []*Op
	call   *call
}

// send gives each master one chunk at a time, and all masters at once.
func (t *Transport) send(ctx context.Context, mode Mode, ops []*Op) {
	var few [1]consignment
	pending := t.consign(ctx, mode, ops, few[:0])
	for len(pending) > 0 {
		for i := range pending {
			p := &pending[i]
			n := chunkLen(p.ops)
			p.call = newCall(ctx, mode, p.ops[:n])
			p.master.submit(t, p.call)
		}
		for i := range pending {
			p := &pending[i]
			n := len(p.call.cmds)
			if err := p.call.wait(ctx, p.ops[:n]); err != nil {
				// One timeout is enough: the rest for this master is not tried.
				fail(p.ops[n:], notSent(err))
				n = len(p.ops)
			}
			p.ops = p.ops[n:]
		}
		pending = slices.DeleteFunc(pending, func(p consignment) bool { return len(p.ops) == 0 })
	}
}

func (t *Transport) consign(ctx context.Context, mode Mode, ops []*Op, into []consignment) []consignment {
	if len(ops) == 0 {
		return nil
	}
	if t.single != nil {
		return append(into, consignment{master: t.single, ops: ops})
	}
	if err := t.awaitSlots(ctx, mode); err != nil {
		fail(ops, err)
		return nil
	}
	for _, op := range ops {
		m := t.relay
		if !op.relayed {
			if m, op.Err = t.route(ctx, mode, op.Key); op.Err != nil {
				continue
			}
		}
		i := slices.IndexFunc(into, func(c consignment) bool { return c.master == m })
		if i < 0 {
			i, into = len(into), append(into, consignment{master: m})
		}
		into[i].ops = append(into[i].ops, op)
	}
	return into
}

func chunkLen(ops []*Op) int {
	bytes := 0
	for i, op := range ops {
		if i == chunkOps || bytes >= chunkBytes {
			return i
		}
		bytes += op.size()
	}
	return len(ops)
}

func fail(ops []*Op, err error) {
	for _, op := range ops {
		op.Reply, op.Err = nil, err
	}
}
