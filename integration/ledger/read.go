package ledger

import (
	"fmt"

	"github.com/gorgecache/gorge"
)

// A Read is one call's question about one key.
type Read struct {
	Method, Key string
	Node        int
	Began       Moment
	// Synced is when the newest Sync began, of those that had succeeded on the node.
	Synced Moment
	// Direct, if set, says that neither L1 nor a flight that began before it can have answered.
	Direct Moment
	// SecondShape is true for a view with another schema version.
	SecondShape bool
	// Source and Stale are what FetchResult said of its answer.
	Source gorge.Source
	Stale  bool
}

func (r Read) String() string {
	text := fmt.Sprintf("node %d's %s of %q at %s", r.Node, r.Method, r.Key, Format(r.Began))
	if r.SecondShape {
		text += ", in the second shape"
	}
	if r.Synced > 0 {
		text += fmt.Sprintf(" (last Sync at %s)", Format(r.Synced))
	}
	if r.Source != 0 {
		text += fmt.Sprintf(", from %v, stale: %t", r.Source, r.Stale)
	}
	return text
}

// A Rule is something that a run enforces.
type Rule string

// The rules that the ledger judges.
const (
	ReadYourWrites   Rule = "guarantee 1 (read your writes)"
	NoResurrection   Rule = "guarantee 2 (no resurrection)"
	BoundedStaleness Rule = "guarantee 3 (bounded staleness)"
	SyncedStaleness  Rule = "guarantee 3 (after Sync)"
	FreshParts       Rule = "guarantees 1 to 3 (built from a superseded part)"
	MissedWrites     Rule = "guarantee 5 (missed writes apply)"
	LostWrites       Rule = "guarantee 7 (lost writes are repaired)"
	RealValues       Rule = "only values given for the key"
	KeepsValues      Rule = "a stored value stays"
	UsedOnce         Rule = "a value is taken or updated once"
	AppliedOnce      Rule = "an Update is applied once"
)

// A Violation is a broken rule.
type Violation struct {
	Rule   Rule
	Detail string
	// Key, if set, is the one whose history between From and To explains the violation.
	Key      string
	From, To Moment
}

func (l *Ledger) violation(broken Rule, v *version, detail string) *Violation {
	return &Violation{Rule: broken, Detail: detail, Key: v.Key, From: v.began(), To: l.now()}
}
