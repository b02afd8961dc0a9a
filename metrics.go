package gorge

import (
	"time"

	"github.com/gorgecache/gorge/internal/stats"
)

// Metrics hears of hits, misses and loads. Its methods are called concurrently,
// on the read path, and should be quick. It never gains a method: see [Observer] for more.
type Metrics interface {
	IncL1Hits()
	IncL1Misses()
	IncL2Hits()
	IncL2Misses()
	IncDBFetches()
	IncDBErrors()
	ObserveDBFetchLatency(time.Duration)
	ObserveL2HitLatency(time.Duration)
}

// newCounters returns a node's counters. They also call metrics, unless it is nil.
func newCounters(metrics Metrics) *stats.Counters {
	c := new(stats.Counters)
	if metrics != nil {
		c.OnL1Hit = metrics.IncL1Hits
		c.L1Misses.OnInc = metrics.IncL1Misses
		c.L2Hits.OnInc = metrics.IncL2Hits
		c.L2Misses.OnInc = metrics.IncL2Misses
		c.Loads.OnInc = metrics.IncDBFetches
		c.LoadErrors.OnInc = metrics.IncDBErrors
		c.OnLoadTime = metrics.ObserveDBFetchLatency
		c.OnL2HitTime = metrics.ObserveL2HitLatency
	}
	return c
}

// Stats is a snapshot of a node. Counts run from its start. Fields may be added.
type Stats struct {
	// Namespace is the node's.
	Namespace string
	// Closed is set once Close has been called. BeatAge then says nothing of the node's health.
	Closed bool

	// Each key that a caller reads is a hit or a miss in each tier that it
	// reaches. Callers that share a flight each count. A key cached as absent is a hit.
	L1Hits, L1Misses, L2Hits, L2Misses uint64
	// HitRatio is the share of reads that L1 or Redis answered, or 0 before the first.
	HitRatio float64

	// Loads counts the calls of loaders, and LoadErrors those that failed. [ErrNotFound] is no failure.
	Loads, LoadErrors uint64
	// LoadsRunning is the number of loaders that are running now. LoadsWaiting is the
	// number that wait for their turn under [WithMaxConcurrentLoads].
	LoadsRunning, LoadsWaiting int
	// LoadsCancelled counts the loads that were cancelled, or never started, because no caller waited for them.
	LoadsCancelled uint64
	// LoadsHeldBack counts the keys that were not loaded because their last load had just failed.
	LoadsHeldBack uint64
	// UncacheableValues counts the values that were too large, or that the codec could not encode and decode.
	UncacheableValues uint64
	// StaleServes counts the reads for which an old value stood in.
	StaleServes uint64
	// Refreshes counts the keys that this node reloaded in the background.
	Refreshes uint64
	// AuditChecks counts the hits that [WithAudit] has judged, and AuditMismatches those that differed from the source.
	AuditChecks, AuditMismatches uint64

	// L1Items and L1Bytes include entries that have expired or been invalidated
	// in the last few seconds. L1Bytes is an estimate.
	L1Items, L1Bytes int64
	// L1Evictions counts the entries that were dropped, or not admitted, for lack of room.
	L1Evictions uint64
	// These count the times that the node dropped everything in L1, since it may have missed
	// a write: it subscribed anew, could not read a message, or found a Cluster master replaced.
	L1DropsOnSubscribe, L1DropsOnBadMessage, L1DropsOnFailover uint64

	// These count keys, tags and prefixes: in confirmed writes of this node, and in messages from others.
	InvalidationsSent, InvalidationsReceived uint64
	// Resubscriptions counts the subscriptions after the first.
	Resubscriptions uint64
	// BeatAge is the time since the newest beat that came back was sent, or since
	// the node's start. Past MaxStaleness the node is not hearing its peers. Without Redis it is 0.
	BeatAge time.Duration
	// MaxStaleness is the node's setting, to judge BeatAge by.
	MaxStaleness time.Duration

	// RedisErrors counts the exchanges that timed out, or that a master could not serve.
	RedisErrors uint64
	// UnexpectedReplies counts the replies that Gorge could not use, such as a refused command. The log names the likely cause.
	UnexpectedReplies uint64
	// RedisLosses counts the times that the node had proof that a restart or a failover had taken Redis back in time,
	// and repaired writes, its own or those of a node that is gone, or found that no node could.
	// WritesRepaired counts the keys, tags and prefixes that it then invalidated again.
	RedisLosses, WritesRepaired uint64
	// OpenBreakers counts the masters whose breaker is open.
	OpenBreakers int
	// QueuedWrites counts the keys, tags and prefixes that are waiting for replay.
	QueuedWrites int
}

// Stats returns the node's counters and state. It does not contact Redis, and works after Close.
func (n *Node) Stats() Stats {
	memory, c := n.memory.Stats(), n.counters
	s := Stats{
		Namespace: n.opts.namespace, Closed: n.closed.Load(), MaxStaleness: n.opts.maxStaleness,

		L1Misses: c.L1Misses.Load(), L2Hits: c.L2Hits.Load(), L2Misses: c.L2Misses.Load(),
		L1Items: memory.Items, L1Bytes: memory.Bytes, L1Evictions: memory.Evictions,
		L1DropsOnSubscribe:  c.L1DropsOnSubscribe.Load(),
		L1DropsOnBadMessage: c.L1DropsOnBadMessage.Load(),
		L1DropsOnFailover:   c.L1DropsOnFailover.Load(),

		Loads: c.Loads.Load(), LoadErrors: c.LoadErrors.Load(),
		LoadsRunning: int(c.LoadsRunning.Load()), LoadsWaiting: int(c.LoadsWaiting.Load()),
		LoadsCancelled: c.LoadsCancelled.Load(), LoadsHeldBack: c.LoadsHeldBack.Load(),
		Refreshes: c.Refreshes.Load(), UncacheableValues: c.UncacheableValues.Load(),

		InvalidationsSent: c.InvalidationsSent.Load(), InvalidationsReceived: c.InvalidationsReceived.Load(),
		QueuedWrites: n.writer.Queued(), UnexpectedReplies: c.UnexpectedReplies.Load(),
		RedisLosses: c.RedisLosses.Load(), WritesRepaired: c.WritesRepaired.Load(),
	}
	var misses uint64
	for _, view := range n.ViewStats() {
		s.L1Hits += view.L1Hits
		s.StaleServes += view.StaleServes
		s.AuditChecks += view.AuditChecks
		s.AuditMismatches += view.AuditMismatches
		misses += view.Misses
	}
	if hits := s.L1Hits + s.L2Hits; hits > 0 {
		s.HitRatio = float64(hits) / float64(hits+misses)
	}
	n.shared.addStats(&s)
	return s
}
