package gorgedebug

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/inspect"
)

// A level says how bad a finding is. Its String is a class of the style sheet.
type level int

const (
	good level = iota
	neutral
	warning
	fault
)

func (l level) String() string { return [...]string{"good", "neutral", "warning", "fault"}[l] }

// A finding says what is wrong, and what follows from it or what to do.
type finding struct {
	Level        level
	What, Remedy string
}

type health struct {
	Level level
	Title string
	// Summary stands in for Findings if there are none.
	Summary  string
	Findings []finding
}

func (h *health) add(l level, what, remedy string) {
	h.Findings = append(h.Findings, finding{l, what, remedy})
	h.Level = max(h.Level, l)
}

// health judges much as the alert rules of package gorgeprom do, but at once, and for this node alone.
func (h *handler) health(now snapshot) health {
	if now.node.Closed {
		return health{Level: neutral, Title: "Closed", Summary: "The node has been closed. These are its last counts."}
	}
	var found health
	found.checkState(now)
	found.checkLastMinute(now, h.history.before(now, time.Minute))
	found.checkRecent(now, h.history.before(now, recent))
	if h.inside.HasRedis && !h.inside.Debug.BelievesRedis("", nil) { // only what covers everything covers the empty key
		found.add(fault, "This node believes nothing that Redis holds.",
			"Redis lacks a Clear, or a backlog of the outbox. Until it has that, misses go straight to the source.")
	}
	if h.inside.DeleteDisabled {
		found.add(warning, "WithCacheDeleteDisabled is on.", "Deletions do nothing, so old values stay. Clear after you turn it off.")
	}
	if h.inside.Debug.ReadDisabled {
		found.add(warning, "WithCacheReadDisabled is on.", "Every Fetch goes to the source.")
	}
	slices.SortStableFunc(found.Findings, func(a, b finding) int { return cmp.Compare(b.Level, a.Level) })

	found.Title = map[level]string{good: "Healthy", warning: "Needs attention", fault: "Unhealthy"}[found.Level]
	found.Summary = "This node hears its peers, and no write is waiting for Redis."
	if !h.inside.HasRedis {
		found.Summary = "This node has no Redis: L1 is its only tier, and it has no peers."
	}
	return found
}

func (h *health) checkState(now snapshot) {
	s := now.node
	if s.BeatAge > s.MaxStaleness {
		h.add(fault, fmt.Sprintf("This node has not heard its peers for %s.", duration(s.BeatAge)),
			fmt.Sprintf("Its L1 entries last only %s. Run gorge doctor with the application's URL.", duration(s.MaxStaleness)))
	}
	if s.OpenBreakers > 0 {
		h.add(fault, fmt.Sprintf("This node has stopped calling %s.", plural(uint64(s.OpenBreakers), "Redis master")),
			"Misses go straight to the source, and writes are not confirmed.")
	}
	if s.QueuedWrites > 0 {
		h.add(fault, fmt.Sprintf("Redis has yet to confirm %s.", plural(uint64(s.QueuedWrites), "write")),
			"Other nodes may serve old values. Do not restart this node, which would lose its queue.")
	}
	if s.LoadsWaiting > 0 {
		h.add(warning, fmt.Sprintf("WithMaxConcurrentLoads is holding back %s.", plural(uint64(s.LoadsWaiting), "load")),
			"Look at the source before you raise the limit.")
	}
}

func (h *health) checkLastMinute(now, then snapshot) {
	const tolerableFailures, tolerableCancellations = 0.05, 0.01
	s, old := now.node, then.node
	isFailing := func(c counts) bool { return share(c.LoadErrors, c.Loads) > tolerableFailures }
	if views, c := viewsWhere(now, then, isFailing); views != "" {
		h.add(warning, fmt.Sprintf("%s of %s failed in the last minute, in %s.", count(c.LoadErrors), plural(c.Loads, "load"), views),
			"Callers get errors, or stale values where those are allowed.")
	}
	if n := s.LoadsCancelled - old.LoadsCancelled; float64(n) > tolerableCancellations*float64(s.Loads-old.Loads) {
		h.add(warning, fmt.Sprintf("Callers gave up on %s in the last minute.", plural(n, "load")),
			"Look at the source, and consider WithMaxConcurrentLoads.")
	}
	if n := s.RedisErrors - old.RedisErrors; n > 0 {
		h.add(warning, fmt.Sprintf("%s to Redis failed in the last minute.", plural(n, "call")), "Look at Redis and the network.")
	}
	if n := s.UnexpectedReplies - old.UnexpectedReplies; n > 0 {
		h.add(warning, fmt.Sprintf("Redis refused or garbled %s in the last minute.", plural(n, "command")), "The log names the likely cause.")
	}
	if n := s.UncacheableValues - old.UncacheableValues; n > 0 {
		h.add(warning, fmt.Sprintf("%s could not be stored in the last minute.", plural(n, "value")),
			"Every read of such a value goes to the source. The log names the cause.")
	}
}

func (h *health) checkRecent(now, then snapshot) {
	const tolerableDrops = 5
	s, old := now.node, then.node
	if views, c := viewsWhere(now, then, func(c counts) bool { return c.AuditMismatches > 0 }); views != "" {
		h.add(warning, fmt.Sprintf("The audit found %s in the last %s, in %s.", plural(c.AuditMismatches, "wrong value"), duration(recent), views),
			"An invalidation is missing, or the program changes a shared value. The log names the field.")
	}
	if s.RedisLosses > old.RedisLosses {
		h.add(warning, fmt.Sprintf("Redis lost writes in the last %s.", duration(recent)),
			"The running nodes repair them. If one has logged that they cannot repair all, run gorge clear.")
	}
	if n := now.l1Drops() - then.l1Drops(); n > tolerableDrops {
		h.add(warning, fmt.Sprintf("This node dropped all of L1 %s times in the last %s.", count(n), duration(recent)),
			"Look at the network, at failovers, and at what else publishes on the channel.")
	}
}

func (s snapshot) l1Drops() uint64 {
	return s.node.L1DropsOnSubscribe + s.node.L1DropsOnBadMessage + s.node.L1DropsOnFailover
}

// viewsWhere names the views whose counts between two snapshots match, and adds those counts up.
func viewsWhere(now, then snapshot, match func(counts) bool) (list string, sum counts) {
	const maxNamed = 3
	var names []string
	for _, view := range now.views {
		if c := counts(view).minus(then.view(view.Name)); match(c) {
			names = append(names, inspect.Quote(view.Name))
			sum = sum.plus(c)
		}
	}
	if len(names) > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], ", "), len(names)-maxNamed), sum
	}
	return strings.Join(names, ", "), sum
}
