package gorgesql

import (
	_ "embed"
	"fmt"
	"strconv"
	"strings"
)

// A Dialect names the kind of database behind a *sql.DB.
type Dialect int

// The databases that can hold the table.
const (
	// Postgres is PostgreSQL.
	Postgres Dialect = iota + 1
	// MySQL is MySQL or MariaDB.
	MySQL
	// SQLite needs a busy timeout on its connections, since the relay writes beside the program.
	SQLite
)

// Schema returns the one statement that creates the table gorge_outbox, for your own
// migrations. It is safe to run again, and from several replicas at once. For an unknown Dialect it is empty.
func Schema(d Dialect) string { return dialects[d].schema }

var (
	//go:embed schema/postgres.sql
	postgresSchema string
	//go:embed schema/mysql.sql
	mysqlSchema string
	//go:embed schema/sqlite.sql
	sqliteSchema string
)

// postgresCreateOnce wraps a CREATE TABLE IF NOT EXISTS. Two sessions both find no table, and
// both create it. The second waits for the first to commit, and then fails on a name that is taken.
const postgresCreateOnce = `DO $$ BEGIN
%sEXCEPTION WHEN unique_violation OR duplicate_table OR duplicate_object THEN
    PERFORM 'gorge_outbox'::regclass; -- fails unless the table is there now
END $$;
`

// A dialect holds what differs between databases.
type dialect struct {
	schema   string
	triggers triggerDialect
	// fragments fills in the words in braces in a statement:
	//
	//	{now}           The database's clock, in Unix milliseconds. Every time in the table
	//	                comes from it, so the replicas' clocks need not agree with it or each other.
	//	{nameBytes}     The number of bytes in a row's name.
	//	{tableInOrder}  The table, for reading a namespace in the order of its IDs.
	//	{tableByID}     The table, for a selection.
	//	{deleteByID}    A DELETE of a selection, up to its WHERE.
	fragments *strings.Replacer
	// numbersParameters says that parameters are $1, $2 and so on, and not question marks.
	numbersParameters bool
	// hasArrays says that a list of IDs can be one parameter.
	hasArrays bool
	// hasReturning says that a new row's ID comes from RETURNING, and not from LastInsertId.
	hasReturning bool
	// session is the zero value if connections have no settings that matter to the relay.
	session session
}

var dialects = map[Dialect]dialect{
	Postgres: {
		schema:   fmt.Sprintf(postgresCreateOnce, postgresSchema),
		triggers: postgresTriggers{},
		fragments: strings.NewReplacer(
			"{now}", "floor(extract(epoch FROM statement_timestamp()) * 1000)::bigint",
			"{nameBytes}", "octet_length(name)",
			"{tableInOrder}", "gorge_outbox",
			"{tableByID}", "gorge_outbox",
			"{deleteByID}", "DELETE FROM gorge_outbox",
		),
		numbersParameters: true,
		hasArrays:         true,
		hasReturning:      true,
		session:           postgresSession,
	},
	// Left to itself, MySQL may scan a small table to change a few rows. It would
	// then wait for the lock on every row that an open transaction has inserted.
	MySQL: {
		schema:   mysqlSchema,
		triggers: mysqlTriggers{},
		fragments: strings.NewReplacer(
			"{now}", "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)",
			"{nameBytes}", "length(name)",
			"{tableInOrder}", "gorge_outbox FORCE INDEX (gorge_outbox_poll)",
			"{tableByID}", "gorge_outbox FORCE INDEX (PRIMARY)",
			"{deleteByID}", "DELETE gorge_outbox FROM gorge_outbox FORCE INDEX (PRIMARY)",
		),
		session: mysqlSession,
	},
	SQLite: {
		schema:   sqliteSchema,
		triggers: sqliteTriggers{},
		fragments: strings.NewReplacer(
			"{now}", "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)",
			"{nameBytes}", "length(CAST(name AS BLOB))",
			"{tableInOrder}", "gorge_outbox",
			"{tableByID}", "gorge_outbox",
			"{deleteByID}", "DELETE FROM gorge_outbox",
		),
	},
}

// translate fills in the fragments of query, and writes its parameters as the database wants them.
func (d dialect) translate(query string) string {
	query = d.fragments.Replace(query)
	for n := 1; d.numbersParameters && strings.Contains(query, "?"); n++ {
		query = strings.Replace(query, "?", "$"+strconv.Itoa(n), 1)
	}
	return query
}
