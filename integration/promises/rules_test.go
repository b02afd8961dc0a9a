package promises

import (
	"testing"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/internal/expect"
)

// relaysTriggersRows has b's relay apply what the checkout's triggers write.
func (dep deploy) relaysTriggersRows(t *testing.T) {
	p := dep.startPair(t)
	database := dbtest.New(t, dbtest.SQLite)
	p.b.do(t, "migrate "+database.DSN)
	p.a.do(t, "set ruled:é%41 old unnamed")
	p.a.do(t, "set ruled:page old ruled=é%41")

	rule := gorgesql.Rule{Table: "users", Keys: []string{"ruled:{name}"}, Tags: []string{"ruled={name}", "with space"}}
	triggers, err := gorgesql.Triggers(gorgesql.SQLite, ruleNamespace, rule)
	expect.NoError(t, err)
	db := database.Open(t)
	exec := func(statements ...string) {
		for _, statement := range statements {
			expect.NoError(t, expect.ErrOf(db.ExecContext(t.Context(), statement)))
		}
	}
	exec("CREATE TABLE users (name text)")
	exec(triggers...)
	exec("INSERT INTO users VALUES ('é%41')")
	p.a.ask(t, "get ruled:é%41", "old")
	p.a.ask(t, "get ruled:page", "old")

	p.b.do(t, "start-relay")
	p.b.await(t, "backlog", "0 to apply, 0 to repeat, 0 malformed")
	p.a.do(t, "sync")
	p.a.ask(t, "get ruled:é%41", "miss")
	p.a.ask(t, "get ruled:page", "miss")
}
