package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/gorgecache/gorge/invalidation"
)

// A Tx is the transaction of [Outbox.InTx].
type Tx struct {
	*sql.Tx
	log *slog.Logger

	mu      sync.Mutex
	targets targetSet
	// err is from the first bad change.
	err  error
	done bool
}

// Invalidate records changes, which are applied if the transaction commits. A bad one, such as an
// empty name or KindAll, makes InTx roll back and return the error. Call it before InTx's function returns.
func (tx *Tx) Invalidate(changes ...invalidation.Change) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	switch {
	case tx.done:
		tx.log.Error("gorge: Tx.Invalidate was called after its transaction had ended, and did nothing")
	case tx.err == nil:
		tx.err = tx.targets.addChanges(changes)
	}
}

// Commit returns an error, and does not commit. InTx does that, once it has written the changes.
func (tx *Tx) Commit() error {
	return errors.New("gorge: Tx.Commit: InTx commits when its function returns nil")
}

// seal makes Invalidate refuse further changes, and returns those that it was given.
func (tx *Tx) seal() (*targetSet, error) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.done = true
	return &tx.targets, tx.err
}

// InTx runs fn in a transaction, commits that with the changes given to [Tx.Invalidate], and applies them
// at once, as one write. If fn returns an error or panics, the transaction rolls back and nothing is invalidated.
//
// nil means that the commit succeeded. The changes then hold on this node, and will reach the others
// whatever happens next, so a failure of Redis is no error. After an error from the
// commit itself, it may still have happened, and then so will the changes.
func (o *Outbox) InTx(ctx context.Context, opts *sql.TxOptions, fn func(*Tx) error) error {
	if o.closed() {
		return errClosed
	}
	if fn == nil {
		return errors.New("gorge: InTx: the function is nil")
	}
	o.table.locate(ctx)
	sqlTx, err := o.db.BeginTx(ctx, opts)
	if err != nil {
		return fmt.Errorf("gorge: begin the transaction: %w", err)
	}
	tx := &Tx{Tx: sqlTx, log: o.log}
	defer func() {
		_, _ = tx.seal()
		_ = sqlTx.Rollback() // does nothing after a commit
	}()

	if err := fn(tx); err != nil {
		return err
	}
	targets, err := tx.seal()
	if err != nil {
		return err
	}
	inserted, err := o.insert(ctx, sqlTx, targets)
	if err != nil {
		return err
	}
	if err := sqlTx.Commit(); err != nil {
		// The commit may have been refused, or may still happen. If it does, a relay finds the row.
		return fmt.Errorf("gorge: commit: %w", err)
	}
	_ = o.applyCommitted(ctx, inserted, targets) // the row outlasts a failure
	return nil
}

// insert adds the row for targets. A node with a relay will finish the row itself,
// so it claims it from the start, and no other relay applies it a second time meanwhile.
func (o *Outbox) insert(ctx context.Context, tx *sql.Tx, targets *targetSet) (inserted claimedRow, err error) {
	if len(targets.list) == 0 {
		return claimedRow{}, nil
	}
	r, err := encodeRow(targets.list, o.settings.lagMillis())
	if err != nil {
		return claimedRow{}, err
	}
	if o.relay != nil {
		inserted, err = o.table.insertClaimed(ctx, tx, r)
	} else {
		query, args := o.table.insertStatement(r, 0)
		_, err = tx.ExecContext(ctx, query, args...)
	}
	return inserted, tableError("add a row to", err)
}

// applyCommitted applies a writer's own changes, and has their row finished, unless that is the zero claimedRow.
func (o *Outbox) applyCommitted(ctx context.Context, inserted claimedRow, targets *targetSet) error {
	if len(targets.list) == 0 {
		return nil
	}
	dropped, err := o.internals.Offer(ctx, targets.changes()...)
	//guard:outbox-distrust skip -> TestCommitsDuringAnOutageNeverBecomeAClear
	if dropped && !o.distrust.begin() {
		// Close has come in between, so no flush will end a distrust. The node's queue has to take the changes after all.
		//guard:outbox-dropped-during-close skip -> TestCommitDuringCloseStaysInForce
		err = o.internals.Invalidate(ctx, targets.changes()...)
	}
	if inserted != (claimedRow{}) {
		//guard:outbox-writer-acknowledged true -> TestWriterCutOffFromRedis/sqlite
		acknowledged := err == nil
		o.receipts.add(receipt{row: inserted, acknowledged: acknowledged})
	}
	return err
}
