package freshness

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// The faults in this file make Redis forget writes that it has acknowledged.

func (s stage) crashToSnapshot() (end func()) {
	master := s.master()
	verify := s.killAfterWrites(master, func() { master.Snapshot(s) })
	master.Restart(s)
	return func() { verify(master) }
}

func (s stage) promoteLaggingReplica() (end func()) {
	old := s.master()
	replica := old.Replicas(s)[0]
	verify := s.killAfterWrites(old, func() { replica.Lag(s) })
	promoted := s.redis.Failover(s, old)
	replica.CatchUp()
	return func() {
		verify(promoted)
		s.bringBack(old, promoted)
	}
}

// killAfterWrites makes the last copy of a master's data, lets the traffic go on for a while, and kills the master.
// Often a node starts meanwhile, or one that has written exits.
// The result checks that the successor really lacks what came after the copy, and counts those writes as lost.
func (s stage) killAfterWrites(master *redistest.Server, copyData func()) (verify func(successor *redistest.Server)) {
	ctx := context.Background()
	holds := s.holdings(master)
	canary := s.unusedKeyOn(holds)

	s.Witness() // from here on, the auditor's hearing is followed
	copyBegan := s.Now()
	copyData()
	copied := s.Now()
	check(s.T, master.Admin().Set(ctx, canary, "", time.Hour).Err())
	if s.Percent(30) {
		s.addNodeInLoss()
	}
	time.Sleep(s.Between(200*time.Millisecond, 600*time.Millisecond))

	writer := s.anyNodeWithL1()
	s.writeQuietKeys(writer, holds)
	s.Witness()
	when := workload.Pick(s.Dice, exitTimes)
	awaitClosed := func() {}
	if when == beforeCrash {
		awaitClosed = s.exitInLoss(writer, when)
	}

	s.Ledger.BeginLoss(copyBegan)
	written := s.Ledger.AcknowledgedWithin(copied, s.Now())
	master.Kill(s)
	s.Ledger.EndLoss()
	s.forgot = true
	if when == afterCrash {
		awaitClosed = s.exitInLoss(writer, when)
	}

	return func(successor *redistest.Server) {
		awaitClosed()
		s.redis.Settle(s)
		kept, err := successor.Admin().Exists(ctx, canary).Result()
		check(s.T, err)
		if kept > 0 {
			s.Fatal("Redis was meant to forget its last writes, and has not")
		}
		for _, scopes := range written {
			if slices.ContainsFunc(scopes, func(c ledger.Scope) bool { return c.Kind == ledger.Prefix || holds(s.redisKey(c)) }) {
				s.Tally.Add(workload.LostWrites, 1)
			}
		}
	}
}

// scopesOn returns those of the keys and tags that pass a test from holdings.
func (s stage) scopesOn(holds func(key string) bool, scopes []ledger.Scope) []ledger.Scope {
	return slices.DeleteFunc(scopes, func(scope ledger.Scope) bool { return !holds(s.redisKey(scope)) })
}

// holdings returns a test of whether a Redis key belongs to the master, as of now.
func (s stage) holdings(master *redistest.Server) func(key string) bool {
	if s.topology != redistest.Cluster {
		return func(string) bool { return true }
	}
	slots := master.Slots(s)
	return func(key string) bool { return slices.Contains(slots, s.redis.Slot(s, key)) }
}

// unusedKeyOn returns a new Redis key, outside the namespace, that passes the test.
// It is all hash tag, so a key that starts with it is in the same slot.
func (s stage) unusedKeyOn(holds func(key string) bool) string {
	for {
		if key := fmt.Sprintf("{other:%d}", s.otherKeys.Add(1)); holds(key) {
			return key
		}
	}
}
