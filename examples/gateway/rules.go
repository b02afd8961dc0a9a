package main

import (
	"context"

	"github.com/gorgecache/gorge/gorgesql"
)

// rules say which table feeds which cached grants. They hold whatever changes a row, even the sqlite3 shell.
var rules = []gorgesql.Rule{
	{Table: "api_keys", Keys: []string{grantPrefix + "{id}"}},
	{Table: "roles", Tags: []string{roleTag("{tenant}", "{name}")}},
	{Table: "tenants", Tags: []string{tenantTag("{name}")}},
}

// installRules makes the triggers. It uses one transaction, so that replicas which start together take turns.
func (s *store) installRules(ctx context.Context) error {
	statements, err := gorgesql.Triggers(gorgesql.SQLite, s.namespace(), rules...)
	if err != nil {
		return err
	}
	tx, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	for _, statement := range statements {
		if _, err := tx.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return tx.Commit()
}
