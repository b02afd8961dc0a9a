package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
)

// maxNamespaceBytes is the limit of gorge.WithNamespace.
const maxNamespaceBytes = 512

// Triggers returns the statements that make the database keep the rules, whichever program changes a table.
// The namespace is the node's. Put them in your migrations, after [Schema], and run each by itself, in order.
//
// They are safe to run again, also after a rule has changed, and while others write. They replace the namespace's
// triggers on each table that the rules name, so give all of a table's rules in one call. Other tables keep theirs.
func Triggers(d Dialect, namespace string, rules ...Rule) ([]string, error) {
	triggers := dialects[d].triggers
	switch {
	case triggers == nil:
		return nil, fmt.Errorf("gorge: gorgesql.Triggers: the dialect %d is not Postgres, MySQL or SQLite", d)
	case namespace == "" || len(namespace) > maxNamespaceBytes:
		return nil, fmt.Errorf("gorge: gorgesql.Triggers: the namespace must have 1 to %d bytes, not %d", maxNamespaceBytes, len(namespace))
	case d == Postgres && !isText(namespace):
		return nil, errors.New("gorge: gorgesql.Triggers: PostgreSQL cannot store the namespace, which must be UTF-8 without NUL")
	}
	tables, err := groupByTable(triggers, namespace, rules)
	if err != nil {
		return nil, err
	}
	var statements []string
	for _, t := range tables {
		statements = append(statements, triggers.install(t)...)
	}
	return statements, nil
}

// A triggerDialect makes and checks one database's triggers.
type triggerDialect interface {
	isTooLong(identifier string) bool
	install(t *tableRules) (statements []string)
	// check returns the first thing that would lose one of t's invalidations.
	check(ctx context.Context, db *sql.DB, t *tableRules) error
}

// An event is a kind of change to a row. Its trigger's name ends with it.
type event string

const (
	onInsert event = "insert"
	onUpdate event = "update"
	onDelete event = "delete"
)

var events = []event{onInsert, onUpdate, onDelete}

func (e event) keyword() string { return strings.ToUpper(string(e)) }

// row returns the row that a row trigger for e always has.
func (e event) row() string {
	if e == onInsert {
		return "NEW"
	}
	return "OLD"
}

// rowItems returns the SQL for the items of one row's change. Any of them may be NULL.
func (t *tableRules) rowItems(sql expressions, e event) []string {
	var items []string
	for _, tmpl := range t.templates {
		item := tmpl.item(sql, e.row())
		items = append(items, item)
		if e == onUpdate && len(tmpl.columns) > 0 {
			items = append(items, "nullif("+tmpl.item(sql, "NEW")+", "+item+")")
		}
	}
	return items
}

// dryRun returns an INSERT of no rows, which fails if the table, a column or the outbox is missing or out of
// this user's reach. A database may accept a trigger with such a fault, and then fail every write.
func (t *tableRules) dryRun(quote func(string) string, outbox string) string {
	table := t.inSchema(quote, quote(t.name))
	insert := fmt.Sprintf("INSERT INTO %s (namespace) SELECT '' FROM %s AS r WHERE 1 = 0", outbox, table)
	for _, column := range t.columns() {
		insert += " AND r." + quote(column) + " IS NULL"
	}
	return insert
}

// inSchema puts the table's schema, if the rule names one, before a name that is quoted or needs no quotes.
func (t *tableRules) inSchema(quote func(string) string, name string) string {
	if t.schema == "" {
		return name
	}
	return quote(t.schema) + "." + name
}

// standby is a copy of a trigger, for databases that can replace one only by dropping it. It takes the writes in between.
func standby(trigger string) string { return trigger + "_next" }
