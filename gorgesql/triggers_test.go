package gorgesql

import (
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/internal/expect"
)

// What the statements do is tested on real databases, in integration/outbox.

func keyRule(table, key string) Rule { return Rule{Table: table, Keys: []string{key}} }

func TestBadRulesAreRefused(t *testing.T) {
	for _, bad := range []struct {
		rule Rule
		want string
	}{
		{Rule{Table: "users"}, "no keys and no tags"},
		{Rule{Table: "users", Tags: []string{""}}, `the tag "": it is empty`},
		{keyRule("", "k"), "is empty"},
		{keyRule(".users", "k"), "is empty"},
		{keyRule("shop.", "k"), "is empty"},
		{keyRule("a.b.c", "k"), "more than one dot"},
		{keyRule("public.gorge_outbox", "k"), "the outbox cannot have rules"},
		{keyRule("us\x00ers", "k"), "not UTF-8 without NUL"},
		{keyRule("users", "{\xff}"), "not UTF-8 without NUL"},
		{keyRule("users", "user:{id"), "not closed"},
		{keyRule("users", "user:{a{b}"), "not closed"},
		{keyRule("users", "user:id}"), "closes nothing"},
		{keyRule("users", "{{id}"), "closes nothing"},
		{keyRule("users", "user:{}"), "names no column"},
		{keyRule("users", strings.Repeat("k", maxNameBytes+1)), "the limit is"},
	} {
		for d := range dialects {
			statements, err := Triggers(d, "shop", keyRule("good", "k"), bad.rule)
			if statements != nil || err == nil || !strings.HasPrefix(err.Error(), "gorge: ") || !strings.Contains(err.Error(), bad.want) {
				t.Errorf("%.40q: got the error %v; want %q", bad.rule, err, bad.want)
			}
		}
	}
}

func TestTriggersRefusesWhatTheDatabaseCannotHold(t *testing.T) {
	good := keyRule("users", "k")
	for want, err := range map[string]error{
		"dialect":     expect.ErrOf(Triggers(0, "shop", good)),
		"not 0":       expect.ErrOf(Triggers(SQLite, "", good)),
		"not 513":     expect.ErrOf(Triggers(MySQL, strings.Repeat("n", 513), good)),
		"PostgreSQL":  expect.ErrOf(Triggers(Postgres, "\xff", good)),
		"longer than": expect.ErrOf(Triggers(Postgres, "shop", keyRule(strings.Repeat("t", 64), "k"))),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v; want %q", err, want)
		}
	}
}

func TestStatementsDoNotDependOnHowRulesAreGrouped(t *testing.T) {
	for d := range dialects {
		together, err := Triggers(d, "shop", Rule{Table: "users", Keys: []string{"a:{id}", "b:{id}"}})
		expect.NoError(t, err)
		apart, err := Triggers(d, "shop", keyRule("users", "b:{id}"), keyRule("users", "a:{id}"), keyRule("users", "b:{id}"))
		expect.NoError(t, err)
		expect.Equal(t, len(together) > 0 && slices.Equal(together, apart), true)
	}
}

// Installed triggers outlive a release. A later one finds them by these names, and Check looks for these expressions in them.
func TestTriggerNamesAndItemsArePinned(t *testing.T) {
	rules, err := parseRule(sqliteTriggers{}, "shop", keyRule("Users", "user:{id}"))
	expect.NoError(t, err)
	key := rules.templates[0]
	expect.Equal(t, rules.triggerName("update"), "gorge_users_018a160f09_update")
	expect.Equal(t, mysqlTriggers{}.marker(rules, key), "gorge_users_018a160f09_has_1af3c85be5")
	expect.Equal(t, fingerprint(key.item(postgresTriggers{}, "OLD")), "e759a7f082")
	expect.Equal(t, fingerprint(key.item(sqliteTriggers{}, "OLD")), "c02b27ce36")
}
