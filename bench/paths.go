package main

import (
	"fmt"
	"slices"
)

func pathBenchmarks() []benchmark {
	l1Field := slices.Concat([]entrant{ristrettoFloor, otterFloor, taggedGorge, closureGorge}, peers)
	l2Field := slices.Concat([]entrant{rawFloor, plainGorge, taggedGorge}, peers)
	all := []benchmark{
		{"l1/one", race{
			title: "L1 hit, one goroutine", path: l1Hit, entrants: l1Field, calls: 200_000, charted: true, targets: l1Targets,
		}.run},
		{"l1/two", race{
			title: "L1 hit, two goroutines", path: l1Hit, entrants: l1Field, calls: 200_000, callers: 2, charted: true, targets: l1Targets,
		}.run},
		{"l2/one", race{
			title: "L2 hit, one caller", path: l2Hit, entrants: l2Field, calls: 2_000, charted: true,
			targets: func(s standings) []target { return append(tripTargets(s, 1), rawTargets(s, 1.6, 1.05)...) },
		}.run},
		{"l2/many", race{
			title: "L2 hits, 64 callers", path: l2Hit, entrants: l2Field, calls: 6_400, callers: 64, charted: true,
			targets: func(s standings) []target { return rawTargets(s, 0.7, 0.33) },
		}.run},
		{"miss/one", race{
			title: "Miss, one caller", path: miss, entrants: l2Field, calls: 1_000, charted: true,
			targets: func(s standings) []target { return append(tripTargets(s, 2), rawTargets(s, 1.8, 1.2)...) },
		}.run},
		{"set/one", race{
			title: "Set, one caller", path: set, entrants: []entrant{rawFloor, plainGorge, taggedGorge, redisCachePeer}, calls: 1_000,
		}.run},
	}
	batchField := []entrant{rawFloor, plainGorge, taggedGorge, sturdycPeer}
	for _, keys := range []int{100, 1_000} {
		hits := race{title: fmt.Sprintf("FetchMany of %s keys, all in L2", count(keys)), path: l2Hit, entrants: batchField, calls: 3_000 / keys, batch: keys}
		misses := hits
		misses.title, misses.path = fmt.Sprintf("FetchMany of %s keys, all missing", count(keys)), miss
		all = append(all, benchmark{fmt.Sprint("batch/l2-", keys), hits.run}, benchmark{fmt.Sprint("batch/miss-", keys), misses.run})
	}
	growthField := []entrant{
		taggedGorge,
		{name: "Gorge, ten times the keys", wire: wireGorge, tags: taggedGorge.tags, resident: 10},
		{name: "Gorge, twenty tags", wire: wireGorge, tags: names("tag", 20)},
		{name: "Gorge, 2 KB values", wire: wireGorge, tags: taggedGorge.tags, padding: 1_800},
	}
	return append(all,
		benchmark{"growth/l1", race{title: "Growth of an L1 hit", path: l1Hit, entrants: growthField, calls: 200_000}.run},
		benchmark{"growth/l2", race{title: "Growth of an L2 hit", path: l2Hit, entrants: growthField, calls: 1_000}.run},
		benchmark{"growth/miss", race{title: "Growth of a miss", path: miss, entrants: growthField, calls: 500}.run},
	)
}

func l1Targets(s standings) []target {
	best := slices.MinFunc(peers, func(a, b entrant) int { return int(s[a.name].nanos.median() - s[b.name].nanos.median()) })
	allocs := s[taggedGorge.name].allocs.median()
	return []target{
		// The count is of the whole process, so it includes the odd allocation of a beat.
		{claim: "No allocation", measured: fmt.Sprintf("%.2f", allocs), met: allocs < 0.005},
		atMost(1, ristrettoFloor.name, s.ratio(taggedGorge, ristrettoFloor)),
		atMost(0.5, "the best peer, "+best.name, s.ratio(taggedGorge, best)),
		atMost(1, otterFloor.name, s.ratio(taggedGorge, otterFloor)).asAim(),
	}
}

func rawTargets(s standings, least, aim float64) []target {
	ratio := s.ratio(plainGorge, rawFloor)
	return []target{atMost(least, rawFloor.name, ratio), atMost(aim, rawFloor.name, ratio).asAim()}
}

func tripTargets(s standings, want float64) []target {
	trips := func(n entrant, claim string) target {
		got := s[n.name].trips.median()
		return target{claim: claim, measured: fmt.Sprintf("%.2f", got), met: got < want+0.01} // beats count too
	}
	return []target{
		trips(plainGorge, fmt.Sprintf("Round trips: %g", want)),
		trips(taggedGorge, "No extra round trip for named tags").asAim(),
	}
}
