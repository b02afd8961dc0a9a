package sim

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/memredis"
)

// A stage is what one fault acts on, with dice of its own.
type stage struct {
	*world
	workload.Dice
	// The fault strikes at the packets of victim that are in its aim.
	victim *workload.Node
	aim    func(*memredis.Packet) bool
}

// newStage mostly leaves beats and checks out of a fault's aim. They are the greater part of the packets.
func (w *world) newStage(d workload.Dice) stage {
	s := stage{world: w, Dice: d, victim: workload.Pick(d, w.Nodes())}
	s.aim = workload.Pick(d, []func(*memredis.Packet) bool{isAnyPacket, concernsData, changesData, changesData, changesData})
	return s
}

// suffer inflicts a fault, and counts it if it has struck.
func (s stage) suffer(f fault) {
	if s.Percent(75) {
		defer s.keepVictimBusy()()
	}
	if f.inflict(s) {
		s.Tally.Add(workload.Faults+workload.Count(f.name), 1)
	}
}

// keepVictimBusy has it read a key, and then begin a few writes of it. Left to the usual traffic,
// few faults would meet a write, and fewer still one whose failure leaves an old value to be seen.
func (s stage) keepVictimBusy() (wait func()) {
	c := s.Caller(s.victim, s.Dice)
	at := s.Names.Target(s.Dice)
	c.FetchResult(context.Background(), at.Key)
	var writing sync.WaitGroup
	writing.Go(func() {
		time.Sleep(time.Microsecond) // the fault gets ready first
		c.Rewrite(at, 2+c.IntN(2))
	})
	return writing.Wait
}

func isAnyPacket(*memredis.Packet) bool { return true }

// concernsData picks the commands on entries and tags, and the messages for all nodes.
func concernsData(p *memredis.Packet) bool {
	if p.Kind == memredis.Message {
		return strings.HasSuffix(p.Command[1], "}")
	}
	return p.Command.Name() == "scan" || slices.ContainsFunc(p.Command.Keys(), isEntryOrTag)
}

// changesData leaves the lookups out of those.
func changesData(p *memredis.Packet) bool {
	return concernsData(p) && (p.Kind == memredis.Message || p.Command.IsScript() || p.Command.Name() == "unlink")
}

// duration is as likely to be a few round trips as to outlast one of the nodes' bounds.
func (s stage) duration() time.Duration {
	bound := workload.Pick(s.Dice, []time.Duration{5 * s.network.latency, s.redisTimeout / 2, s.redisTimeout, s.MaxStaleness})
	return s.Between(bound/4, 2*bound)
}

// catch lets a few packets pass first, so that it gets the later steps of a call as often as the first.
// It returns nil if none comes.
func (s stage) catch(kind memredis.Kind) *memredis.Packet {
	wanted := func(p *memredis.Packet) bool { return p.Kind == kind && s.aim(p) }
	return s.network.catch(s.victim.ID, wanted, s.IntN(5), s.MaxStaleness)
}

// awaitStep returns as a request sets out, and so between two steps of a call.
func (s stage) awaitStep() {
	if p := s.catch(memredis.Request); p != nil {
		time.AfterFunc(s.network.latency, p.Deliver)
	}
}
