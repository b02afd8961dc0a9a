package read

import (
	"errors"
	"fmt"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/loading"
)

// A loader's ErrNotFound speaks for all of its keys. So the loader of a batch that
// passes on the ErrNotFound of one read would have the whole batch cached as absent.

var errNestedNotFound = errors.New("gorge: the loader of several keys returned the not-found error of one read that it made; leave that key out of its map, and go on")

// A nestedNotFoundError is the ErrNotFound of a read inside the loader of several keys.
type nestedNotFoundError struct{ error }

func (e nestedNotFoundError) Unwrap() error { return e.error }

// markNested takes the error of a read of one key, which was made under scope.
func markNested(scope loading.Scope, err error) error {
	if scope.InBatch && errors.Is(err, errs.ErrNotFound) {
		return nestedNotFoundError{err}
	}
	return err
}

// refuseNested takes the error of a loader of so many keys.
func refuseNested(keys int, err error) error {
	if _, isNested := errors.AsType[nestedNotFoundError](err); isNested && keys > 1 {
		return fmt.Errorf("%w (it said: %s)", errNestedNotFound, err.Error())
	}
	return err
}
