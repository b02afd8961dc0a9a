package main

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// judgeServer reads HELLO. Every Valkey has what Redis 7 has.
func judgeServer(greeting map[string]string) finding {
	if greeting["server"] == "valkey" {
		return passed("version", "Valkey "+greeting["version"])
	}
	return judgeVersion(greeting["version"])
}

func judgeVersion(version string) finding {
	first, _, _ := strings.Cut(version, ".")
	if major, err := strconv.Atoi(first); err != nil || major < 7 {
		return fault("version", "Gorge needs Redis 7 or later, and this is "+cmp.Or(version, "older than 6.2, or a proxy"),
			"upgrade Redis, or choose a managed tier with Redis 7 or Valkey, and connect straight to it")
	}
	return passed("version", "Redis "+version)
}

func checkEviction(ctx context.Context, master *server) finding {
	memory, err := master.info(ctx, "memory")
	if err != nil {
		return unanswered("eviction", "info", err)
	}
	return judgeEviction(memory)
}

// judgeEviction has one fault only, because an eviction costs a miss and never brings back an old value.
func judgeEviction(memory map[string]string) finding {
	const usePolicy = "set maxmemory-policy to allkeys-lru or allkeys-lfu" + whereToSet
	if memory["maxmemory"] == "" || memory["maxmemory_policy"] == "" {
		return withheld("eviction", "INFO does not give maxmemory and its policy")
	}
	limit, policy := number(memory["maxmemory"]), memory["maxmemory_policy"]
	used := number(memory["used_memory"]) - number(memory["mem_not_counted_for_evict"])
	switch {
	case limit == 0:
		return warning("eviction", "maxmemory is not set, so Redis grows until the system runs out", "set maxmemory, and "+usePolicy)
	case policy == "noeviction" && used >= limit-limit/100:
		return fault("eviction", "Redis is full, and under noeviction it stores nothing more", "raise maxmemory, or "+usePolicy)
	case policy == "noeviction":
		return warning("eviction", "under noeviction a full Redis stores nothing more", usePolicy+", unless locks and counters must never be evicted")
	case policy == "volatile-ttl":
		return warning("eviction", "volatile-ttl evicts leases and locks first", usePolicy)
	case strings.HasSuffix(policy, "-random"):
		return warning("eviction", policy+" evicts busy tags, and with each all its entries", usePolicy)
	case strings.HasPrefix(policy, "volatile-"):
		return warning("eviction", policy+" never evicts NoExpiration entries or their tags, which can fill Redis", usePolicy)
	}
	return passed("eviction", fmt.Sprintf("%s, with maxmemory %s", policy, memory["maxmemory_human"]))
}

func checkPersistence(ctx context.Context, master *server) finding {
	persistence, err := master.info(ctx, "persistence")
	if err != nil {
		return unanswered("persistence", "info", err)
	}
	return judgePersistence(persistence, master.snapshotsOff(ctx))
}

// snapshotsOff reports false also if the server does not say, since snapshots are Redis's default.
func (s *server) snapshotsOff(ctx context.Context) bool {
	reply, err := s.do(ctx, "config", "get", "save").Result()
	schedule, told := fieldsOf(reply)["save"]
	return err == nil && told && schedule == ""
}

func judgePersistence(persistence map[string]string, snapshotsOff bool) finding {
	hasSnapshot := number(persistence["rdb_saves"]) > 0 || number(persistence["rdb_last_load_keys_loaded"]) > 0
	switch {
	case persistence["aof_enabled"] == "":
		return withheld("persistence", "INFO does not say whether there is an append-only file")
	case persistence["aof_enabled"] == "1":
		return passed("persistence", "an append-only file keeps writes across a restart")
	case snapshotsOff && !hasSnapshot:
		return passed("persistence", "no snapshots: Redis restarts empty, which brings nothing back")
	}
	return warning("persistence",
		"no append-only file, so a restart from a snapshot brings back what was revoked since; running nodes repair only what they remember",
		"set appendonly to yes, or turn snapshots off and remove the last one"+whereToSet)
}

