package main

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"strings"

	_ "modernc.org/sqlite" // the "sqlite" driver, in pure Go
)

//go:embed schema.sql
var schema string

// A store is the source of truth. It knows nothing of the cache, and each write has committed by
// the time it returns. A method whose subject does not exist returns sql.ErrNoRows.
type store struct {
	pool *sql.DB
	id   string // random, and fixed when the database is created
}

func openStore(ctx context.Context, path string) (*store, error) {
	// WAL lets processes read while another writes, and writers wait their turn.
	const pragmas = "?_pragma=busy_timeout(3000)&_pragma=journal_mode(WAL)&_pragma=foreign_keys(1)"
	pool, err := sql.Open("sqlite", "file:"+url.PathEscape(path)+pragmas)
	if err != nil {
		return nil, err
	}
	const connections = 8
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)

	s := &store{pool: pool}
	if _, err = pool.ExecContext(ctx, schema); err == nil {
		err = pool.QueryRowContext(ctx, `SELECT id FROM identity`).Scan(&s.id)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open database %s: %w", path, err), pool.Close())
	}
	return s, nil
}

func (s *store) close() error { return s.pool.Close() }

func (s *store) grant(ctx context.Context, id digest) (grant, error) {
	var g grant
	var permissions string
	err := s.pool.QueryRowContext(ctx, `
		SELECT k.tenant, k.role, r.permissions, t.rate_limit, t.suspended
		FROM api_keys k
		JOIN roles r ON r.tenant = k.tenant AND r.name = k.role
		JOIN tenants t ON t.name = k.tenant
		WHERE k.id = ? AND NOT k.revoked`, id).Scan(&g.Tenant, &g.Role, &permissions, &g.RateLimit, &g.Suspended)
	g.Permissions = strings.Fields(permissions)
	return g, err
}

func (s *store) putTenant(ctx context.Context, name string, rateLimit int64, suspended bool) error {
	return s.writeRow(ctx, `
		INSERT INTO tenants (name, rate_limit, suspended) VALUES (?, ?, ?)
		ON CONFLICT DO UPDATE SET rate_limit = excluded.rate_limit, suspended = excluded.suspended`,
		name, rateLimit, suspended)
}

func (s *store) putRole(ctx context.Context, tenant, name string, permissions []string) error {
	return s.writeRow(ctx, `
		INSERT INTO roles (tenant, name, permissions) SELECT name, ?, ? FROM tenants WHERE name = ?
		ON CONFLICT DO UPDATE SET permissions = excluded.permissions`,
		name, strings.Join(permissions, " "), tenant)
}

func (s *store) createKey(ctx context.Context, id digest, tenant, role string) error {
	return s.writeRow(ctx, `
		INSERT INTO api_keys (id, tenant, role) SELECT ?, tenant, name FROM roles WHERE tenant = ? AND name = ?`,
		id, tenant, role)
}

// revokeKey keeps the row, so that a repeated revocation succeeds and invalidates again.
func (s *store) revokeKey(ctx context.Context, id digest) error {
	return s.writeRow(ctx, `UPDATE api_keys SET revoked = 1 WHERE id = ?`, id)
}

// placeOrder returns the request's order, which it creates unless there is one already.
func (s *store) placeOrder(ctx context.Context, tenant string, request digest, item string) (placed order, created bool, err error) {
	err = s.writeRow(ctx, `INSERT INTO orders (tenant, request, item) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, tenant, request, item)
	if created = err == nil; created || errors.Is(err, sql.ErrNoRows) {
		err = s.pool.QueryRowContext(ctx, `SELECT id, item FROM orders WHERE tenant = ? AND request = ?`, tenant, request).
			Scan(&placed.ID, &placed.Item)
	}
	return placed, created, err
}

// writeRow returns sql.ErrNoRows when the statement writes none. Once it has a connection it
// ignores ctx, whose end could make a committed write look failed, and so go without its invalidation.
func (s *store) writeRow(ctx context.Context, statement string, args ...any) error {
	conn, err := s.pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	result, err := conn.ExecContext(context.WithoutCancel(ctx), statement, args...)
	if err != nil {
		return err
	}
	rows, err := result.RowsAffected()
	if err == nil && rows == 0 {
		return sql.ErrNoRows
	}
	return err
}
