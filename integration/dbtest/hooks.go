package dbtest

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"regexp"
)

// Hooks stand between a pool and its driver. Any may be nil.
type Hooks struct {
	// Statement runs before each query or statement is sent. Its error is returned in place of the result.
	Statement func(query string) error
	// Query runs before each query is sent, and sees its arguments too.
	Query func(query string, args []any)
	// Commit runs in place of each commit, which it is given. A relay's own transactions do not count.
	Commit func(commit func() error) error
}

// ConnectWith is [Database.Connect] for a pool with hooks.
func (d *Database) ConnectWith(hooks Hooks) (*sql.DB, error) {
	plain, err := d.Connect()
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(connector{driver: plain.Driver(), dsn: d.DSN, hooks: hooks}), plain.Close()
}

type connector struct {
	driver driver.Driver
	dsn    string
	hooks  Hooks
}

func (c connector) Driver() driver.Driver { return c.driver }

func (c connector) Connect(context.Context) (driver.Conn, error) {
	conn, err := c.driver.Open(c.dsn)
	if err != nil {
		return nil, err
	}
	return &hookedConn{fullConn: conn.(fullConn), hooks: c.hooks}, nil
}

// A fullConn is what the connections of all three drivers offer.
type fullConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
	driver.SessionResetter
}

type hookedConn struct {
	fullConn
	hooks Hooks
	// isWriter says that the transaction has done what a relay never does.
	isWriter bool
}

var relayStatement = regexp.MustCompile(`^SELECT|^(UPDATE|DELETE)( FROM)? \S*gorge_outbox`)

func (c *hookedConn) before(query string) error {
	c.isWriter = c.isWriter || !relayStatement.MatchString(query)
	if c.hooks.Statement == nil {
		return nil
	}
	return c.hooks.Statement(query)
}

func (c *hookedConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if err := c.before(query); err != nil {
		return nil, err
	}
	return c.fullConn.ExecContext(ctx, query, args)
}

func (c *hookedConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if err := c.before(query); err != nil {
		return nil, err
	}
	if c.hooks.Query != nil {
		var values []any
		for _, arg := range args {
			values = append(values, arg.Value)
		}
		c.hooks.Query(query, values)
	}
	return c.fullConn.QueryContext(ctx, query, args)
}

func (c *hookedConn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	c.isWriter = false
	tx, err := c.fullConn.BeginTx(ctx, opts)
	if err != nil || c.hooks.Commit == nil {
		return tx, err
	}
	return hookedTx{Tx: tx, conn: c}, nil
}

type hookedTx struct {
	driver.Tx
	conn *hookedConn
}

func (tx hookedTx) Commit() error {
	if !tx.conn.isWriter {
		return tx.Tx.Commit()
	}
	return tx.conn.hooks.Commit(tx.Tx.Commit)
}
