package main

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/gorgecache/gorge/gorgesql"
)

//go:embed schema.sql
var schema string

// A store is the source of truth. Writes that make cached entries wrong are functions that take a
// transaction, which the outbox commits. Any whose subject does not exist returns sql.ErrNoRows.
type store struct {
	readers *sql.DB
	writer  *sql.DB // one connection: SQLite's own waiting is unfair, and starves some of a crowd of writers
	id      string  // random, and fixed when the database is created
}

func openStore(ctx context.Context, path string) (*store, error) {
	readers, err := openPool(path, 8)
	if err != nil {
		return nil, err
	}
	writer, err := openPool(path, 1)
	if err != nil {
		return nil, errors.Join(err, readers.Close())
	}
	s := &store{readers: readers, writer: writer}
	if err := s.prepare(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("open database %s: %w", path, err), s.close())
	}
	return s, nil
}

func openPool(path string, connections int) (*sql.DB, error) {
	pool, err := sql.Open("sqlite", "file:"+url.PathEscape(path)+"?_pragma=busy_timeout(5000)&_pragma=foreign_keys(1)&_txlock=immediate")
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)
	return pool, nil
}

// prepare applies the schema and the rules. It retries because the switch to WAL, which processes that start
// together all attempt, does not wait for the busy timeout.
func (s *store) prepare(ctx context.Context) error {
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		_, err := s.writer.ExecContext(ctx, gorgesql.Schema(gorgesql.SQLite)+schema)
		if err == nil {
			err = s.readers.QueryRowContext(ctx, `SELECT id FROM identity`).Scan(&s.id)
		}
		if err == nil {
			return s.installRules(ctx)
		}
		if cause, ok := errors.AsType[*sqlite.Error](err); !ok || cause.Code() != sqlite3.SQLITE_BUSY || time.Since(start) > 5*time.Second {
			return err
		}
	}
}

// namespace is named after the database, so that a fresh one never inherits another's cached keys.
func (s *store) namespace() string { return "gateway-" + s.id }

func (s *store) close() error { return errors.Join(s.readers.Close(), s.writer.Close()) }

func (s *store) grant(ctx context.Context, id digest) (grant, error) {
	var g grant
	var permissions string
	err := s.readers.QueryRowContext(ctx, `
		SELECT k.tenant, k.role, r.permissions, t.rate_limit, t.suspended
		FROM api_keys k
		JOIN roles r ON r.tenant = k.tenant AND r.name = k.role
		JOIN tenants t ON t.name = k.tenant
		WHERE k.id = ? AND NOT k.revoked`, id).Scan(&g.Tenant, &g.Role, &permissions, &g.RateLimit, &g.Suspended)
	g.Permissions = strings.Fields(permissions)
	return g, err
}

func saveTenant(ctx context.Context, tx executor, name string, rateLimit int64, suspended bool) error {
	return writeRow(ctx, tx, `
		INSERT INTO tenants (name, rate_limit, suspended) VALUES (?, ?, ?)
		ON CONFLICT DO UPDATE SET rate_limit = excluded.rate_limit, suspended = excluded.suspended`,
		name, rateLimit, suspended)
}

func saveRole(ctx context.Context, tx executor, tenant, name string, permissions []string) error {
	return writeRow(ctx, tx, `
		INSERT INTO roles (tenant, name, permissions) SELECT name, ?, ? FROM tenants WHERE name = ?
		ON CONFLICT DO UPDATE SET permissions = excluded.permissions`,
		name, strings.Join(permissions, " "), tenant)
}

func (s *store) createKey(ctx context.Context, id digest, tenant, role string) error {
	return writeRow(ctx, s.writer, `
		INSERT INTO api_keys (id, tenant, role) SELECT ?, tenant, name FROM roles WHERE tenant = ? AND name = ?`,
		id, tenant, role)
}

// markRevoked keeps the row, so that a repeated revocation succeeds and invalidates again.
func markRevoked(ctx context.Context, tx executor, id digest) error {
	return writeRow(ctx, tx, `UPDATE api_keys SET revoked = 1 WHERE id = ?`, id)
}

// placeOrder returns the request's order, which it creates unless there is one already.
func (s *store) placeOrder(ctx context.Context, tenant string, request digest, item string) (placed order, created bool, err error) {
	err = writeRow(ctx, s.writer, `INSERT INTO orders (tenant, request, item) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, tenant, request, item)
	created = err == nil
	if created || errors.Is(err, sql.ErrNoRows) {
		err = s.readers.QueryRowContext(ctx, `SELECT id, item FROM orders WHERE tenant = ? AND request = ?`, tenant, request).
			Scan(&placed.ID, &placed.Item)
	}
	return placed, created, err
}

// An executor is a pool or a transaction.
type executor interface {
	ExecContext(ctx context.Context, statement string, args ...any) (sql.Result, error)
}

// writeRow returns sql.ErrNoRows when the statement writes none.
func writeRow(ctx context.Context, db executor, statement string, args ...any) error {
	result, err := db.ExecContext(ctx, statement, args...)
	if err != nil {
		return err
	}
	rows, err := result.RowsAffected()
	if err == nil && rows == 0 {
		return sql.ErrNoRows
	}
	return err
}
