package gorge

import (
	"errors"

	"github.com/gorgecache/gorge/internal/errs"
)

// Test for these with [errors.Is].
var (
	// ErrNotFound says that the source has no such record. When a loader
	// returns it, wrapped or not, the key is cached as absent.
	ErrNotFound = errs.ErrNotFound
	// ErrMiss says that Get, Touch, Take or Update found nothing cached.
	ErrMiss = errs.ErrMiss
	// ErrUnavailable says that Redis did not confirm the operation. It wraps the cause.
	ErrUnavailable = errs.ErrUnavailable
	// ErrEmptyKey says that a key, tag, prefix or name is empty.
	ErrEmptyKey = errs.ErrEmptyKey
	// ErrKeyTooLong says that a key, tag, prefix or name is over the limit of [WithMaxKeyBytes].
	ErrKeyTooLong = errs.ErrKeyTooLong
	// ErrValueTooLarge says that a value is over the limit of [WithMaxValueBytes].
	ErrValueTooLarge = errs.ErrValueTooLarge
	// ErrLocked says that someone else holds the lock.
	ErrLocked = errs.ErrLocked
	// ErrLockLost says that the lock has expired or been freed, and may be someone else's.
	ErrLockLost = errs.ErrLockLost
	// ErrClosed says that the node has been closed.
	ErrClosed = errs.ErrClosed
)

var errNilLoader = errors.New("gorge: the loader is nil")

// check refuses a call on a closed node, or with a bad name of the kind what, or with a bad tag.
func (n *Node) check(what string, names, tags []string) error {
	return n.checkUnder("", what, names, tags)
}

// checkUnder is check for names that are yet to get a prefix.
func (n *Node) checkUnder(prefix, what string, names, tags []string) error {
	if n.closed.Load() {
		return ErrClosed
	}
	if err := errs.CheckNames(what, prefix, names, n.opts.maxKeyBytes); err != nil {
		return err
	}
	return errs.CheckNames("tag", "", tags, n.opts.maxKeyBytes)
}

// areValidNames is the quick part of check, for a hit.
func (n *Node) areValidNames(names []string) bool {
	for _, name := range names {
		if name == "" || len(name) > n.opts.maxKeyBytes {
			return false
		}
	}
	return true
}

func (c *Cache[T]) checkKeys(keys, tags []string) error {
	c.noteKeys(keys)
	return c.checkUnder(c.cfg.KeyPrefix, "key", keys, tags)
}
