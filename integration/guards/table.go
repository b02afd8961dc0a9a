package main

const (
	l1        = "internal/l1/"
	l2        = "internal/l2/"
	lua       = "internal/l2/scripts/"
	messages  = "internal/invalidation/"
	transport = "internal/transport/"
)

var guards = []guard{
	// Tokens of keys.
	{"fill-ticket", lua + "fill.lua", "string.sub(header, 2, 15) ~= condition", "string.sub(header, 2, 9) ~= string.sub(condition, 1, 8)", "TestSlowLoadLosesToWrite/single/Set"},
	{"fill-lineage", lua + "fill.lua", "string.sub(header, 2, 15) ~= condition", "string.sub(header, 10, 15) ~= string.sub(condition, 9)", "TestSlowLoadLosesToTheLoadAfterADelete/single"},
	{"fill-leaves-token", lua + "fill.lua", "store(string.sub(header, 10, 15)", "store(string.sub(header, 26, 31)", "TestSetOutlivesALoadInside/single/stores"},
	{"fill-keeps-ttl", lua + "value.lua", "written ~= issued", "false", "TestSetOutlivesALoadInside/single/expires"},
	{"fill-refused", l2 + "lease.go", "op.Int() == refused", "false", "TestSlowLoadLosesBeforeTheMessageArrives/single/Delete"},
	{"release-leaves-token", lua + "release.lua", " and not ticketed", "", "TestSetOutlivesALoadInside/single/fails"},
	{"set-lineage", lua + "set.lua", "if same_lineage and", "if header and", "TestTimedOutSetLosesToLaterWrite/single/DeleteFetch"},
	{"set-ticket", lua + "set.lua", "number(condition, 9) > number(header, 10)", "true", "TestTimedOutSetLosesToLaterWrite/single/Set"},
	{"set-own-ticket", lua + "set.lua", "store(string.sub(condition, 9, 14)", "store(string.sub(header, 26, 31)", "TestTimedOutSetLandsInsideAnotherSet/single"},
	{"set-loser-publishes", lua + "set.lua", "if channel ~= ''", "if same_lineage and channel ~= ''", "TestSetThatLosesToEvictionStillPublishes/single"},
	{"ticket-order", lua + "ticket.lua", "math.max(number(header, 10), number(header, 26))", "number(header, 10)", "TestTimedOutSetLandsInsideAnotherSet/single"},
	{"add-revision", lua + "add.lua", "string.sub(header, 1, 25) ~= condition", "false", "TestAddLosesToAWriteInside/single"},
	{"discard-seen", lua + "discard.lua", "start == seen", "true", "TestDiscardOfADamagedEntrySparesItsSuccessor/single"},
	{"claim-again", l2 + "read.go", "true, claimAgain", "true, transport.Unchanged", "TestResentClaimDoesNotReviveItsToken/single/key"},
	{"tag-claim-again", l2 + "tags.go", "= claimAgain", "= transport.Unchanged", "TestResentClaimDoesNotReviveItsToken/single/tag"},
	{"ticket-again", l2 + "write.go", "= ticketAgain", "= transport.Unchanged", "TestResentClaimDoesNotReviveItsToken/single/ticket"},
	{"no-client-retry", transport + "op.go", "NoRetry() bool { return true }", "NoRetry() bool { return false }", "TestResentClaimDoesNotReviveItsToken/single/key"},

	// Tokens of tags.
	{"named-tag-token", l2 + "tags.go", "known.Tokens[at] == r.Value.Tags.Tokens[i]", "at+i >= 0", "TestLateCallerDoesNotJoinASupersededLoad/single/InvalidateTags"},
	{"stored-tag-token", l2 + "tags.go", "op.Text() != tags.Tokens[i]", `op.Text() == "" && i >= 0`, "TestEvictedTagRevivesNothing/single"},
	{"cluster-tag-reread", l2 + "tags.go", "named && !s.redis.Clustered()", "named", "TestEntryNewerThanTheTagThatWasRead"},
	{"fill-tags-hold", l2 + "lease.go", "!tagsHold || ", "", "TestSlowLoadLosesBeforeTheMessageArrives/single/InvalidateTags"},
	{"tag-only-grows", l2 + "tags.go", `millis(life+tagMargin), "gt"`, "millis(life+tagMargin)", "TestTagOutlivesItsLongestEntry/single"},
	{"tag-persists", l2 + "tags.go", `"persist"`, `"exists"`, "TestTagOfAnEntryWithoutExpiry/single"},
	{"added-tag-sync", "fill.go", "r.listener.Sync(ctx) != nil", "false", "TestSlowLoadLosesToATagThatItAdds/single"},
	{"added-tag-stamp", "fill.go", "r.memory.TagsSuperseded(added, h.stamp)", "false", "TestSlowLoadLosesToATagThatItAdds/single"},
	{"added-tag-seen", "fill.go", "seen != tokens.Tokens[i]", `seen == "" && i < 0`, "TestLoadThatReadAnEntryUnderAnOldTagIsNotStored/single"},
	{"tag-extended", l2 + "write.go", "cmp.Or(op.Err, err)", "cmp.Or(op.Err, err); op.Err = nil", "TestWriteWhoseTagWasNotExtendedIsUnconfirmed/single"},
	{"early-tag-publish", l2 + "invalidate.go", "early = s.publish(ctx, attempt, change)", "early = nil", "TestAddedTagInTheMiddleOfItsInvalidation/cluster/peer"},

	// Stamps and history.
	{"apply-before-send", "write.go", "n.apply(change)\n\tif n.store == nil", "if n.store == nil", "TestAddedTagInTheMiddleOfItsInvalidation/single/self"},
	{"apply-after-send", "write.go", "n.apply(change)\n\tn.settle(", "n.settle(", "TestReadBesideOwnDelete/single"},
	{"key-history", l1 + "l1.go", "!s.history.since(e.hash, e.Stamp)", "true", "TestHeldReplyIsNotKept/single/Set"},
	{"prefix-history", l1 + "l1.go", "!c.prefixes.since(e.Key, e.Stamp)", "true", "TestHeldReplyIsNotKept/single/DeletePrefix"},
	{"tag-history", l1 + "tags.go", "s.history.since(hash, stamp)", "false", "TestHeldReplyIsNotKept/single/InvalidateTags"},
	{"tag-cell", l1 + "tags.go", "cell.dead.Store(true)", "", "TestInvalidatedAbsence/single"},
	{"epoch", l1 + "stamp.go", "e.Stamp.Clock < c.floor.Load()", "false", "TestHeldReplyIsNotKept/single/Clear"},
	{"history-overflow", l1 + "history.go", "if h.forgotten > stamp.Clock", "if false", "TestLoadOlderThanTheHistory/keys"},
	{"prefix-history-overflow", l1 + "history.go", "return h.forgotten > stamp.Clock", "return false", "TestLoadOlderThanTheHistory/prefixes"},
	{"ttl-from-the-question", "record.go", "deadline(stamp.Time, reading.Remaining)", "deadline(c.memory.Now(), reading.Remaining)", "TestSlowReplyDoesNotExtendTheTTL/single"},

	// Flights.
	{"join-valid", "flight.go", "!r.memory.Valid(s.key, f.read.tags, f.stamp)", "false", "TestLateCallerDoesNotJoinASupersededLoad/single/Delete"},
	{"join-prefix", l1 + "stamp.go", "c.prefixes.since(key, stamp)", "false", "TestLateCallerDoesNotJoinASupersededLoad/single/DeletePrefix"},
	{"join-epoch", l1 + "stamp.go", "return stamp.Clock < c.floor.Load()", "return false", "TestLateCallerDoesNotJoinASupersededLoad/single/Clear"},
	{"join-added-tags", "flight.go", "!r.memory.TagsSuperseded(got.record.Tags, got.record.Stamp)", "true", "TestLateCallerDoesNotJoinASupersededLoad/single/AddTags"},
	{"join-timed-out", "flight.go", ">= f.read.cfg.loadTimeout", "< 0", "TestLoadTimeoutFreesTheKey/single/self"},
	{"depart-rechecks-l1", "flight.go", "r.isHit(known, now)", "now < 0", "TestValueArrivesBetweenMissAndFlight"},
	{"load-outlives-caller", "read.go", "ctx := context.WithoutCancel(r.values)", "ctx := r.values", "TestCallersLeaveWithoutStoppingTheLoad/single"},
	{"look-again", "read.go", "if ctx.Err() == nil {", "if true {", "TestFirstCallerLeavesDuringItsLookup/single"},
	{"nested-skips-l1", "fetch.go", "(outer == nil || n.store == nil)", "true", "TestNestedReadSeesPastDelayedMessages/single/L1"},
	{"nested-skips-flights", "flight.go", "f.number <= outer.ahead", "false", "TestNestedReadSeesPastDelayedMessages/single/flight"},
	{"nested-same-key", "flight.go", "outer.covers(r.Node, s.key)", "false", "TestNestedReadOfTheSameKeyRunsItsOwnLoader/single"},

	// Leases.
	{"lease-exclusive", lua + "lease.lua", "present ~= holder and lasts", "false", "TestWaiterIsWokenHoweverTheLoadEnds/single/stores"},
	{"lease-revision", lua + "lease.lua", "string.sub(header, 1, 25) ~= revision", "false", "TestValueArrivesBetweenMissAndLease/single"},
	{"lease-marks-waiter", lua + "lease.lua", "string.byte(header, 46) == 0", "false", "TestWaiterIsWokenHoweverTheLoadEnds/single/stores"},
	{"lease-renewal", "load.go", "r.store.Renew(ctx, keys,", "r.store.Renew(ctx, nil,", "TestCrowdSharesOneSlowLoad/single"},
	{"tag-renewal", l2 + "lease.go", "s.appendKeeps(ops, tags, ttl)", "ops", "TestSlowLoadKeepsItsTagsAlive/single"},
	{"renew-own-lease", lua + "renew.lua", "string.sub(header, 32, 39) == holder", "true", "TestFormerHolderCannotRenewTheLease/single"},
	{"release-own-lease", lua + "release.lua", "string.sub(header, 32, 39) ~= holder", "false", "TestFormerHolderCannotReleaseTheLease/single"},
	{"release-on-failure", "load.go", "r.release(flights, false)", "", "TestWaiterIsWokenHoweverTheLoadEnds/single/fails"},
	{"release-on-decline", "fill.go", "r.release(declined, true)", "", "TestWaiterIsWokenHoweverTheLoadEnds/single/declines"},
	{"release-on-timeout", "load.go", "r.store.Release(ctx, keys, r.holder, false)", "", "TestLoadTimeoutFreesTheKey/single/peer"},
	{"release-abandoned", l2 + "abandoned.go", "mayHaveRun(err) && !left", "false && left", "TestLeaseTakenWithoutAnAnswerIsFreed/single"},
	{"free-unanswered-lock", l2 + "abandoned.go", "!f.unanswered", "true", "TestLockTakenAfterItsCallerLeftIsFreed/single"},
	{"cluster-wake", l2 + "store.go", "op.Int() == mustWake", "op.Int() < 0", "TestWaiterIsWokenHoweverTheLoadEnds/cluster/stores"},
	{"write-wakes", "peers.go", "n.leaseWaiters.Wake(change.Names...) //", "//", "TestWriteWakesAWaiter/single"},

	// Messages and beats.
	{"flush-on-resubscribe", messages + "listener.go", "s.cfg.Sink.Gap()\n\ts.subscribed", "s.subscribed", "TestCutSubscription/single"},
	{"flush-on-damage", messages + "listener.go", "s.cfg.Sink.Gap()\n\t\tif !warned", "if !warned", "TestDamagedMessageEmptiesL1/single"},
	{"staleness-of-hits", l1 + "l1.go", "!c.vouched(e.Stamp, beat, now)", "beat < 0", "TestSilentSubscription/single"},
	{"staleness-of-flights", l1 + "stamp.go", "c.vouched(stamp, c.Beat(), c.Now())", "true", "TestSilentSubscription/single"},
	{"beat-sending-time", messages + "beat.go", "Echo(b.sent,", "Echo(s.cfg.Sink.Now(),", "TestLateEchoesDoNotStretchTheBound/single"},
	{"beat-needs-echo", messages + "beat.go", "s.advance(number, replied)", "s.advance(number, replied|echoed)", "TestSilentSubscription/single"},
	{"beat-heard", messages + "beat.go", "case !heard:", "case !heard && false:", "TestSubscriptionOnAReplicaIsReplaced/single"},
	{"beat-writes", lua + "drop.lua", "if redis.call('DEL', unpack(KEYS))", "if not string.find(KEYS[1], ':g#') and redis.call('DEL', unpack(KEYS))", "TestServerThatRefusesWritesVouchesForNothing/single"},
	{"watchdog", messages + "beat.go", "s.end(errSilent)", "", "TestStrandedSubscriptionIsReplaced/single"},
	{"sync-new-beat", messages + "listener.go", "l.sent+1", "l.sent", "TestSyncDoesNotSettleForAnEarlierBeat/single"},
	{"channel-per-database", l2 + "keys.go", "strconv.Itoa(db)", `"0"`, "TestDatabasesDoNotCollide"},

	// Unconfirmed writes.
	{"enqueue", "write.go", "n.enqueue(unconfirmed, failure.Err)", "", "TestL2IsNotTrustedForARefusedWrite/single/Delete"},
	{"distrust-queued", "replay.go", "!t.node.queue.Covers(key, tags)", "true", "TestL2IsNotTrustedForARefusedWrite/single/Delete"},
	{"distrust-before-fetch", "read.go", "trust.holds(f.key(), r.tags)", "true", "TestQueuedKeyIsNotAskedOfRedis"},
	{"distrust-fetched-tags", "read.go", "!trust.holds(found.Key, found.Tags)", "false", "TestL2IsNotTrustedForARefusedWrite/single/InvalidateTags"},
	{"distrust-got-tags", "fetch.go", "!trust.holds(key, r.Tags)", "false", "TestL2IsNotTrustedForARefusedWrite/single/InvalidateTags"},
	{"distrust-prefixes", messages + "queue.go", "strings.HasPrefix(key, prefix)", `prefix == ""`, "TestL2IsNotTrustedForARefusedWrite/single/DeletePrefix"},
	{"distrust-all", messages + "queue.go", "len(q.names[All]) > 0", "false", "TestL2IsNotTrustedForARefusedWrite/single/Clear"},
	{"distrust-replayed", "replay.go", "!t.node.memory.Superseded(key, tags, t.stamp)", "true", "TestReplayOvertakesARead/single"},
	{"apply-on-replay", "replay.go", "n.apply(change)", "", "TestReplayOvertakesARead/single"},
	{"settle-only-earlier", messages + "queue.go", "names[name].at <= began", "true", "TestEarlierWriteDoesNotSettleALaterOne/Delete"},
	{"clear-settles-only-earlier", messages + "queue.go", "return w.at <= began", "return true", "TestEarlierWriteDoesNotSettleALaterOne/Clear"},
	{"overflow-clears", messages + "queue.go", `q.names[All] = map[string]queued{"": {at: now}}`, "", "TestQueueMergesRepeatsAndOverflowsIntoClear/single"},
	{"replay-at-close", "gorge.go", "err = n.replayAtClose()", "", "TestCloseReplays/single"},
	{"close-waits-for-writes", "gorge.go", "n.tasks.Close(n.opts.redisTimeout)", "n.tasks.Close(0)", "TestCloseWaitsForAWriteAndReplaysIt"},
	{"close-cancels-writes", "write.go", "context.AfterFunc(n.life, cancel)", "context.AfterFunc(ctx, cancel)", "TestCloseReplaysAWriteThatItCutShort/single"},
	{"resend-unconfirmed", "replay.go", "_ = n.resend(", "// n.resend(", "TestMissedWriteReachesAMasterWithoutReplicas/single/Delete"},
	{"resend-once", messages + "queue.go", "!w.removed", "w.at > 0", "TestDeletionWithoutItsMessageIsSentOnce/single"},
	{"doomed-scan", l2 + "scan.go", "early != nil && mode != First", "false", "TestReplayDoesNotWipeAPrefixWhileASlotMigrates/cluster"},
	{"rejected-set-invalidates", "set.go", "if len(rejected) > 0", "if false", "TestSetThatCannotStoreStillInvalidates/single"},
	{"wait-for-replicas", transport + "exchange.go", "n < int64(t.cfg.Replicas)", "false", "TestWriteReplicas/single"},

	// Topologies.
	{"lookup-writes", l2 + "read.go", `command("getex", key)`, `command("get", key)`, "TestServerThatRefusesWritesVouchesForNothing/single"},
	{"pinned-publish", l2 + "store.go", "mode|transport.Pinned", "mode", "TestNoWriteIsAcknowledgedUnheardDuringMigration/cluster"},
	{"warn-peers", "write.go", "n.store.Warn(ctx, unconfirmed)", "", "TestDeadShardLeavesTheOthersServing/cluster"},
	{"flush-on-failover", "peers.go", "s.n.link.RetireMasters()", "s.n.link.RetireMasters() && false", "TestDeposedMastersValuesLeaveL1/cluster"},

	// Scans, Add, counters and locks.
	{"scan-same-role", l2 + "scan.go", "!slices.Equal(role, sc.role)", "false", "features.TestKeyThatMovesBehindTheScanIsNotMissed"},
	{"scan-no-migration", l2 + "scan.go", "return errSlotsMoved //", "continue //", "features.TestKeyThatMovesBehindTheScanIsNotMissed"},
	{"scan-of-a-master", l2 + "scan.go", `"del", sc.names.guards`, `"exists", sc.names.guards`, "features.TestScanOfAServerThatTakesNoWritesIsUnconfirmed"},
	{"add-sent-once", l2 + "write.go", "op.Again = nil", "", "features.TestAddWhoseReplyIsLostClaimsNeitherOutcome/single"},
	{"add-queues-no-delete", "add.go", "invalidation.Unannounced", "invalidation.Keys", "features.TestFailedAddLeavesARivalsValueAlone/single"},
	{"count-sent-once", l2 + "coordinate.go", "op.Again = nil // it would count", "//", "features.TestLostReplyNeverCountsTwice/single"},
	{"unlock-sent-once", l2 + "coordinate.go", "op.Again = nil // a second run", "//", "features.TestLostReplyDoesNotTurnALockAgainstItsHolder/single"},
	{"lock-holder", lua + "lock.lua", "local ours = value and", "local ours = value and (action == 'unlock' or action == 'extend') or value and", "features.TestLateHolderCannotTouchTheNext/single"},

	// Refresh and stand-ins.
	{"stand-in-from-l2", "swr.go", "c.memory.Valid(r.Key, r.Tags, r.Stamp)", "true", "TestValueInvalidatedDuringTheLoadDoesNotStandIn/single"},
	{"stand-in-window", "swr.go", "c.memory.Now() < r.expires+c.cfg.staleIfError", "true", "TestStandInHasALimit/single"},
	{"stand-in-from-l1", "swr.go", "present == r", "present == r || true", "TestStandInObeysMaxStaleness/single"},
	{"redis-overrules-stand-in", "read.go", "f.offer(found, SourceL2, tokens)", "if found != nil { f.offer(found, SourceL2, tokens) }", "TestRedisOverrulesAStandInFromL1/single"},
	{"decline-discards-l2", "fill.go", "r.release(declined, true)", "r.release(declined, false)", "TestValueThatTheSourceHasReplacedDoesNotStandIn/single"},
	{"decline-discards-l1", "fill.go", "r.memory.Drop(f.key(), h.stamp)", "", "TestValueThatTheSourceHasReplacedDoesNotStandIn/single"},
	{"refresh-looks-in-l2", "read.go", "!r.due(found, trust.stamp.Time)", "false", "TestRefreshFindsWhatAPeerHasLoaded/single"},
	{"one-refresh", "swr.go", "refresh: true}] != nil", "refresh: true}] != nil && false", "TestFailedRefreshKeepsTheValueAndBacksOff/single"},
}
