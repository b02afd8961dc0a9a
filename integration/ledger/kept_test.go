package ledger

import (
	"strings"
	"testing"
)

var onK = Scope{Key, "k"}

// set stores "k", tagged red, on node 1 from 100 to 110. It lasts until 1,100.
func (r *rig) set(outcome Outcome) {
	w := r.at(100).Begin("Set", 1, []Scope{onK})
	r.Offer(w, "k", []string{"red"}, 1000)
	r.at(110).End(w, outcome)
}

func (r *rig) wantLookups(t *testing.T, wantKept, wantViolations int) {
	t.Helper()
	kept, violations := r.JudgeLookups()
	if kept != wantKept || len(violations) != wantViolations {
		t.Errorf("got %d kept values and the violations %+v, want %d and %d", kept, violations, wantKept, wantViolations)
	}
	for _, wrong := range violations {
		wantRule(t, wrong, KeepsValues)
	}
}

func TestWhatExcusesAMissingValue(t *testing.T) {
	type step func(*rig)
	write := func(method string, began, returned Moment, outcome Outcome, scope Scope) step {
		return func(r *rig) { r.write(method, began, returned, outcome, scope) }
	}
	load := func(key string, born Moment, void bool) step {
		return func(r *rig) { r.at(150).Issue(Origin{Key: key, Born: born, Void: void}) }
	}
	drop := func(at Moment, scope Scope) step { return func(r *rig) { r.at(at).Dropped(scope) } }
	lateNews := func(since, heard Moment) step { return func(r *rig) { r.at(heard).DroppedSince(onK, since) } }
	catchUp := func(r *rig) { r.at(50).CaughtUp() }
	linger := func(node int, since Moment) step { return func(r *rig) { r.Linger(node, since) } }
	loss := func(r *rig) { r.lose(5, 30) }

	// The value is set from 100 to 110, and node 2 looks for it from 200 to 210.
	for name, c := range map[string]struct {
		before, after []step
		excused       bool
	}{
		"nothing":                      {},
		"a later Delete":               {after: []step{write("Delete", 120, 130, Acknowledged, onK)}, excused: true},
		"its tag":                      {after: []step{write("InvalidateTags", 120, 130, Acknowledged, Scope{Tag, "red"})}, excused: true},
		"another tag":                  {after: []step{write("InvalidateTags", 120, 130, Acknowledged, Scope{Tag, "blue"})}},
		"a Delete beside the Set":      {before: []step{write("Delete", 90, 101, Acknowledged, onK)}, excused: true},
		"a Delete beside the lookup":   {after: []step{write("Delete", 209, 220, Acknowledged, onK)}, excused: true},
		"a Delete after the lookup":    {after: []step{write("Delete", 211, 220, Acknowledged, onK)}},
		"an earlier Clear":             {before: []step{write("Clear", 10, 20, Acknowledged, Everything)}},
		"a Delete yet to be replayed":  {before: []step{write("Delete", 10, 20, Queued, onK)}, excused: true},
		"a Delete that was replayed":   {before: []step{write("Delete", 10, 20, Queued, onK), catchUp}},
		"an undecided Add":             {before: []step{write("Add", 10, 20, Undecided, onK)}},
		"an Add that lost":             {after: []step{write("Add", 120, 130, Refused, onK)}},
		"a Delete that lingers":        {before: []step{write("Delete", 10, 20, Acknowledged, onK), linger(1, 15)}, excused: true},
		"a later command lingers":      {before: []step{write("Delete", 10, 20, Acknowledged, onK), linger(1, 21)}},
		"another node's lingers":       {before: []step{write("Delete", 10, 20, Acknowledged, onK), linger(2, 15)}},
		"a later load":                 {after: []step{load("k", 120, false)}, excused: true},
		"an earlier load":              {after: []step{load("k", 90, false)}},
		"a load under Bypass":          {after: []step{load("k", 120, true)}},
		"a load of another key":        {after: []step{load("other", 120, false)}},
		"its eviction":                 {after: []step{drop(120, onK)}, excused: true},
		"the eviction of its tag":      {after: []step{drop(120, Scope{Tag, "red"})}, excused: true},
		"the eviction of another key":  {after: []step{drop(120, Scope{Key, "other"})}},
		"an eviction heard of late":    {after: []step{lateNews(120, 300)}, excused: true},
		"an eviction beside the Set":   {after: []step{lateNews(10, 120)}, excused: true},
		"an eviction before the Set":   {before: []step{lateNews(10, 90)}},
		"an eviction after the lookup": {after: []step{lateNews(211, 300)}},
		"a loss, and then an eviction": {before: []step{loss, lateNews(40, 50)}, excused: true},
		"an earlier empty restart":     {before: []step{drop(90, Everything)}},
		"a loss yet to be repaired":    {before: []step{loss}, excused: true},
		"a loss that was repaired":     {before: []step{loss, catchUp}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig()
			for _, take := range c.before {
				take(r)
			}
			r.set(Acknowledged)
			for _, take := range c.after {
				take(r)
			}
			r.at(210).LookedUp(Read{Key: "k", Node: 2, Began: 200}, false)
			r.LookedUp(Read{Key: "k", Node: 2, Began: 200, Direct: 200}, true)
			if c.excused {
				r.wantLookups(t, 0, 0)
			} else {
				r.wantLookups(t, 1, 1)
			}
		})
	}
}

