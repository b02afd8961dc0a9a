package ledger

import (
	"cmp"
	"testing"
)

func TestVerdicts(t *testing.T) {
	const key = "item:1:2"
	var (
		onKey    = Scope{Key, key}
		sameNode = Read{Node: 1, Began: 21}
	)
	// The write runs on node 1 from 10 to 20.
	for name, c := range map[string]struct {
		born     Moment
		scope    Scope
		outcome  Outcome
		replayed Moment
		read     Read
		want     Rule
	}{
		"own write":                  {born: 9, scope: onKey, read: sameNode, want: ReadYourWrites},
		"own unconfirmed write":      {born: 9, scope: onKey, outcome: Queued, read: sameNode, want: ReadYourWrites},
		"own undecided write":        {born: 9, scope: onKey, outcome: Undecided, replayed: 20, read: sameNode},
		"read beside the write":      {born: 9, scope: onKey, read: Read{Node: 1, Began: 19, Direct: 19}},
		"value born beside it":       {born: 11, scope: onKey, read: sameNode},
		"Set that has not returned":  {born: never, scope: onKey, read: sameNode},
		"tag":                        {born: 9, scope: Scope{Tag, "red"}, read: sameNode, want: ReadYourWrites},
		"other tag":                  {born: 9, scope: Scope{Tag, key}, read: sameNode},
		"prefix":                     {born: 9, scope: Scope{Prefix, "item:1:"}, read: sameNode, want: ReadYourWrites},
		"other prefix":               {born: 9, scope: Scope{Prefix, "item:2:"}, read: sameNode},
		"Clear":                      {born: 9, scope: Everything, read: sameNode, want: ReadYourWrites},
		"peer's L2":                  {born: 9, scope: onKey, read: Read{Began: 21, Direct: 21}, want: NoResurrection},
		"peer at the bound":          {born: 9, scope: onKey, read: Read{Began: 20 + bound}},
		"peer past the bound":        {born: 9, scope: onKey, read: Read{Began: 21 + bound}, want: BoundedStaleness},
		"Sync begun after the write": {born: 9, scope: onKey, read: Read{Began: 30, Synced: 21}, want: SyncedStaleness},
		"Sync begun beside it":       {born: 9, scope: onKey, read: Read{Began: 30, Synced: 19}},
		"peer during the outage":     {born: 9, scope: onKey, outcome: Queued, replayed: 900, read: Read{Began: 800, Direct: 800}},
		"peer after the outage":      {born: 9, scope: onKey, outcome: Queued, replayed: 900, read: Read{Began: 901, Direct: 901}, want: MissedWrites},
	} {
		t.Run(name, func(t *testing.T) {
			l := newRig()
			v := Origin{Key: key, Tags: []string{"red"}, Born: c.born}
			got := l.Issue(v)
			l.IssueAbsence(v)
			l.write("Delete", 10, 20, cmp.Or(c.outcome, Acknowledged), c.scope)
			if c.replayed > 0 {
				l.at(c.replayed).CaughtUp()
			}
			c.read.Key = key
			wantRule(t, l.Judge(c.read, got).Violation, c.want)
			wantRule(t, l.JudgeAbsence(c.read).Violation, c.want)
		})
	}
}

// In these tests an item is born at 1, a write runs from 10 to 20, and a page and a site are built at 15.
func TestVerdictsOnParts(t *testing.T) {
	const item, page, site = "a:item", "a:page", "a:site"
	for name, c := range map[string]struct {
		itemBorn Moment
		scopes   []Scope
		want     Rule
	}{
		"prefix":                {1, Prefix.Scopes("a:"), FreshParts},
		"all three keys":        {1, Key.Scopes(item, page, site), FreshParts},
		"a tag of each":         {1, Tag.Scopes("#"+item, "#"+page, "#"+site), FreshParts},
		"keys and a tag":        {1, append(Key.Scopes(page, site), Scope{Tag, "#" + item}), FreshParts},
		"not the item":          {1, Key.Scopes(page, site), ""},
		"not the page":          {1, Key.Scopes(item, site), ""},
		"not the site":          {1, Key.Scopes(item, page), ""},
		"item born beside them": {11, Prefix.Scopes("a:"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			l := newRig()
			got := l.Issue(Origin{Key: item, Tags: []string{"#" + item}, Born: c.itemBorn})
			for _, key := range []string{page, site} {
				o := Origin{Key: key, Tags: []string{"#" + key}, Born: 15}
				l.BuildOn(&o, got, 15)
				got = l.Issue(o)
			}
			l.write("Invalidate", 10, 20, Acknowledged, c.scopes...)
			wantRule(t, l.Judge(Read{Key: site, Began: 21, Direct: 21}, got).Violation, c.want)
		})
	}
}

