package gorge

import (
	"errors"
	"fmt"
)

// Test for these with [errors.Is].
var (
	// ErrNotFound says that the source has no such record. When a loader
	// returns it, wrapped or not, the key is cached as absent.
	ErrNotFound = errors.New("gorge: not found")
	// ErrMiss says that Get found nothing cached.
	ErrMiss = errors.New("gorge: cache miss")
	// ErrUnavailable says that Redis did not confirm the operation. It wraps the cause.
	ErrUnavailable = errors.New("gorge: Redis is unavailable")
	// ErrEmptyKey says that a key, tag, prefix or name is empty.
	ErrEmptyKey = errors.New("gorge: empty key")
	// ErrKeyTooLong says that a key, tag, prefix or name is over 512 bytes.
	ErrKeyTooLong = errors.New("gorge: key too long")
	// ErrValueTooLarge says that a value is over the limit of [WithMaxValueBytes].
	ErrValueTooLarge = errors.New("gorge: value too large")
	// ErrLocked says that someone else holds the lock.
	ErrLocked = errors.New("gorge: lock is held")
	// ErrLockLost says that the lock has expired or been freed, and may be someone else's.
	ErrLockLost = errors.New("gorge: lock was lost")
	// ErrClosed says that the node has been closed.
	ErrClosed = errors.New("gorge: node is closed")
)

var errNilLoader = errors.New("gorge: the loader is nil")

const maxNameBytes = 512

// unavailable wraps an error from Redis, and leaves nil alone.
func (n *Node) unavailable(cause error) error {
	switch {
	case cause == nil:
		return nil
	case n.closed.Load():
		return fmt.Errorf("%w: %w: %w", ErrClosed, ErrUnavailable, cause)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, cause)
}

// check refuses a call on a closed node, or with a bad name of the kind what, or with a bad tag.
func (n *Node) check(what string, names, tags []string) error {
	if n.closed.Load() {
		return ErrClosed
	}
	if err := checkNames(what, names); err != nil {
		return err
	}
	return checkNames("tag", tags)
}

func badName(name string) bool { return name == "" || len(name) > maxNameBytes }

// checkNames never quotes a name, which may be a secret.
func checkNames(what string, names []string) error {
	for _, name := range names {
		switch {
		case name == "":
			return fmt.Errorf("%w: a %s must have at least one byte", ErrEmptyKey, what)
		case len(name) > maxNameBytes:
			return fmt.Errorf("%w: a %s has %d bytes, and the limit is %d", ErrKeyTooLong, what, len(name), maxNameBytes)
		}
	}
	return nil
}