func TestAValueMustStayOnlyFromItsAcknowledgementToItsEnd(t *testing.T) {
	for name, c := range map[string]struct {
		outcome      Outcome
		began, ended Moment
		violations   int
	}{
		"beside the Set": {Acknowledged, 109, 120, 0},
		"before its end": {Acknowledged, 1090, 1099, 1},
		"at its end":     {Acknowledged, 1090, 1100, 0},
		"unconfirmed":    {Queued, 200, 210, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig()
			r.set(c.outcome)
			r.at(c.ended).LookedUp(Read{Key: "k", Began: c.began}, false)
			r.wantLookups(t, 0, c.violations)
		})
	}
}

func TestAnAddMustNotWinOverAValue(t *testing.T) {
	r := newRig()
	r.set(Acknowledged)
	r.write("Add", 200, 210, Acknowledged, onK)
	r.wantLookups(t, 0, 1)
}

func TestOnlyANodeWithWritesToReplayMayDoubtRedis(t *testing.T) {
	r := newRig()
	r.set(Acknowledged)
	r.write("Delete", 120, 130, Queued, Scope{Key, "other"})
	r.at(210).LookedUp(Read{Key: "k", Node: 1, Began: 200}, false)
	r.wantLookups(t, 0, 0)
	r.LookedUp(Read{Key: "k", Node: 2, Began: 200}, false)
	r.wantLookups(t, 0, 1)
}

func TestAHistoryHasWhatConcernsItsKeyInOrder(t *testing.T) {
	const ms = 1e6
	r := newRig()
	r.write("Add", 0.5*ms, 0.6*ms, Undecided, onK)
	r.write("Clear", 0.7*ms, 0.8*ms, Acknowledged, Everything)
	r.at(1 * ms).Note("too early")
	w := r.at(2*ms).Begin("Set", 1, []Scope{onK})
	r.Offer(w, "k", []string{"red"}, never)
	r.at(3*ms).End(w, Acknowledged)
	r.write("Delete", 4*ms, 5*ms, Acknowledged, Scope{Key, "other"})
	r.at(7 * ms).Note("a fault")
	r.at(9*ms).LookedUp(Read{Method: "Get", Key: "k", Node: 2, Began: 8 * ms}, false)
	r.at(10 * ms).Note("too late")

	_, violations := r.JudgeLookups()
	got := r.Explain(violations[0], Event{6 * ms, "seen in Redis"})
	want := `node 2's Get of "k" at 0.008000s
		did not find version 1 of "k" [red], from node 1's Set at 0.003000s
		though nothing has removed it
		history of "k":
		0.000500s node 1's Add of [key "k"] begins
		0.000600s node 1's Add returns, undecided
		0.002000s node 1's Set of [key "k"] begins, with version 1 of "k" [red]
		0.003000s node 1's Set returns, acknowledged
		0.006000s seen in Redis
		0.007000s a fault`
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	if squeeze(got) != squeeze(want) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