func (s *session) checkReplication(ctx context.Context, master *server, role string) finding {
	if role != "master" && role != "" {
		return fault("replication", "this server is a replica", remedyReplica)
	}
	replication, err := master.info(ctx, "replication")
	if err != nil {
		return unanswered("replication", "info", err)
	}
	if replication["connected_slaves"] == "" {
		return withheld("replication", "INFO does not list the replicas")
	}
	scheme, _, _ := strings.Cut(s.address(), ":")
	return judgeReplication(replication, s.replicas, strings.HasSuffix(scheme, "+sentinel"), s.clustered())
}

var onlineReplica = regexp.MustCompile(`state=online,.*lag=(\d+)`)

func judgeReplication(replication map[string]string, wanted int, sentinel, cluster bool) finding {
	// A replica reports every second, and Redis by default stops counting on one after ten.
	const maxLagSeconds = 10
	connected, current := int(number(replication["connected_slaves"])), 0
	for i := range connected {
		if match := onlineReplica.FindStringSubmatch(replication["slave"+strconv.Itoa(i)]); match != nil && number(match[1]) <= maxLagSeconds {
			current++
		}
	}
	_, fenced := replication["min_slaves_good_slaves"] // present only under min-replicas-to-write
	summary := "a master with " + count(current, "replica") + " in step"
	switch {
	case current < wanted:
		return fault("replication", fmt.Sprintf("%s, and writes wait for %d", summary, wanted), "bring the replicas back, or lower WithWriteReplicas")
	case current < connected:
		return warning("replication", fmt.Sprintf("%s and %d syncing or behind; a failover may bring old values back", summary, connected-current),
			"see the replicas' logs and links; WithWriteReplicas makes writes wait for them")
	case current == 0 && (sentinel || cluster):
		return warning("replication", "this master has no replica to fail over to", "add a replica, or bring it back")
	case sentinel && !fenced:
		return warning("replication", summary+"; cut off from the Sentinels, it would go on taking writes that are then lost",
			"set min-replicas-to-write 1 on the master and its replicas"+whereToSet)
	case current == 0:
		return passed("replication", "a master without replicas")
	}
	return passed("replication", summary)
}

func checkSlots(ctx context.Context, master *server) finding {
	nodes, err := master.do(ctx, "cluster", "nodes").Text()
	if refused(err) {
		return skipped("slots", "this user may not run CLUSTER NODES", "mend the permissions first")
	}
	if err != nil {
		return failed("slots", err)
	}
	return judgeSlots(nodes)
}

// judgeSlots reads CLUSTER NODES. A server lists only the migrations that it takes part in.
func judgeSlots(nodes string) finding {
	const allSlots = 16_384
	var served int64
	var moving []string
	for line := range strings.Lines(nodes) {
		// id, address, flags, master, ping, pong, epoch, link, slots...
		fields := strings.Fields(line)
		if len(fields) < 8 || strings.Contains(fields[2], "fail") {
			continue
		}
		for _, span := range fields[8:] {
			from, to, _ := strings.Cut(span, "-")
			if slot, open := strings.CutPrefix(from, "["); open {
				moving = append(moving, slot)
			} else {
				served += number(cmp.Or(to, from)) - number(from) + 1
			}
		}
	}
	switch {
	case served < allSlots:
		return fault("slots", count(int(allSlots-served), "slot")+" without a live master", remedyClusterDown)
	case len(moving) > 0:
		return fault("slots", "slot "+strings.Join(moving, ", ")+" is migrating; until that ends no DeletePrefix or Clear is confirmed", remedyMigration)
	}
	return passed("slots", "all have a master, and none is migrating")
}

// number reads a field that Redis may leave out, which then counts as 0.
func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}
