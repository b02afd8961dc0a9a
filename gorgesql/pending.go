package gorgesql

import (
	"context"
	"errors"

	"github.com/gorgecache/gorge/invalidation"
)

// A Pending is some changes for a transaction that pgx, GORM or sqlc owns. Get one from [Outbox.Prepare].
type Pending struct {
	// Query is an INSERT that records the changes. Run it with Args, in the transaction.
	Query string
	Args  []any

	outbox  *Outbox
	targets targetSet
	// claim is in the row that Query adds, unless the node has no relay.
	claim int64
}

// Prepare is [Outbox.InTx] for a transaction that pgx, GORM or sqlc owns. Run the Pending's Query in that
// transaction, commit, and call [Pending.Apply]. If Apply is never called, a relay applies the changes two
// seconds after the Query ran, or at its first poll after that. With no names to record, the Query inserts nothing.
func (o *Outbox) Prepare(changes ...invalidation.Change) (*Pending, error) {
	return o.prepare(changes, o.relay != nil)
}

// Statement returns an INSERT that records changes, for a transaction that pgx, GORM or sqlc owns.
// Run it in that transaction and commit, and the next poll applies them, as one write. To apply them
// at once, use [Outbox.Prepare] instead. With no names to record, the statement inserts nothing.
func (o *Outbox) Statement(changes ...invalidation.Change) (query string, args []any, err error) {
	p, err := o.prepare(changes, false)
	if err != nil {
		return "", nil, err
	}
	return p.Query, p.Args, nil
}

func (o *Outbox) prepare(changes []invalidation.Change, claimed bool) (*Pending, error) {
	if o.closed() {
		return nil, errClosed
	}
	p := &Pending{outbox: o}
	if err := p.targets.addChanges(changes); err != nil {
		return nil, err
	}
	o.table.locate(o.lifetime)
	if len(p.targets.list) == 0 {
		p.Query = o.table.insertNothing()
		return p, nil
	}
	r, err := encodeRow(p.targets.list, o.settings.lagMillis())
	if err != nil {
		return nil, err
	}
	if claimed {
		p.claim = o.table.newClaim()
	}
	p.Query, p.Args = o.table.insertStatement(r, p.claim)
	return p, nil
}

// Apply applies these changes alone, at once and as one write. It waits for no other row. Call it after the commit.
//
// nil means that Redis has acknowledged them. After [gorge.ErrUnavailable] they hold on this node, and the relays bring
// them to the others, so it need not fail a request. A call after a rollback, or a second call, only costs cache misses.
func (p *Pending) Apply(ctx context.Context) error {
	if p == nil || p.outbox == nil {
		return errors.New("gorge: Apply: the Pending is not from Outbox.Prepare")
	}
	if p.outbox.closed() {
		return errClosed
	}
	// Only a row that can be seen before the write may be removed after it. Otherwise: the commit
	// times out on the client, Apply writes, a load stores the old value, and then the commit happens.
	row := p.findRow(ctx)
	return p.outbox.applyCommitted(ctx, row, &p.targets)
}

// findRow returns the zero claimedRow if it finds none in time. A relay then applies the changes again.
func (p *Pending) findRow(ctx context.Context) claimedRow {
	if p.claim == 0 {
		return claimedRow{}
	}
	ctx, cancel := context.WithTimeout(ctx, briefTimeout)
	defer cancel()
	id, err := p.outbox.table.findClaim(ctx, p.claim)
	if err != nil || id == 0 {
		return claimedRow{}
	}
	return claimedRow{id: id, claim: p.claim}
}
