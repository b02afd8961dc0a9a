package gorgesql

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"unicode/utf8"
)

// mysqlTriggers has a row trigger for each event, which writes one list. A trigger runs as the user who created it.
//
// Only a user with the TRIGGER privilege may read a trigger's body, and the relay has none. So for each
// template there is also a marker: a trigger that does nothing, whose name tells Check that the others have the template.
//
// Only MariaDB runs what is in /*M! */, and only MySQL what is in /*!80000 */.
type mysqlTriggers struct{}

func (mysqlTriggers) isTooLong(identifier string) bool {
	return utf8.RuneCountInString(identifier) > 64
}

func (mysqlTriggers) quote(identifier string) string {
	return "`" + strings.ReplaceAll(identifier, "`", "``") + "`"
}

// literal reads the same under every sql_mode and character set.
func (mysqlTriggers) literal(text string) string {
	if escapeLiteral(text) == text {
		return "'" + text + "'"
	}
	return fmt.Sprintf("x'%x'", text)
}

// text gives a binary column's bytes, and any other column in UTF-8. COALESCE drops the zeros of ZEROFILL.
func (m mysqlTriggers) text(row, column string) string {
	const text = "IF(CHARSET(%[1]s) = 'binary', CAST(COALESCE(%[1]s) AS BINARY), CAST(CONVERT(%[1]s USING utf8mb4) AS BINARY))"
	return fmt.Sprintf(text, row+"."+m.quote(column))
}

func (mysqlTriggers) countBytes(text string) string { return "OCTET_LENGTH(" + text + ")" }

func (mysqlTriggers) concat(texts []string) string {
	return "CONCAT(" + strings.Join(texts, ", ") + ")"
}

func (m mysqlTriggers) marker(t *tableRules, tmpl template) string {
	return t.triggerName("has_" + fingerprint(tmpl.item(m, "OLD")))
}

func (m mysqlTriggers) install(t *tableRules) []string {
	table := t.inSchema(m.quote, m.quote(t.name))
	statements := []string{t.dryRun(m.quote, "gorge_outbox"), m.dropLeftovers(t)}
	outbox := "gorge_outbox"
	if t.schema != "" {
		// A trigger looks for tables in its own database. A view remembers the one that was current when it was made.
		outbox = t.inSchema(m.quote, t.triggerName("outbox"))
		statements = append(statements, "CREATE OR REPLACE VIEW "+outbox+" AS SELECT namespace, kind, name FROM gorge_outbox")
	}
	for _, e := range events {
		trigger := t.inSchema(m.quote, t.triggerName(string(e)))
		definition := fmt.Sprintf(" AFTER %s ON %s FOR EACH ROW %s", e.keyword(), table, m.body(t, e, outbox))
		statements = append(statements,
			"CREATE TRIGGER IF NOT EXISTS "+standby(trigger)+definition,
			m.dropUnlessReplaceable(trigger),
			"CREATE /*M! OR REPLACE */ TRIGGER /*!80000 IF NOT EXISTS */ "+trigger+definition,
			"DROP TRIGGER IF EXISTS "+standby(trigger),
		)
	}
	for _, tmpl := range t.templates {
		marker := t.inSchema(m.quote, m.marker(t, tmpl))
		statements = append(statements, "CREATE TRIGGER IF NOT EXISTS "+marker+" AFTER DELETE ON "+table+" FOR EACH ROW BEGIN END")
	}
	return statements
}

// dropUnlessReplaceable leaves the trigger on MariaDB, which replaces it in one step. That is safe even if several replicas do it at once.
func (mysqlTriggers) dropUnlessReplaceable(trigger string) string {
	drop := "DROP TRIGGER IF EXISTS " + trigger
	if strings.Contains(trigger, "*/") {
		return drop // the schema's name would end the comment
	}
	return "/*!80000 " + drop + " */"
}

// body inserts with VALUES. INSERT ... SELECT would lock the outbox's counter until the writer's whole statement ends.
func (m mysqlTriggers) body(t *tableRules, e event, outbox string) string {
	const body = `BEGIN
    DECLARE items LONGBLOB DEFAULT CONCAT_WS(' ',
        %s);
    IF OCTET_LENGTH(items) > 0 THEN
        INSERT INTO %s (namespace, kind, name) VALUES (%s, 'list', items);
    END IF;
END`
	return fmt.Sprintf(body, strings.Join(t.rowItems(m, e), ",\n        "), outbox, m.literal(t.namespace))
}

