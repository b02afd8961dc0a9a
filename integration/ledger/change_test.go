package ledger

import "testing"

var keyK = []Scope{{Key, "k"}}

// stored returns a value that node 1 has set by moment 2, with the tag "t".
func (r *rig) stored() Record {
	w := r.at(1).Begin("Set", 1, keyK)
	value := r.Offer(w, "k", []string{"t"}, 1000)
	r.at(2).End(w, Acknowledged)
	return value
}

// change begins a Take or an Update that finds a value.
func (r *rig) change(method string, began Moment, found Record) *Write {
	w := r.at(began).Begin(method, 1, keyK)
	r.Found(w, found)
	return w
}

func (r *rig) endChange(w *Write, at Moment, outcome Outcome) *Violation {
	r.at(at).End(w, outcome)
	return r.JudgeChange(w)
}

func direct(at Moment) Read { return Read{Key: "k", Node: 2, Began: at, Direct: at} }

func TestAValueIsUsedUpOnce(t *testing.T) {
	for _, method := range []string{"Take", "Update"} {
		r := newRig()
		value := r.stored()
		first, second, third := r.change(method, 3, value), r.change(method, 4, value), r.change(method, 5, value)
		wantRule(t, r.endChange(first, 6, Acknowledged), "")
		wantRule(t, r.endChange(second, 7, Undecided), "")
		wantRule(t, r.endChange(third, 8, Acknowledged), UsedOnce)
	}
}

func TestAValueThatCameBackInALossMayBeUsedUpAgain(t *testing.T) {
	r := newRig()
	value := r.stored()
	wantRule(t, r.endChange(r.change("Take", 4, value), 5, Acknowledged), "")
	r.lose(3, 6)
	wantRule(t, r.endChange(r.change("Take", 7, value), 8, Acknowledged), "")
}

func TestAnUpdateIsAppliedOnce(t *testing.T) {
	r := newRig()
	old := r.stored()
	w := r.change("Update", 3, old)
	dropped := r.Derive(w)
	wantRule(t, r.Found(w, old), "")
	wantRule(t, r.Judge(direct(4), dropped).Violation, RealValues)
	wantRule(t, r.Found(w, r.Derive(w)), AppliedOnce)

	w = r.change("Update", 5, old)
	wantRule(t, r.Judge(direct(6), r.Derive(w)).Violation, "")
	wantRule(t, r.endChange(w, 7, Refused), AppliedOnce)
}

func TestAnUpdatedValueGoesWithTheOneThatItWasMadeOf(t *testing.T) {
	r := newRig()
	w := r.change("Update", 3, r.stored())
	updated := r.Derive(w)
	removal := r.at(4).Begin("InvalidateTags", 1, Tag.Scopes("t"))
	r.endChange(w, 5, Acknowledged)
	wantRule(t, r.Judge(direct(6), updated).Violation, "")
	wantRule(t, r.JudgePresence(direct(6)), "")
	r.at(7).End(removal, Acknowledged)
	wantRule(t, r.Judge(direct(8), updated).Violation, FreshParts)
	wantRule(t, r.JudgePresence(direct(8)), FreshParts)
}

func TestAnUpdatedValueStaysAndAMissRemovesNothing(t *testing.T) {
	r := newRig()
	w := r.change("Update", 3, r.stored())
	r.Derive(w)
	r.endChange(w, 4, Acknowledged)
	r.write("Take", 5, 6, Refused, keyK...)
	r.at(8).LookedUp(direct(7), false)
	r.at(1002).LookedUp(direct(1001), false) // it has expired with the value that it was made of
	if _, violations := r.JudgeLookups(); len(violations) != 1 {
		t.Fatalf("got %d violations, want 1", len(violations))
	}
}

func TestAMemoryOnlyValueStaysOnItsNode(t *testing.T) {
	r := newRig()
	value := r.Issue(Origin{Key: "k", Node: 1, MemoryOnly: true})
	wantRule(t, r.Judge(Read{Key: "k", Node: 1}, value).Violation, "")
	wantRule(t, r.Judge(Read{Key: "k", Node: 2}, value).Violation, RealValues)
}
