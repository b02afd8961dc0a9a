package l2

import (
	"cmp"
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// Invalidate removes what names cover from Redis, as one write, and publishes them.
func (s *Store) Invalidate(ctx context.Context, mode transport.Mode, names []Name) Report {
	if len(names) == 0 {
		return Report{}
	}
	isSpecial := func(n Name) bool { return !droppable(n) }
	mixed := slices.ContainsFunc(names, isSpecial)
	if mixed {
		names = slices.Concat(those(names, droppable), those(names, isSpecial))
	}
	oneScript := !mixed && pieceLength(names) == len(names) && mode != Unconfirmed
	return s.attempt(ctx, mode, names, oneScript, func(a *attempt) {
		if !a.begin(ctx) {
			return
		}
		split := len(names)
		if mixed {
			split = slices.IndexFunc(names, isSpecial)
		}
		steps := a.drops(names[:split], a.Outcomes[:split])
		a.take(ctx, append(steps, a.cancellations()...))
		a.scan(ctx)
	})
}

// droppable reports whether deleting one Redis key removes n.
func droppable(n Name) bool {
	return n.Kind == invalidation.KindKeys || n.Kind == invalidation.KindTags
}

func those(names []Name, keep func(Name) bool) []Name {
	return slices.DeleteFunc(slices.Clone(names), func(n Name) bool { return !keep(n) })
}

// drops returns the steps that delete the keys and tags in names, which decide outcomes.
func (a *attempt) drops(names []Name, outcomes []Outcome) []step {
	var steps []step
	// An Unconfirmed attempt follows a failure, and so a name that Redis refuses must not take others with it.
	if a.channel == "" && (a.store.redis.Clustered() || a.mode == Unconfirmed) {
		for i := range names {
			steps = append(steps, step{op: a.drop(names[i : i+1]), outcomes: outcomes[i : i+1]})
		}
		return steps
	}
	for from, to := range pieces(names) {
		steps = append(steps, step{op: a.drop(names[from:to]), outcomes: outcomes[from:to]})
	}
	return steps
}

func (a *attempt) drop(names []Name) *transport.Op {
	s := a.store
	args := make([]any, 0, len(names)+5)
	for _, name := range names {
		args = append(args, s.redisKey(name))
	}
	if a.channel == "" {
		args = append(args, "PUBLISH", "", "", s.cfg.Durable)
	} else {
		changes := Changes(names)
		args = append(args, "PUBLISH", a.channel, s.message(changes[0].Kind, changes[0].Names...), s.cfg.Durable)
		for _, change := range changes[1:] {
			args = append(args, s.message(change.Kind, change.Names...))
		}
	}
	op := run(dropScript, args...)
	op.MoreKeys = len(names) - 1
	return op
}

// cancellations returns a step for each undecided Add. If the entry is still as the Add
// found it, it holds nothing live and loses its token, so that the Add loses if it lands late.
func (a *attempt) cancellations() []step {
	var steps []step
	for i, o := range a.Outcomes {
		if o.Kind == undecidedAdd {
			//guard:add-cancelled zero arg 3 -> TestAddThatLandsAfterItsReplayLoses/single
			op := run(cancelScript, a.store.redisKey(o.Name), o.Text[:revisionSize])
			steps = append(steps, step{op: op, outcomes: a.Outcomes[i : i+1]})
		}
	}
	return steps
}

// scan removes each prefix in turn. One that Redis refuses does not stop the others.
func (a *attempt) scan(ctx context.Context) {
	for i, o := range a.Outcomes {
		if !o.Scans() {
			continue
		}
		if a.silent {
			a.fail(a.Outcomes[i:i+1], a.Err)
			continue
		}
		pattern := a.store.names.prefixPattern(o.Text)
		if o.Name == Everything {
			pattern = a.store.names.clearPattern()
		}
		err := a.unlinkMarked(ctx, pattern)
		a.Outcomes[i].Err = err
		a.Outcomes[i].Removed = err == nil
		a.note(err)
	}
}

// Announce publishes names that cannot be removed yet, so that the peers stop serving them from L1.
func (s *Store) Announce(ctx context.Context, names []Name) error {
	addr, err := s.address(ctx, Unconfirmed)
	if err != nil {
		return err
	}
	a := attempt{store: s, addr: addr}
	ops := a.publications(names, false)
	s.redis.Do(ctx, Unconfirmed|transport.Pinned, ops...)
	return firstError(ops)
}

// Obstacles says, for each of writes, why its masters could not confirm it now, or nil. It removes nothing.
// It leaves out the master of the channel, which Probe tries.
func (s *Store) Obstacles(ctx context.Context, writes [][]Name) []error {
	obstacles := make([]error, len(writes))
	if !s.redis.Clustered() {
		return obstacles
	}
	probes := make(map[string]*transport.Op) // by master
	needs := make([][]*transport.Op, len(writes))
	var ops []*transport.Op
	for i, names := range writes {
		for _, key := range s.keysReached(names) {
			master, err := s.redis.Owner(key)
			if err != nil {
				obstacles[i] = err
				break
			}
			if probes[master] == nil {
				guard := s.names.guards + transport.SlotTag(transport.Slot(key))
				probes[master] = run(dropScript, guard, "PUBLISH", "", "", s.cfg.Durable)
				ops = append(ops, probes[master])
			}
			if !slices.Contains(needs[i], probes[master]) {
				needs[i] = append(needs[i], probes[master])
			}
		}
	}
	s.redis.Do(ctx, Replay, ops...)
	for i := range writes {
		obstacles[i] = cmp.Or(obstacles[i], firstError(needs[i]))
	}
	return obstacles
}

// keysReached returns at least one Redis key on each master that a write of names needs.
func (s *Store) keysReached(names []Name) []string {
	if slices.ContainsFunc(names, Name.Scans) {
		return s.keyOnEachMaster()
	}
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = s.redisKey(name)
	}
	return keys
}

// keyOnEachMaster returns keys that serve only to pick masters.
func (s *Store) keyOnEachMaster() []string {
	if !s.redis.Clustered() {
		return []string{""}
	}
	var keys []string
	for _, slot := range s.redis.Owners() {
		keys = append(keys, transport.SlotTag(slot))
	}
	return keys
}
