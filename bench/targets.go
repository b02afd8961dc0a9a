package main

import (
	"cmp"
	"fmt"
	"slices"
)

func requiredAndAim(required, aim float64, base string, ratio series) []target {
	return []target{atMost(required, base, ratio), atMost(aim, base, ratio).asAim()}
}

func l1Targets(toOtter, aimToOtter float64) func(standings) []target {
	return func(s standings) []target {
		best := s.bestPeer()
		return append([]target{
			s.noAllocation(taggedGorge),
			atMost(1, ristrettoFloor.name, s.ratio(taggedGorge, ristrettoFloor)),
			atMost(0.5, "the best peer, "+best.name, s.ratio(taggedGorge, best)),
		}, requiredAndAim(toOtter, aimToOtter, otterFloor.name, s.ratio(taggedGorge, otterFloor))...)
	}
}

func (s standings) noAllocation(n entrant) target {
	allocs := s[n.name].allocs.median()
	// The count is of the whole process, so it includes the odd allocation of a beat.
	return target{claim: "No allocation", measured: fmt.Sprintf("%.2f", allocs), met: allocs < 0.005}
}

// backgroundTargets hold the background store to a ratio to the raw client, and aim to be ahead of sturdyc.
func backgroundTargets(toRaw float64) func(standings) []target {
	return func(s standings) []target {
		return []target{
			atMost(toRaw, rawFloor.name, s.ratio(backgroundGorge, rawFloor)).of(backgroundGorge.name),
			below(sturdycPeer.name, s.ratio(backgroundGorge, sturdycPeer)).of(backgroundGorge.name).asAim(),
		}
	}
}

func loneL2Targets(s standings) []target {
	return append(s.tripTargets(1), s.rawTargets(1.35, 1.1)...)
}

func manyL2Targets(s standings) []target {
	best := s.bestPeer()
	return append(s.rawTargets(0.45, 0.33), below("the best peer, "+best.name, s.ratio(taggedGorge, best)).of(taggedGorge.name))
}

func missTargets(s standings) []target {
	return append(s.tripTargets(2), s.rawTargets(1.5, 1.2)...)
}

func setTargets(s standings) []target {
	return append(s.rawTargets(2.6, 1.5), s.trips(plainGorge, 1).asAim())
}

func batchHitTargets(s standings) []target {
	return append(s.rawTargets(1.7, 1.2), below(sturdycPeer.name, s.ratio(plainGorge, sturdycPeer)))
}

func batchMissTargets(s standings) []target { return s.rawTargets(2.6, 1.9) }

func (s standings) bestPeer() entrant {
	return slices.MinFunc(peers, func(a, b entrant) int { return cmp.Compare(s[a.name].nanos.median(), s[b.name].nanos.median()) })
}

func (s standings) rawTargets(required, aim float64) []target {
	return requiredAndAim(required, aim, rawFloor.name, s.ratio(plainGorge, rawFloor))
}

func (s standings) tripTargets(want float64) []target {
	return []target{s.trips(plainGorge, want), s.trips(taggedGorge, want).of(taggedGorge.name).asAim()}
}

func (s standings) trips(n entrant, want float64) target {
	const beats = 0.01
	got := s[n.name].trips.median()
	return target{claim: fmt.Sprintf("Round trips: %g", want), measured: fmt.Sprintf("%.2f", got), met: got < want+beats}
}
