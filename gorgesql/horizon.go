package gorgesql

import (
	"context"
	"database/sql"
)

// A horizon tells which IDs may still appear in the table.
type horizon struct {
	// counter is the last ID that the database has given out, or 0 if it does not tell.
	counter int64
	// writers names the open transactions that may have added rows. On MySQL it is empty, and oldestID sees their rows.
	writers []string
}

// A transaction takes its lock on the table before it takes an ID, and keeps it until its rows can be seen.
const postgresHorizon = `SELECT coalesce(CASE WHEN has_sequence_privilege(counter, 'SELECT, USAGE') THEN pg_sequence_last_value(counter) END, 0), virtualtransaction
	FROM (SELECT pg_get_serial_sequence($1::text, 'id')::regclass::oid AS counter) AS outbox
	LEFT JOIN pg_catalog.pg_locks ON relation = $1::text::regclass AND mode = 'RowExclusiveLock'
		AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())`

// A connection that has moved to another database finds nothing, which only keeps the floor where it is.
const mysqlHorizon = "SELECT coalesce(auto_increment, 1) - 1, NULL FROM information_schema.tables" +
	" WHERE table_schema = DATABASE() AND table_name = 'gorge_outbox' AND CONCAT('`', REPLACE(table_schema, '`', '``'), '`.gorge_outbox') = ?"

func (t *sqlTable) keepsRemovedRows() bool { return t.dialect.session.horizon != "" }

func (t *sqlTable) horizon(ctx context.Context) (h horizon, err error) {
	err = t.transact(ctx, t.dialect.session.read, func(ctx context.Context, q querier) error {
		var writer sql.NullString
		return scan(ctx, q, t.dialect.session.horizon, []any{*t.fullName.Load()}, []any{&h.counter, &writer}, func() {
			if writer.Valid {
				h.writers = append(h.writers, writer.String)
			}
		})
	})
	return h, tableError("read", err)
}

func (t *sqlTable) oldestID(ctx context.Context, after int64) (id int64, err error) {
	const query = "SELECT id FROM {tableInOrder} WHERE namespace = ? AND malformed = 0 AND id > ? ORDER BY id LIMIT 1"
	err = t.transact(ctx, t.dialect.session.peek, func(ctx context.Context, q querier) error {
		return scan(ctx, q, t.text(query), []any{t.namespace, after}, []any{&id}, nil)
	})
	return id, tableError("read", err)
}
