package freshness

import (
	"errors"
	"testing"
)

func TestVerdicts(t *testing.T) {
	const key, bound = "item:1:2", 100
	var (
		onKey    = scope{keyScope, key}
		down     = errors.New("down")
		sameNode = read{node: 1, began: 21}
	)
	// The write runs on node 1 from 10 to 20.
	for name, c := range map[string]struct {
		born     moment
		scope    scope
		err      error
		replayed moment
		read     read
		want     rule
	}{
		"own write":                  {born: 9, scope: onKey, read: sameNode, want: readYourWrites},
		"own unconfirmed write":      {born: 9, scope: onKey, err: down, read: sameNode, want: readYourWrites},
		"read beside the write":      {born: 9, scope: onKey, read: read{node: 1, began: 19, direct: 19}},
		"value born beside it":       {born: 11, scope: onKey, read: sameNode},
		"Set that has not returned":  {born: never, scope: onKey, read: sameNode},
		"tag":                        {born: 9, scope: scope{tagScope, "red"}, read: sameNode, want: readYourWrites},
		"other tag":                  {born: 9, scope: scope{tagScope, key}, read: sameNode},
		"prefix":                     {born: 9, scope: scope{prefixScope, "item:1:"}, read: sameNode, want: readYourWrites},
		"other prefix":               {born: 9, scope: scope{prefixScope, "item:2:"}, read: sameNode},
		"Clear":                      {born: 9, scope: scope{prefixScope, ""}, read: sameNode, want: readYourWrites},
		"peer's L2":                  {born: 9, scope: onKey, read: read{began: 21, direct: 21}, want: noResurrection},
		"peer at the bound":          {born: 9, scope: onKey, read: read{began: 20 + bound}},
		"peer past the bound":        {born: 9, scope: onKey, read: read{began: 21 + bound}, want: boundedStaleness},
		"Sync begun after the write": {born: 9, scope: onKey, read: read{began: 30, synced: 21}, want: syncedStaleness},
		"Sync begun beside it":       {born: 9, scope: onKey, read: read{began: 30, synced: 19}},
		"peer during the outage":     {born: 9, scope: onKey, err: down, replayed: 900, read: read{began: 800, direct: 800}},
		"peer after the outage":      {born: 9, scope: onKey, err: down, replayed: 900, read: read{began: 901, direct: 901}, want: missedWrites},
	} {
		t.Run(name, func(t *testing.T) {
			now := moment(20)
			l := newLedger(func() moment { return now }, bound)
			v := version{key: key, tags: []string{"red"}, born: c.born}
			got := l.issue(v)
			l.issueAbsence(v)
			l.wrote(write{node: 1, scopes: []scope{c.scope}, err: c.err, began: 10}, true)
			if now = c.replayed; now > 0 {
				l.replayed()
			}
			c.read.key = key
			_, wrong := l.judge(c.read, got)
			wantRule(t, wrong, c.want)
			wantRule(t, l.judgeAbsence(c.read), c.want)
		})
	}
}

func TestInventedValuesAreWrong(t *testing.T) {
	l := newLedger(func() moment { return 1 }, 100)
	other, loser := l.issue(version{key: "other"}), l.issue(version{key: "k", born: never})
	l.offered(true, loser)
	for _, got := range []record{{}, {"k", 99}, other, loser} {
		_, wrong := l.judge(read{key: "k"}, got)
		wantRule(t, wrong, realValues)
	}
	wantRule(t, l.judgeAbsence(read{key: "k"}), realValues)
}

func wantRule(t *testing.T, got *violation, want rule) {
	t.Helper()
	if got == nil {
		got = &violation{}
	}
	if got.rule != want {
		t.Errorf("broken rule = %q, want %q\n%s", got.rule, want, got.detail)
	}
}
