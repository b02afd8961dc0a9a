package gorgesql

import (
	"context"
	"database/sql"
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// listBytes is about the size of the lists that a statement's names are cut into.
// A relay's page holds many, and so does little work for each name.
const listBytes = 16 << 10

//go:embed schema/postgres_triggers.sql
var postgresInstall string

// postgresTriggers has one function for a table, and one statement that installs it with its triggers.
//
// That statement nests its quotes three deep. So no punctuation of a rule appears in it
// as it is: identifiers and literals have escapes, which mean the same at any depth.
type postgresTriggers struct{}

func (postgresTriggers) isTooLong(identifier string) bool { return len(identifier) > 63 }

func (postgresTriggers) quote(identifier string) string {
	if escaped := escapeASCII(identifier, `\%04X`); escaped != identifier {
		return `U&"` + escaped + `"`
	}
	return `"` + identifier + `"`
}

func (postgresTriggers) literal(text string) string {
	if escaped := escapeASCII(text, `\x%02X`); escaped != text {
		return "E'" + escaped + "'"
	}
	return "'" + text + "'"
}

// escapeASCII writes the ASCII characters of text that are not plain in the given format.
func escapeASCII(text, format string) string {
	var escaped strings.Builder
	for _, c := range []byte(text) {
		if isPlain(c) || c >= utf8.RuneSelf {
			escaped.WriteByte(c)
		} else {
			fmt.Fprintf(&escaped, format, c)
		}
	}
	return escaped.String()
}

// text compares byte for byte. Under the column's own collation, "Ada" and "ada" could count as one name.
// PL/pgSQL cannot read OLD.U&"name", and a bare (r) could be a column, so the row is written as (r.*).
func (p postgresTriggers) text(row, column string) string {
	return "((" + row + ".*)." + p.quote(column) + `::text COLLATE "C")`
}

func (postgresTriggers) countBytes(text string) string { return "octet_length(" + text + ")" }

func (postgresTriggers) concat(texts []string) string { return strings.Join(texts, " || ") }

func (p postgresTriggers) install(t *tableRules) []string {
	table := "quote_ident(" + p.literal(t.name) + ")"
	if t.schema != "" {
		table = "(quote_ident(" + p.literal(t.schema) + ") || '.' || " + table + ")"
	}
	// {outbox} is left for the statement itself, which knows where the table is.
	return []string{strings.NewReplacer(
		"{table}", table,
		"{prefix}", t.triggerPrefix(),
		"{namespace}", p.literal(t.namespace),
		"{dryRun}", t.dryRun(p.quote, "gorge_outbox"),
		"{rowItems}", strings.Join(t.rowItems(p, onUpdate), ",\n            "),
		"{insertNew}", p.insertLists(t, "new_rows"),
		"{insertOld}", p.insertLists(t, "old_rows"),
		"{insertBoth}", p.insertLists(t, "old_rows", "new_rows"),
		"{itemsOfAnyRow}", p.itemsOfAnyRow(t),
	).Replace(strings.TrimSpace(postgresInstall))}
}

// insertLists returns the INSERT for the names of all rows in sources, without duplicates, as a few long lists.
func (p postgresTriggers) insertLists(t *tableRules, sources ...string) string {
	const insert = `INSERT INTO {outbox} (namespace, kind, name)
        SELECT %s, 'list', string_agg(item, ' ') FROM (
            SELECT item, sum(octet_length(item) + 1) OVER (ROWS UNBOUNDED PRECEDING) / %d AS part FROM (
                %s
            ) AS names (item)
        ) AS parts WHERE item IS NOT NULL GROUP BY part`
	var queries []string
	for _, tmpl := range t.templates {
		queries = append(queries, "SELECT "+tmpl.item(p, "r")+" FROM ("+p.distinctValues(tmpl, sources)+") AS r")
	}
	return fmt.Sprintf(insert, p.literal(t.namespace), listBytes, strings.Join(queries, "\n                UNION ALL "))
}

// distinctValues returns a query with a row for each name that tmpl has in sources.
func (p postgresTriggers) distinctValues(tmpl template, sources []string) string {
	if len(tmpl.columns) == 0 {
		return "SELECT FROM " + sources[0] + " LIMIT 1"
	}
	var values, queries []string
	for _, column := range distinct(tmpl.columns) {
		values = append(values, p.text("r", column)+" AS "+p.quote(column))
	}
	for _, source := range sources {
		queries = append(queries, strings.Join(values, ", ")+" FROM "+source+" AS r")
	}
	if len(queries) == 1 {
		return "SELECT DISTINCT " + queries[0]
	}
	return "SELECT " + strings.Join(queries, " UNION SELECT ")
}

// itemsOfAnyRow returns a list that covers what it can without reading a row: fixed names, and the keys' prefixes.
func (postgresTriggers) itemsOfAnyRow(t *tableRules) string {
	var items []string
	for _, tmpl := range t.templates {
		start := escapeLiteral(tmpl.literals[0])
		switch {
		case len(tmpl.columns) == 0:
			items = append(items, tmpl.kind+"="+start)
		case tmpl.kind == kindKey && start != "":
			items = append(items, kindPrefix+"="+start)
		}
	}
	return strings.Join(distinct(items), " ")
}

// What pg_trigger.tgenabled holds for a trigger that fires in ordinary sessions, for replicated rows, and for both.
const (
	firesOnOrigin  = "O"
	firesOnReplica = "R"
	firesAlways    = "A"
)

// check reads only the catalog, which every role may. A cast to regclass would need a grant on the table's schema.
func (p postgresTriggers) check(ctx context.Context, db *sql.DB, t *tableRules) error {
	const query = `SELECT c.oid::text, (relkind = 'p' OR EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent)))::text,
			(SELECT prosrc FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid WHERE tgrelid = c.oid AND tgname = $3::text),
			(SELECT relnamespace::regnamespace || '.gorge_outbox' FROM pg_class WHERE oid = to_regclass('gorge_outbox'))
		FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
		WHERE relname = $2::text AND (nspname = $1::text OR $1::text = '' AND pg_table_is_visible(c.oid))`
	found, err := queryTexts(ctx, db, query, t.schema, t.name, t.triggerName("row"))
	if err != nil {
		return err
	}
	if len(found) == 0 {
		return errNoTable
	}
	id, perRow, body, outbox := found[0][0], found[0][1] == "true", found[0][2], found[0][3]
	if err := p.checkEnabled(ctx, db, t, id, perRow); err != nil {
		return err
	}
	if err := t.checkBody(t.triggerPrefix(), body, p, "OLD"); err != nil {
		return err
	}
	if !strings.Contains(body, "INSERT INTO "+outbox+" (") {
		return fmt.Errorf("the trigger %s writes to another outbox than the relay's, %s; %s", t.triggerPrefix(), outbox, remedy)
	}
	if perRow {
		return p.checkDescendants(ctx, db, t, id)
	}
	return nil
}

func (postgresTriggers) checkEnabled(ctx context.Context, db *sql.DB, t *tableRules, tableID string, perRow bool) error {
	enabled, err := queryMap(ctx, db, "SELECT tgname::text, tgenabled::text FROM pg_trigger WHERE tgrelid = $1::text::oid", tableID)
	if err != nil {
		return err
	}
	type need struct{ suffix, fires string }
	needs := []need{{"row", firesAlways}, {"truncate", firesAlways}}
	if !perRow {
		needs[0].fires = firesOnReplica
		for _, e := range events {
			needs = append(needs, need{string(e), firesOnOrigin})
		}
	}
	for _, n := range needs {
		trigger := t.triggerName(n.suffix)
		fires, exists := enabled[trigger]
		if !exists {
			return t.missing(trigger)
		}
		if !slices.Contains([]string{n.fires, firesAlways}, fires) {
			return fmt.Errorf("the trigger %s is disabled, for all sessions or for some; %s", trigger, remedy)
		}
	}
	return nil
}

// checkDescendants covers partitions, and tables that inherit from this one.
func (postgresTriggers) checkDescendants(ctx context.Context, db *sql.DB, t *tableRules, tableID string) error {
	const query = `WITH RECURSIVE family (id) AS (SELECT $1::text::oid UNION SELECT inhrelid FROM pg_inherits, family WHERE inhparent = id)
		SELECT id::regclass::text FROM family
		WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = id AND tgname = $2::text AND tgenabled = 'A') LIMIT 1`
	trigger := t.triggerName("row")
	uncovered, err := queryTexts(ctx, db, query, tableID, trigger)
	if err != nil || len(uncovered) == 0 {
		return err
	}
	return fmt.Errorf("the trigger %s is missing or disabled on its child %q; %s", trigger, uncovered[0][0], remedy)
}
