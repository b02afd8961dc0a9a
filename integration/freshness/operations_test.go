package freshness

import (
	"slices"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// The faults in this file are an operator's work. The nodes must recover before the deployment is put back in shape.

// loseMasterForGood leaves the dead master in its peers' lists.
func (s stage) loseMasterForGood() (end func()) {
	old := s.master()
	old.Kill(s)
	promoted := s.redis.Failover(s, old)
	s.afterRecovery(func() { s.redis.Remove(s, old) })
	return func() { s.redis.AddReplica(s, promoted) }
}

// addShard sometimes leaves the new master without slots.
func (s stage) addShard() (end func()) {
	added := s.redis.AddShard(s)
	if s.Percent(70) {
		s.giveSlots(added)
	}
	s.afterRecovery(func() { s.redis.RemoveShard(s, added) })
	return nil
}

func (s stage) removeShard() (end func()) {
	doomed := s.redis.AddShard(s)
	s.giveSlots(doomed)
	s.OnEachNode(s.Dice, workload.Caller.ReadEverything)
	s.redis.RemoveShard(s, doomed)
	return nil
}

// giveSlots moves slots that are in use, and often the channel's, to a new master.
func (s stage) giveSlots(to *redistest.Server) {
	names := []string{s.redisKey(ledger.Scope{Kind: ledger.Tag, Name: s.anyTag()})}
	for range 40 {
		names = append(names, s.redisKey(ledger.Scope{Kind: ledger.Key, Name: s.anyKey()}))
	}
	if s.Percent(50) {
		names = append(names, s.channel())
	}
	wanted := map[int]bool{}
	for _, name := range names {
		wanted[s.redis.Slot(s, name)] = true
	}
	for _, from := range s.redis.Masters(s) {
		slots := slices.DeleteFunc(from.Slots(s), func(slot int) bool { return !wanted[slot] })
		s.redis.MoveSlots(s, from, to, slots...)
	}
}

// restartAll shuts down and starts each server in turn, masters last.
func (s stage) restartAll() (end func()) {
	masters := s.redis.Masters(s)
	replicas := slices.DeleteFunc(s.redis.Servers(), func(server *redistest.Server) bool { return slices.Contains(masters, server) })
	for _, server := range slices.Concat(s.redis.Sentinels(), replicas, masters) {
		server.RestartCleanly(s)
		s.redis.Settle(s)
	}
	return nil
}
