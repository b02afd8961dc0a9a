package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gorgecache/gorge"
)

// ledgerNames is how many names a node remembers of its own writes, and again of those that it hears.
const ledgerNames = 100_000

// namesPerWrite is the most that Gorge deletes with one script.
const namesPerWrite = 500

// ownNames returns n keys that only the node of this index writes.
func ownNames(prefix string, node, n int) []string { return names(fmt.Sprint(prefix, node), n) }

// deleteOwn has each node delete n keys of its own. Few write at once, so that none waits long for Redis.
func (f fleet) deleteOwn(prefix string, n int) error {
	const writers = 2
	_, err := share(writers, len(f), func(ctx context.Context, from, to int) error {
		for i := from; i < to; i++ {
			for batch := range slices.Chunk(ownNames(prefix, i, n), namesPerWrite) {
				if err := f[i].gorge.Delete(ctx, batch...); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return err
}

// fillOwnLedgers has each node write a ledger of names while none can subscribe.
// Otherwise every name would be delivered to every node: a billion deliveries for 100 nodes.
func (f fleet) fillOwnLedgers(e *env) error {
	if err := e.admin.Do(e.ctx, "ACL", "SETUSER", "default", "-subscribe").Err(); err != nil {
		return err
	}
	if err := e.admin.ClientKillByFilter(e.ctx, "TYPE", "pubsub").Err(); err != nil {
		return err
	}
	if err := f.deleteOwn("own", e.size(ledgerNames)); err != nil {
		return err
	}
	if err := e.admin.Do(e.ctx, "ACL", "SETUSER", "default", "+subscribe").Err(); err != nil {
		return err
	}
	return f.catchUp(e)
}

// fillHeardLedgers has each node write its share of a ledger, and checks that each has heard a whole one from the others.
func (f fleet) fillHeardLedgers(e *env, prefix string) error {
	ledger := e.size(ledgerNames)
	before := f.stats()
	if err := f.deleteOwn(prefix, ledger/(len(f)-1)+1); err != nil {
		return err
	}
	if err := f.catchUp(e); err != nil {
		return err
	}
	for i, after := range f.stats() {
		heard := after.InvalidationsReceived - before[i].InvalidationsReceived
		if heard < uint64(ledger) {
			return fmt.Errorf("wrong path: a node heard %d names, and its ledger holds %d", heard, ledger)
		}
	}
	return nil
}

// catchUp waits until every node is subscribed, and has received all that has been published.
func (f fleet) catchUp(e *env) error {
	for _, node := range f {
		var last error
		err := await("a node hears its peers", func() bool {
			last = node.gorge.Sync(e.ctx)
			return last == nil
		})
		if err != nil {
			return errors.Join(err, last)
		}
	}
	return nil
}

func (f fleet) stats() []gorge.Stats {
	all := make([]gorge.Stats, len(f))
	for i, node := range f {
		all[i] = node.gorge.Stats()
	}
	return all
}
