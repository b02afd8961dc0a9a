// Package gorgesql invalidates a Gorge cache from a database transaction, so that a commit is enough.
//
// A change is a row of the table gorge_outbox, written in the same transaction as the data. If that
// rolls back, so does the row. If it commits, the change is applied even if the process dies at that
// instant: every replica runs a relay, which applies the rows that it finds, and removes each once
// Redis has acknowledged it.
//
// A [Rule] says which keys and tags a table feeds, and [Triggers] makes the database write the rows for it.
// [Outbox.InTx] and [Outbox.Prepare] write them from Go. Other programs can add rows too:
//
//	INSERT INTO gorge_outbox (namespace, kind, name) VALUES ('shop', 'tag', 'tenant:7')
//
// The kind is key, tag or prefix. Keys and prefixes are whole ones, as [gorge.Cache.Key] returns them.
// The package works through database/sql, and imports no driver.
package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/sync/semaphore"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/tasks"
)

var errClosed = fmt.Errorf("gorge: the outbox is closed: %w", gorge.ErrClosed)

// An Outbox records changes in a database, and applies them to a node's cache. It is safe for concurrent use.
type Outbox struct {
	db        *sql.DB
	table     table
	node      *gorge.Node
	internals access.Node
	log       *slog.Logger
	settings  settings

	// A node with Redis has a relay and receipts, and a node without has a follower.
	// Under WithCacheDeleteDisabled all three are nil.
	relay    *relay
	receipts *receipts
	follower *follower
	flushes  flushGroup
	distrust distrust
	woken    tasks.Signal

	// Close cancels lifetime, and then waits for tasks.
	lifetime  context.Context
	cancel    context.CancelFunc
	tasks     tasks.Group
	closeOnce sync.Once
}

// New starts the relay for node's namespace. The db must reach the primary, which has the table of
// [Schema]. New does not wait for it: the node's logger reports a database that is down or has no table.
// Close the Outbox before the node and the db, which stay the caller's.
//
// One table and namespace serve one Redis. A node with a nil client applies rows to its own memory,
// and one with [gorge.WithCacheDeleteDisabled] applies none. Both still add rows, and neither removes any.
func New(db *sql.DB, d Dialect, node *gorge.Node, opts ...Option) (*Outbox, error) {
	if err := checkArguments(db, d, node); err != nil {
		return nil, err
	}
	s, err := newSettings(opts)
	if err != nil {
		return nil, err
	}
	internals := access.Of(node)
	s.checkUnits(internals.Logger)
	return start(db, newSQLTable(db, d, internals.Namespace), node, internals, s), nil
}

func checkArguments(db *sql.DB, d Dialect, node *gorge.Node) error {
	switch {
	case db == nil:
		return errors.New("gorge: gorgesql.New: the database is nil")
	case node == nil:
		return errors.New("gorge: gorgesql.New: the node is nil")
	case Schema(d) == "":
		return fmt.Errorf("gorge: gorgesql.New: the dialect %d is not Postgres, MySQL or SQLite", d)
	}
	stats := node.Stats()
	isText := utf8.ValidString(stats.Namespace) && !strings.Contains(stats.Namespace, "\x00")
	switch {
	case stats.Closed:
		return gorge.ErrClosed
	case d == Postgres && !isText:
		return errors.New("gorge: gorgesql.New: PostgreSQL cannot store the node's namespace, which must be UTF-8 without NUL")
	}
	return nil
}

func start(db *sql.DB, t table, node *gorge.Node, internals access.Node, s settings) *Outbox {
	o := &Outbox{
		db:        db,
		table:     t,
		node:      node,
		internals: internals,
		log:       internals.Logger,
		settings:  s,
		flushes:   flushGroup{running: semaphore.NewWeighted(1)},
		distrust:  distrust{node: internals},
		woken:     tasks.NewSignal(),
	}
	o.lifetime, o.cancel = context.WithCancel(context.Background())
	switch {
	case internals.DeleteDisabled:
		// It only adds rows, so no poll finds the table for it.
		o.tasks.Go(func() { t.locate(o.lifetime) })
	case internals.HasRedis:
		o.relay = newRelay(t, internals.InvalidateOnce, o.log, s.lagMillis())
		o.receipts = newReceipts(o.relay)
		o.tasks.Go(func() { o.receipts.run(o.lifetime) })
		o.tasks.Go(func() { o.pollUntilClosed(o.pollRelay) })
	default:
		o.follower = &follower{table: t, apply: internals.InvalidateOnce, log: o.log, lagMillis: s.lagMillis(), seen: map[rowKey]uint64{}}
		o.tasks.Go(func() { o.pollUntilClosed(o.Flush) })
	}
	return o
}

// Namespace returns the node's namespace, which its rows have in the column of that name.
func (o *Outbox) Namespace() string { return o.internals.Namespace }

// Close stops the relay. Rows that are left stay in the table, for the other replicas or
// the next start. Later calls of the other methods return [gorge.ErrClosed]. It is safe to call twice.
//
// It returns [gorge.ErrUnavailable] if so many changes are waiting for Redis that
// the node cannot keep them in force alone. Close that node too.
func (o *Outbox) Close() (err error) {
	o.closeOnce.Do(func() {
		o.cancel()
		o.tasks.Close(claimTime)
		if o.receipts != nil {
			o.receipts.saveWithTimeout()
		}
		err = o.distrust.close()
	})
	return err
}

func (o *Outbox) closed() bool { return o.lifetime.Err() != nil }
