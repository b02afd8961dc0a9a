package ledger

import "testing"

// A rig is a ledger whose clock the test sets.
type rig struct {
	*Ledger
	clock Moment
}

// bound is MaxStaleness.
const bound = 100

func newRig() *rig {
	r := &rig{}
	r.Ledger = New(func() Moment { return r.clock }, bound)
	return r
}

func (r *rig) at(m Moment) *Ledger {
	r.clock = m
	return r.Ledger
}

// write makes one on node 1.
func (r *rig) write(method string, began, returned Moment, outcome Outcome, scopes ...Scope) {
	w := r.at(began).Begin(method, 1, scopes)
	r.at(returned).End(w, outcome)
}

// lose takes Redis back to since.
func (r *rig) lose(since, at Moment) {
	r.at(at).BeginLoss(since)
	r.EndLoss()
}

func wantRule(t *testing.T, got *Violation, want Rule) {
	t.Helper()
	if got == nil {
		got = &Violation{}
	}
	if got.Rule != want {
		t.Errorf("broken rule = %q, want %q\n%s", got.Rule, want, got.Detail)
	}
}
