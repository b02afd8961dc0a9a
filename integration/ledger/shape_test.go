package ledger

import "testing"

func TestAReadMayReturnOnlyItsOwnShape(t *testing.T) {
	r := newRig()
	first, second := Read{Key: "k"}, Read{Key: "k", SecondShape: true}
	value := r.Issue(Origin{Key: "k", SecondShape: true})
	r.IssueAbsence(Origin{Key: "k", SecondShape: true})
	wantRule(t, r.Judge(second, value).Violation, "")
	wantRule(t, r.JudgeAbsence(second).Violation, "")
	wantRule(t, r.Judge(first, value).Violation, RealValues)
	wantRule(t, r.JudgeAbsence(first).Violation, RealValues)
	wantRule(t, r.JudgePresence(first), RealValues)
}

func TestAStoredValueMustBeFoundInItsOwnShape(t *testing.T) {
	r := newRig()
	w := r.at(100).Begin("Set", 1, []Scope{onK})
	r.OfferInSecondShape(w, "k", nil, 1000)
	r.at(110).End(w, Acknowledged)

	r.at(210).LookedUp(Read{Key: "k", Node: 2, Began: 200}, false)
	r.wantLookups(t, 0, 0)
	r.LookedUp(Read{Key: "k", Node: 2, Began: 200, SecondShape: true}, false)
	r.wantLookups(t, 0, 1)
}
