package promises

import (
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/dbtest"
)

// rows lists each kind of row, and the keys that it removes. Each key is also its entry's tag.
var rows = []struct{ command, keys string }{
	{"commit key=K:key", "K:key"},
	{"commit tag=K:tagged", "K:tagged"},
	{"commit prefix=K:p:", "K:p:1"},
	{"commit key=K:é%41", "K:é%41"},
	{"commit key=K:listed tag=K:listed=50% prefix=K:listed+", "K:listed K:listed=50% K:listed+1"},
	{"commit-statement key=K:stated tag=K:stated-tagged prefix=K:stated:", "K:stated K:stated-tagged K:stated:1"},
	{"commit-with-lag key=K:lagging", "K:lagging"},
}

func (dep deploy) relaysRows(t *testing.T) {
	t.Run("in the writer's table", func(t *testing.T) {
		p := dep.startPair(t)
		migrate(t, p.a, p.b)
		p.relaysRows(t, "writers-table")
	})
	t.Run("in the relay's table", func(t *testing.T) {
		p := dep.startPair(t)
		migrate(t, p.b, p.a)
		p.relaysRows(t, "relays-table")
	})
}

// migrate has both nodes run their Schema on a new database. The first of them makes the table.
func migrate(t *testing.T, first, second *node) {
	t.Helper()
	database := dbtest.New(t, dbtest.SQLite)
	first.do(t, "migrate "+database.DSN)
	second.do(t, "migrate "+database.DSN)
}

// relaysRows has a write the rows, and b's relay apply them.
func (p pair) relaysRows(t *testing.T, keyPrefix string) {
	named := strings.NewReplacer("K", keyPrefix).Replace
	var keys []string
	for _, row := range rows {
		keys = append(keys, strings.Fields(named(row.keys))...)
	}
	for _, key := range keys {
		p.a.do(t, "set "+key+" old "+key)
	}
	p.a.do(t, named("set K:kept v K:kept"))

	for _, row := range rows {
		p.a.do(t, named(row.command))
	}
	p.a.do(t, "sync")
	for _, key := range keys {
		p.a.ask(t, "get "+key, "old")
	}

	// The row with a lag stays in the table, to be applied again in an hour.
	const applied = "0 to apply, 1 to repeat, 0 malformed"
	p.b.do(t, "start-relay")
	p.b.await(t, "backlog", applied)
	p.a.do(t, "sync")
	for _, key := range keys {
		p.a.ask(t, "get "+key, "miss")
	}
	p.a.ask(t, named("get K:kept"), "v")

	// The writer's own relay agrees on what is left.
	p.a.do(t, "start-relay")
	p.a.do(t, "flush")
	p.a.ask(t, "backlog", applied)
}
