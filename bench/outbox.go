package main

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
	_ "modernc.org/sqlite" // the driver "sqlite"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/invalidation"
)

const outboxNamespace = "outbox"

// An outboxRig is a node, and a database with the outbox's table. The database
// does not sync, so that the disk does not hide what Gorge adds.
type outboxRig struct {
	*env
	db      *sql.DB
	dialect gorgesql.Dialect
	node    *gorge.Node
}

// newOutboxRig closes db with e.
func newOutboxRig(e *env, db *sql.DB, dialect gorgesql.Dialect) (*outboxRig, error) {
	client := redis.NewClient(&redis.Options{Addr: e.addrs[0]})
	e.cleanups = append(e.cleanups, func() { _ = errors.Join(db.Close(), client.Close()) })
	node, err := gorge.NewNode(client, e.gorgeOptions(gorge.WithNamespace(outboxNamespace))...)
	if err != nil {
		return nil, err
	}
	e.cleanups = append(e.cleanups, func() { _ = node.Close() })
	_, err = db.ExecContext(e.ctx, gorgesql.Schema(dialect))
	return &outboxRig{env: e, db: db, dialect: dialect, node: node}, err
}

func newSQLiteRig(e *env) (*outboxRig, error) {
	dir, err := os.MkdirTemp("", "gorge-bench-")
	if err != nil {
		return nil, err
	}
	e.cleanups = append(e.cleanups, func() { _ = os.RemoveAll(dir) })
	db, err := sql.Open("sqlite", "file:"+filepath.Join(dir, "bench.db")+"?_pragma=journal_mode(wal)&_pragma=synchronous(off)")
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	r, err := newOutboxRig(e, db, gorgesql.SQLite)
	if err != nil {
		return nil, err
	}
	_, err = db.ExecContext(e.ctx, "CREATE TABLE counter (n INTEGER); INSERT INTO counter VALUES (0)")
	return r, err
}

func outboxDrain(e *env) (*table, error) {
	r, err := newSQLiteRig(e)
	if err != nil {
		return nil, err
	}
	t := newTable("One relay draining a backlog from SQLite", "Rows", "Different keys", "Time", "Rows a second", "Keys sent to Redis")
	for _, backlog := range []struct{ rows, keys int }{{e.size(1_000_000), e.size(1_000_000)}, {e.size(100_000), 10}} {
		sentBefore := r.node.Stats().InvalidationsSent
		took, err := r.drain(backlog.rows, backlog.keys)
		if err != nil {
			return nil, err
		}
		sent := int(r.node.Stats().InvalidationsSent - sentBefore)
		if sent < backlog.keys || backlog.keys < backlog.rows && sent > backlog.rows/10 {
			return nil, fmt.Errorf("wrong path: %d keys were sent for %+v", sent, backlog)
		}
		t.add(count(backlog.rows), count(backlog.keys), duration(float64(took)), count(float64(backlog.rows)/took.Seconds()), count(sent))
	}
	return t, nil
}

// drain adds a backlog, and times its draining.
func (r *outboxRig) drain(rows, keys int) (time.Duration, error) {
	_, err := r.db.ExecContext(r.ctx, `
		INSERT INTO gorge_outbox (namespace, kind, name)
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
		SELECT ?, 'key', 'user:' || (i % ?) FROM n`, rows, outboxNamespace, keys)
	if err != nil {
		return 0, err
	}
	return r.timeDrain(keys)
}

// timeDrain times a relay from its start until it has sent so many keys, and the table is empty.
func (r *outboxRig) timeDrain(keys int) (time.Duration, error) {
	sentBefore := r.node.Stats().InvalidationsSent
	began := time.Now()
	outbox, err := gorgesql.New(r.db, r.dialect, r.node)
	if err != nil {
		return 0, err
	}
	defer func() { _ = outbox.Close() }()
	for time.Since(began) < 10*patience {
		time.Sleep(10 * time.Millisecond)
		// Asking earlier would have PostgreSQL scan the rows that are gone, again and again, on the relay's time.
		if r.node.Stats().InvalidationsSent-sentBefore < uint64(keys) {
			continue
		}
		var left bool
		if err := r.db.QueryRowContext(r.ctx, "SELECT EXISTS (SELECT 1 FROM gorge_outbox)").Scan(&left); err != nil || !left {
			return time.Since(began), err
		}
	}
	return 0, errors.New("gave up waiting for the backlog to drain")
}

func outboxTransaction(e *env) (*table, error) {
	r, err := newSQLiteRig(e)
	if err != nil {
		return nil, err
	}
	outbox, err := gorgesql.New(r.db, gorgesql.SQLite, r.node)
	if err != nil {
		return nil, err
	}
	defer func() { _ = outbox.Close() }()
	ways := []struct {
		name     string
		keysSent int
		write    func(key string) error
	}{
		{"The transaction alone", 0, func(string) error { return r.commit() }},
		{"Commit, then `Delete`", 1, func(key string) error { return errors.Join(r.commit(), r.node.Delete(e.ctx, key)) }},
		{"`InTx`", 1, func(key string) error {
			return outbox.InTx(e.ctx, nil, func(tx *gorgesql.Tx) error {
				tx.Invalidate(invalidation.Keys(key))
				return r.update(tx.Tx)
			})
		}},
	}
	calls := e.size(500)
	samples, err := interleave(e, len(ways), func(way, _ int) (float64, error) {
		sentBefore := r.node.Stats().InvalidationsSent
		began := time.Now()
		for i := range calls {
			if err := ways[way].write("user:" + strconv.Itoa(i)); err != nil {
				return 0, err
			}
		}
		sent := int(r.node.Stats().InvalidationsSent - sentBefore)
		if sent < calls*ways[way].keysSent {
			return 0, fmt.Errorf("wrong path: %s sent %d keys in %d calls", ways[way].name, sent, calls)
		}
		err := outbox.Flush(e.ctx) // so that the time includes the removal of the last rows
		return float64(time.Since(began)) / float64(calls), err
	})
	if err != nil {
		return nil, err
	}
	t := newTable("A transaction that updates one row of SQLite, and invalidates one key", "Way", "Time", "× commit, then `Delete`")
	for i, way := range ways {
		t.add(way.name, duration(series(samples[i]).median()), series(samples[i]).over(samples[1]).spread())
	}
	return t, nil
}

func (r *outboxRig) update(tx *sql.Tx) error {
	_, err := tx.ExecContext(r.ctx, "UPDATE counter SET n = n + 1")
	return err
}

func (r *outboxRig) commit() error {
	tx, err := r.db.BeginTx(r.ctx, nil)
	if err != nil {
		return err
	}
	if err := r.update(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}
