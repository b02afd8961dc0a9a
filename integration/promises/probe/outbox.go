//go:build !first

package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	_ "modernc.org/sqlite" // the driver "sqlite"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
)

// An outbox is the probe's database, and the relay on it. Each is nil until its command.
type outbox struct {
	db    *sql.DB
	relay *gorgesql.Outbox
}

func (p *probe) obeyOutbox(ctx context.Context, command string, args []string) (answer string) {
	var err error
	switch command {
	case "migrate": // the DSN of a SQLite database
		err = p.outbox.migrate(ctx, args[0])
	case "commit": // changes
		err = p.outbox.write(0, func(writer *gorgesql.Outbox) error { return commit(ctx, writer, args) })
	case "commit-with-lag": // changes
		err = p.outbox.write(time.Hour, func(writer *gorgesql.Outbox) error { return commit(ctx, writer, args) })
	case "commit-statement": // changes
		err = p.outbox.write(0, func(writer *gorgesql.Outbox) error { return p.outbox.runStatement(ctx, writer, args) })
	case "start-relay":
		p.outbox.relay, err = gorgesql.New(p.outbox.db, gorgesql.SQLite, p.cache.Node, gorgesql.WithPollInterval(10*time.Millisecond))
	case "flush":
		err = p.outbox.relay.Flush(ctx)
	case "backlog":
		return p.outbox.backlog(ctx)
	default:
		return unknown(command)
	}
	return outcome(err)
}

func (o *outbox) migrate(ctx context.Context, dsn string) (err error) {
	o.db, err = sql.Open("sqlite", dsn)
	if err != nil {
		return err
	}
	_, err = o.db.ExecContext(ctx, gorgesql.Schema(gorgesql.SQLite))
	return err
}

// write gives use an Outbox on a node without Redis, which adds rows and leaves them all to another relay.
func (o *outbox) write(lag time.Duration, use func(writer *gorgesql.Outbox) error) error {
	node, err := gorge.NewNode(nil)
	if err != nil {
		return err
	}
	writer, err := gorgesql.New(o.db, gorgesql.SQLite, node, gorgesql.WithReplicaLag(lag))
	if err != nil {
		return errors.Join(err, node.Close())
	}
	return errors.Join(use(writer), writer.Close(), node.Close())
}

func commit(ctx context.Context, writer *gorgesql.Outbox, changes []string) error {
	return writer.InTx(ctx, nil, func(tx *gorgesql.Tx) error {
		tx.Invalidate(changesOf(changes)...)
		return nil
	})
}

func (o *outbox) runStatement(ctx context.Context, writer *gorgesql.Outbox, changes []string) error {
	query, args, err := writer.Statement(changesOf(changes)...)
	if err != nil {
		return err
	}
	_, err = o.db.ExecContext(ctx, query, args...)
	return err
}

func (o *outbox) backlog(ctx context.Context) (answer string) {
	backlog, err := o.relay.Backlog(ctx)
	return valueOr(fmt.Sprintf("%d to apply, %d to repeat, %d malformed", backlog.Rows, backlog.Repeats, backlog.Malformed), err)
}

func (p *probe) closeOutbox() (err error) {
	if p.outbox.relay != nil {
		err = p.outbox.relay.Close()
	}
	if p.outbox.db != nil {
		err = errors.Join(err, p.outbox.db.Close())
	}
	return err
}
