package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
)

// Check returns nil if the outbox's table can be read, and the database keeps the rules for this node's namespace.
// Otherwise its error names what would lose an invalidation: a missing table, an outbox that row security hides, or a trigger
// that is missing, disabled, out of date or of another namespace. Triggers that invalidate more than the rules ask for
// pass, so a migration that adds a key does not fail the replicas that are still running.
//
// It is for start-up and health checks. It changes nothing, and needs no privilege beyond the relay's.
func (o *Outbox) Check(ctx context.Context, rules ...Rule) error {
	if o.closed() {
		return errClosed
	}
	outbox := o.table.(*sqlTable)
	triggers := outbox.dialect.triggers
	tables, err := groupByTable(triggers, o.Namespace(), rules)
	if err != nil {
		return err
	}
	if err := outbox.checkReadable(ctx); err != nil {
		return err
	}
	var problems []error
	for _, t := range tables {
		if err := triggers.check(ctx, o.db, t); err != nil {
			problems = append(problems, fmt.Errorf("gorge: check the table %q: %w", t.table, err))
		}
	}
	return errors.Join(problems...)
}

// postgresHidden looks for one of SELECT, UPDATE and DELETE that no policy permits. The role 0 is PUBLIC.
const postgresHidden = `SELECT row_security_active($1::text::regclass) AND EXISTS (
	SELECT FROM unnest(ARRAY['r', 'w', 'd']) AS command WHERE NOT EXISTS (
		SELECT FROM pg_catalog.pg_policy, unnest(polroles) AS grantee
		WHERE polrelid = $1::text::regclass AND polpermissive AND polcmd::text IN (command, '*')
		AND (grantee = 0 OR pg_has_role(grantee, 'USAGE'))))`

// checkReadable makes sure that the relay can see the table's rows.
func (t *sqlTable) checkReadable(ctx context.Context) error {
	if err := t.query(ctx, "SELECT 1 FROM gorge_outbox WHERE 1 = 0", nil, nil, nil); err != nil {
		return err
	}
	if t.dialect.session.hidden == "" {
		return nil
	}
	var isHidden bool
	if err := t.query(ctx, t.dialect.session.hidden, []any{*t.fullName.Load()}, []any{&isHidden}, nil); err != nil {
		return err
	}
	if isHidden {
		return errors.New("gorge: row security hides the rows of gorge_outbox from the relay; " +
			"give its role a policy for SELECT, UPDATE and DELETE, or disable row security on that table")
	}
	return nil
}

var errNoTable = errors.New("the table is missing")

const remedy = "run the statements of gorgesql.Triggers"

func (t *tableRules) missing(trigger string) error {
	return fmt.Errorf("the trigger %s is missing, or was made for another namespace than %q; %s", trigger, t.namespace, remedy)
}

func outOfDate(trigger string, lacks template) error {
	return fmt.Errorf("the trigger %s is out of date, and lacks the %s %q; %s", trigger, lacks.kind, lacks.text, remedy)
}

// checkBody makes sure that a trigger's source computes each template's name for row.
func (t *tableRules) checkBody(trigger, body string, sql expressions, row string) error {
	for _, tmpl := range t.templates {
		if !strings.Contains(body, tmpl.item(sql, row)) {
			return outOfDate(trigger, tmpl)
		}
	}
	return nil
}

// checkRowTriggers is for a table with a row trigger for each event. Bodies has the table's triggers, by name.
func (t *tableRules) checkRowTriggers(bodies map[string]string, sql expressions) error {
	for _, e := range events {
		trigger := t.triggerName(string(e))
		body, exists := bodies[trigger]
		if !exists {
			return t.missing(trigger)
		}
		if err := t.checkBody(trigger, body, sql, e.row()); err != nil {
			return err
		}
	}
	return nil
}

// queryTexts returns the rows of a query of the catalog. NULL reads as an empty string.
func queryTexts(ctx context.Context, db *sql.DB, query string, args ...any) ([][]string, error) {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	columns, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	cells := make([]sql.NullString, len(columns))
	dest := make([]any, len(columns))
	for i := range cells {
		dest[i] = &cells[i]
	}
	var result [][]string
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return nil, err
		}
		texts := make([]string, len(cells))
		for i, cell := range cells {
			texts[i] = cell.String
		}
		result = append(result, texts)
	}
	return result, rows.Err()
}

// queryMap is queryTexts for a query with two columns, a key and its value.
func queryMap(ctx context.Context, db *sql.DB, query string, args ...any) (map[string]string, error) {
	rows, err := queryTexts(ctx, db, query, args...)
	values := make(map[string]string, len(rows))
	for _, row := range rows {
		values[row[0]] = row[1]
	}
	return values, err
}