func TestWhatIsBuiltFromAnOldPartStaysOnItsNode(t *testing.T) {
	l := newRig()
	item := l.Issue(Origin{Key: "item", Born: 1})
	l.write("Delete", 10, 20, Acknowledged, Scope{Key, "item"})
	o := Origin{Key: "page", Node: 2, Born: 30}
	l.BuildOn(&o, item, 30)
	page := l.Issue(o)

	wantRule(t, l.Judge(Read{Key: "page", Node: 2, Began: 40}, page).Violation, "")
	wantRule(t, l.Judge(Read{Key: "page", Node: 3, Began: 40}, page).Violation, NoResurrection)
}

func TestVerdictsOnLostWrites(t *testing.T) {
	// The write runs from 10 to 20, Redis crashes at 30, and repairs are due by 50.
	for name, c := range map[string]struct {
		method        string
		snapshot      Moment
		before, after Rule
	}{
		"in the snapshot": {"Delete", 25, ReadYourWrites, ReadYourWrites},
		"lost":            {"Delete", 15, "", LostWrites},
		"lost Add":        {"Add", 15, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			l := newRig()
			got := l.Issue(Origin{Key: "k", Born: 1})
			l.write(c.method, 10, 20, Acknowledged, Scope{Key, "k"})
			l.lose(c.snapshot, 30)
			wantRule(t, l.Judge(Read{Key: "k", Node: 1, Began: 40}, got).Violation, c.before)
			l.at(50).CaughtUp()
			wantRule(t, l.Judge(Read{Key: "k", Node: 1, Began: 51}, got).Violation, c.after)
		})
	}
}

func TestAReplayCanBeLostToo(t *testing.T) {
	l := newRig()
	got := l.Issue(Origin{Key: "k", Born: 1})
	l.write("Delete", 10, 20, Queued, Scope{Key, "k"})
	l.at(40).CaughtUp()
	l.lose(30, 50)
	wantRule(t, l.Judge(Read{Key: "k", Began: 60, Direct: 60}, got).Violation, "")
	l.at(70).CaughtUp()
	wantRule(t, l.Judge(Read{Key: "k", Began: 71, Direct: 71}, got).Violation, LostWrites)
}

func TestVerdictsAfterAnExit(t *testing.T) {
	// Node 1 writes from 10 to 20, and exits at 30.
	for name, c := range map[string]struct {
		outcome  Outcome
		replayed bool
		lostAt   Moment
		want     Rule
	}{
		"acknowledged":           {outcome: Acknowledged, want: NoResurrection},
		"replayed by Close":      {outcome: Queued, replayed: true, want: MissedWrites},
		"never replayed":         {outcome: Queued},
		"lost before the exit":   {outcome: Acknowledged, replayed: true, lostAt: 25},
		"lost after the exit":    {outcome: Acknowledged, replayed: true, lostAt: 35},
		"replayed and then lost": {outcome: Queued, replayed: true, lostAt: 35},
	} {
		t.Run(name, func(t *testing.T) {
			l := newRig()
			got := l.Issue(Origin{Key: "k", Born: 1})
			l.write("Delete", 10, 20, c.outcome, Scope{Key, "k"})
			if c.lostAt == 25 {
				l.lose(5, c.lostAt)
			}
			l.at(30).Exited(1, c.replayed)
			if c.lostAt == 35 {
				l.lose(5, c.lostAt)
			}
			l.at(50).CaughtUp()
			wantRule(t, l.Judge(Read{Key: "k", Began: 51, Direct: 51}, got).Violation, c.want)
		})
	}
}

func TestInventedValuesAreWrong(t *testing.T) {
	l := newRig()
	other := l.Issue(Origin{Key: "other"})
	add := l.Begin("Add", 1, Key.Scopes("k"))
	loser := l.Offer(add, "k", nil, never)
	l.End(add, Refused)
	for _, got := range []Record{{}, {"k", 99}, other, loser} {
		wantRule(t, l.Judge(Read{Key: "k"}, got).Violation, RealValues)
	}
	wantRule(t, l.JudgeAbsence(Read{Key: "k"}).Violation, RealValues)
}

func TestAReadIsDistinctOncePerNodeAndVersion(t *testing.T) {
	l := newRig()
	first, second := l.Issue(Origin{Key: "k"}), l.Issue(Origin{Key: "k"})
	for i, c := range []struct {
		node int
		got  Record
		want bool
	}{{0, first, true}, {0, first, false}, {1, first, true}, {0, second, true}, {1, first, false}} {
		if got := l.Judge(Read{Key: "k", Node: c.node}, c.got).Distinct; got != c.want {
			t.Errorf("read %d is distinct: %t", i, got)
		}
	}
}
