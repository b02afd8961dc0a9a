package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"regexp"
	"time"
)

const (
	// statementTimeout bounds each of the relay's statements, with its wait for a connection.
	statementTimeout = 10 * time.Second
	// locateTimeout bounds a writer's wait to learn where the table is. It may hold the pool's only connection itself.
	locateTimeout = time.Second
)

// A session keeps the relay's statements from depending on the settings of the connection that they get.
// It changes nothing that outlasts a transaction, so it suits a pooler such as PgBouncer. SQLite needs none.
type session struct {
	// These are the isolation levels for queries, for changes, and for a query that should see uncommitted rows too.
	read, write, peek sql.IsolationLevel
	// setup, unless it is empty, is the first statement of each transaction.
	setup string
	// locate finds the table, and returns its name with its schema, quoted.
	locate string
	// horizon takes that name, and returns a horizon's counter beside each of its writers, or beside NULL.
	horizon string
	// hidden, unless it is empty, takes that name too, and says whether this role's statements pass over all rows without an error.
	hidden string
}

var (
	// At SERIALIZABLE a poll would conflict with the writers, and at REPEATABLE READ with other relays.
	// The table is mostly empty, so the planner would choose to read all of it, and keep that plan during a backlog.
	postgresSession = session{
		read:  sql.LevelReadCommitted,
		write: sql.LevelReadCommitted,
		peek:  sql.LevelReadCommitted,
		setup: "SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true)",
		locate: `SELECT quote_ident(nspname) || '.gorge_outbox' FROM pg_catalog.pg_namespace
			WHERE oid = (SELECT relnamespace FROM pg_catalog.pg_class WHERE oid = to_regclass('gorge_outbox'))`,
		horizon: postgresHorizon,
		hidden:  postgresHidden,
	}
	// Changes by ID act alike at every level, and under binlog_format=STATEMENT they would fail at READ COMMITTED.
	mysqlSession = session{
		read:  sql.LevelReadCommitted,
		write: sql.LevelDefault,
		peek:  sql.LevelReadUncommitted,
		locate: "SELECT CONCAT('`', REPLACE(table_schema, '`', '``'), '`.gorge_outbox') FROM information_schema.tables" +
			" WHERE table_schema = DATABASE() AND table_name = 'gorge_outbox'",
		horizon: mysqlHorizon,
	}
)

// A querier is a *sql.DB or a *sql.Tx.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// transact runs statements in a transaction of their own. It has given its connection back when it returns.
func (t *sqlTable) transact(ctx context.Context, level sql.IsolationLevel, statements func(context.Context, querier) error) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	if t.dialect.session == (session{}) {
		return statements(ctx, t.db)
	}
	tx, err := t.db.BeginTx(ctx, &sql.TxOptions{Isolation: level})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if err := t.setUp(ctx, tx); err != nil {
		return err
	}
	if err := statements(ctx, tx); err != nil {
		return err
	}
	return tx.Commit()
}

func (t *sqlTable) setUp(ctx context.Context, tx *sql.Tx) error {
	if t.fullName.Load() == nil {
		var name string
		err := tx.QueryRowContext(ctx, t.dialect.session.locate).Scan(&name)
		if errors.Is(err, sql.ErrNoRows) {
			return errors.New("it does not exist, or this connection cannot see it; run gorgesql.Schema")
		}
		if err != nil {
			return err
		}
		t.fullName.CompareAndSwap(nil, &name)
	}
	if t.dialect.session.setup == "" {
		return nil
	}
	_, err := tx.ExecContext(ctx, t.dialect.session.setup)
	return err
}

// locate is for a writer that comes before the first poll. If it fails, the writer's own connection has to find the table.
func (t *sqlTable) locate(ctx context.Context) {
	if t.fullName.Load() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, locateTimeout)
	defer cancel()
	_ = t.transact(ctx, t.dialect.session.read, func(context.Context, querier) error { return nil })
}

var bareName = regexp.MustCompile(`\bgorge_outbox\b`)

// text returns query as it is sent. It names the table's schema, since a
// transaction, or an earlier user of the connection, may have changed the search path.
func (t *sqlTable) text(query string) string {
	query = t.dialect.translate(query)
	if name := t.fullName.Load(); name != nil {
		return bareName.ReplaceAllLiteralString(query, *name)
	}
	return query
}
