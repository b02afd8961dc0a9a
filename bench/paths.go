package main

import (
	"fmt"
	"slices"
)

var (
	l1Field = slices.Concat([]entrant{ristrettoFloor, otterFloor, taggedGorge, closureGorge}, peers)
	l2Field = slices.Concat([]entrant{rawFloor, plainGorge, taggedGorge}, peers)

	loneL1Hit = race{
		title: "L1 hit, one goroutine", path: l1Hit, entrants: l1Field, calls: 200_000, targets: l1Targets(1, 0.9),
	}
	twoL1Hits = race{
		title: "L1 hit, two goroutines", path: l1Hit, entrants: l1Field, calls: 200_000, callers: 2, targets: l1Targets(1.3, 1),
	}
	loneL2Hit = race{
		title: "L2 hit, one caller", path: l2Hit, entrants: l2Field, calls: 2_000, targets: loneL2Targets,
	}
	manyL2Hits = race{
		title: "L2 hits, 64 callers", path: l2Hit, entrants: l2Field, calls: 6_400, callers: 64, targets: manyL2Targets,
	}
	loneMiss = race{
		title: "Miss, one caller", path: miss, entrants: l2Field, calls: 1_000, targets: missTargets,
	}
	loneSet = race{
		title: "Set, one caller", path: set, entrants: []entrant{rawFloor, plainGorge, taggedGorge, redisCachePeer}, calls: 1_000, targets: setTargets,
	}
)

func batchOf(keys int, p path) race {
	where := "all in L2"
	if p == miss {
		where = "all missing"
	}
	return race{
		title: fmt.Sprintf("FetchMany of %s keys, %s", count(keys), where), path: p, calls: 3_000 / keys, batch: keys,
		entrants: []entrant{rawFloor, plainGorge, taggedGorge, sturdycPeer},
	}
}

func (c race) with(targets func(standings) []target) race {
	c.targets = targets
	return c
}

func pathBenchmarks() []benchmark {
	growthField := []entrant{
		taggedGorge,
		{name: "Gorge, ten times the keys", wire: wireGorge, tags: taggedGorge.tags, resident: 10},
		{name: "Gorge, twenty tags", wire: wireGorge, tags: names("tag", 20)},
		{name: "Gorge, 2 KB values", wire: wireGorge, tags: taggedGorge.tags, padding: 1_800},
	}
	return []benchmark{
		{"l1/one", 6, loneL1Hit.run},
		{"l1/two", 5, twoL1Hits.run},
		{"l1/loader", 2, loaderHit.run},
		{"l1/audit", 3, auditedHit.run},
		{"l2/one", 10, loneL2Hit.run},
		{"l2/many", 11, manyL2Hits.run},
		{"miss/one", 11, loneMiss.run},
		{"set/one", 7, loneSet.run},
		{"batch/l2-100", 4, batchOf(100, l2Hit).with(batchHitTargets).run},
		{"batch/miss-100", 6, batchOf(100, miss).with(batchMissTargets).run},
		{"growth/l1", 6, race{title: "Growth of an L1 hit", path: l1Hit, entrants: growthField, calls: 200_000}.run},
		{"growth/l2", 7, race{title: "Growth of an L2 hit", path: l2Hit, entrants: growthField, calls: 500}.run},
	}
}