// dropLeftovers drops the markers of templates that are gone, and the triggers
// that a RENAME took to another table, which still hold their names. MySQL cannot do that.
func (m mysqlTriggers) dropLeftovers(t *tableRules) string {
	const drop = `/*M! BEGIN NOT ATOMIC
    FOR leftover IN (
        SELECT trigger_schema AS db, trigger_name AS name FROM information_schema.triggers
        WHERE trigger_schema = %s AND LOCATE('%s', trigger_name) = 1
        AND (event_object_table <> %s OR LOCATE('%s', trigger_name) = 1 AND trigger_name NOT IN (%s))
    ) DO
        EXECUTE IMMEDIATE CONCAT('DROP TRIGGER IF EXISTS ~', REPLACE(leftover.db, '~', '~~'), '~.', leftover.name);
    END FOR;
END */`
	asText := func(name string) string { return fmt.Sprintf("_utf8mb4 x'%x'", name) }
	schema := "DATABASE()"
	if t.schema != "" {
		schema = asText(t.schema)
	}
	var markers []string
	for _, tmpl := range t.templates {
		markers = append(markers, "'"+m.marker(t, tmpl)+"'")
	}
	withBackticks := strings.ReplaceAll(drop, "~", "`")
	return fmt.Sprintf(withBackticks, schema, t.triggerPrefix(), asText(t.name), t.triggerName("has_"), strings.Join(markers, ", "))
}

func (m mysqlTriggers) check(ctx context.Context, db *sql.DB, t *tableRules) error {
	_, err := queryTexts(ctx, db, "SELECT 1 FROM "+t.inSchema(m.quote, m.quote(t.name))+" WHERE 1 = 0")
	if isMySQLError(err, mysqlNoTable) {
		return errNoTable
	}
	if err != nil && !isMySQLError(err, mysqlTableDenied) {
		return err
	}
	const query = `SELECT trigger_name, action_statement FROM information_schema.triggers
		WHERE event_object_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND event_object_table = ?`
	bodies, err := queryMap(ctx, db, query, t.schema, t.name)
	if err != nil {
		return err
	}
	if bodies[t.triggerName(string(onInsert))] != "" {
		return t.checkRowTriggers(bodies, m)
	}
	listsAll, err := m.listsTriggers(ctx, db, t)
	if err != nil {
		return err
	}
	return m.checkNames(t, func(trigger string) (bool, error) {
		if _, listed := bodies[trigger]; listed || listsAll {
			return listed, nil
		}
		return m.existsUnlisted(ctx, db, t.inSchema(m.quote, trigger))
	})
}

// listsTriggers says whether this user sees the names of the table's triggers. MariaDB shows them to the table's writers.
func (mysqlTriggers) listsTriggers(ctx context.Context, db *sql.DB, t *tableRules) (bool, error) {
	const query = `SELECT 1 FROM information_schema.columns
		WHERE table_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND table_name = ? AND VERSION() LIKE '%MariaDB%'
		HAVING MIN(privileges LIKE '%insert%' OR privileges LIKE '%update%') = 1`
	rows, err := queryTexts(ctx, db, query, t.schema, t.name)
	return len(rows) > 0, err
}

// existsUnlisted asks for a trigger by name. The server tells one that is missing from one that this user may not read.
func (mysqlTriggers) existsUnlisted(ctx context.Context, db *sql.DB, trigger string) (bool, error) {
	_, err := queryTexts(ctx, db, "SHOW CREATE TRIGGER "+trigger)
	switch {
	case isMySQLError(err, mysqlTriggerDenied):
		return true, nil
	case isMySQLError(err, mysqlNoTrigger):
		return false, nil
	}
	// Without an error, this user may read the trigger. It was not listed, so it is on another table.
	return false, err
}

func (m mysqlTriggers) checkNames(t *tableRules, exists func(trigger string) (bool, error)) error {
	require := func(trigger string, otherwise error) error {
		if found, err := exists(trigger); found || err != nil {
			return err
		}
		return otherwise
	}
	for _, e := range events {
		trigger := t.triggerName(string(e))
		if err := require(trigger, t.missing(trigger)); err != nil {
			return err
		}
	}
	for _, tmpl := range t.templates {
		if err := require(m.marker(t, tmpl), outOfDate(t.triggerName(string(onUpdate)), tmpl)); err != nil {
			return err
		}
	}
	return nil
}

// The server's numbers for errors.
const (
	mysqlTableDenied   = 1142
	mysqlNoTable       = 1146
	mysqlTriggerDenied = 1227
	mysqlNoTrigger     = 1360
)

// isMySQLError reads the error's text, since this package imports no driver.
func isMySQLError(err error, number int) bool {
	return err != nil && strings.Contains(err.Error(), fmt.Sprintf("Error %d", number))
}
