package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
)

// sqliteTriggers has a row trigger for each event, which writes one list.
type sqliteTriggers struct{}

func (sqliteTriggers) isTooLong(string) bool { return false }

func (sqliteTriggers) quote(identifier string) string {
	return `"` + strings.ReplaceAll(identifier, `"`, `""`) + `"`
}

func (sqliteTriggers) literal(text string) string {
	if escapeLiteral(text) == text {
		return "'" + text + "'"
	}
	return fmt.Sprintf("CAST(x'%x' AS TEXT)", text)
}

func (s sqliteTriggers) text(row, column string) string {
	return "CAST(" + row + "." + s.quote(column) + " AS TEXT)"
}

func (sqliteTriggers) countBytes(text string) string { return "length(CAST(" + text + " AS BLOB))" }

func (sqliteTriggers) concat(texts []string) string { return strings.Join(texts, " || ") }

func (s sqliteTriggers) install(t *tableRules) []string {
	// A trigger can write only to its own table's database, so the outbox must be there.
	statements := []string{t.dryRun(s.quote, t.inSchema(s.quote, "gorge_outbox"))}
	for _, e := range events {
		trigger := t.inSchema(s.quote, t.triggerName(string(e)))
		// The trigger is dropped, another program changes a row, and the trigger is made again. Only the standby sees that change.
		//guard:outbox-standby-trigger skip -> TestRulesChange/sqlite
		statements = append(statements, s.create(t, e, standby(trigger)))
		statements = append(statements,
			"DROP TRIGGER IF EXISTS "+trigger,
			s.create(t, e, trigger),
			"DROP TRIGGER IF EXISTS "+standby(trigger),
		)
	}
	return statements
}

func (s sqliteTriggers) create(t *tableRules, e event, trigger string) string {
	const create = `CREATE TRIGGER IF NOT EXISTS %s AFTER %s ON %s BEGIN
    INSERT INTO gorge_outbox (namespace, kind, name)
    SELECT %s, 'list', items FROM (SELECT ltrim(
        %s
    ) AS items) WHERE items <> '';
END`
	var items []string
	for _, item := range t.rowItems(s, e) {
		items = append(items, "coalesce(' ' || "+item+", '')")
	}
	return fmt.Sprintf(create, trigger, e.keyword(), s.quote(t.name), s.literal(t.namespace), strings.Join(items, " ||\n        "))
}

func (s sqliteTriggers) check(ctx context.Context, db *sql.DB, t *tableRules) error {
	query := "SELECT name, sql FROM " + t.inSchema(s.quote, "sqlite_master") + " WHERE tbl_name = ? COLLATE NOCASE"
	objects, err := queryMap(ctx, db, query, t.name)
	if err != nil {
		return err
	}
	if len(objects) == 0 {
		return errNoTable
	}
	if t.schema != "" && !strings.EqualFold(t.schema, "main") {
		inMain, err := queryTexts(ctx, db, "SELECT 1 FROM main.sqlite_master WHERE name = 'gorge_outbox'")
		if err != nil {
			return err
		}
		if len(inMain) > 0 {
			return errors.New("it is in an attached database, whose triggers cannot write to the relay's gorge_outbox")
		}
	}
	return t.checkRowTriggers(objects, s)
}
