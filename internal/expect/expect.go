// Package expect has the assertions that the tests of several packages share. Each stops the test if it fails.
// Only tests import it.
package expect

import (
	"errors"
	"testing"
)

// NoError expects err to be nil.
func NoError(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Error expects an error that matches want.
func Error(tb testing.TB, got, want error) {
	tb.Helper()
	if !errors.Is(got, want) {
		tb.Fatalf("got error %v, want %v", got, want)
	}
}

// Equal expects got to be want.
func Equal[T comparable](tb testing.TB, got, want T) {
	tb.Helper()
	if got != want {
		tb.Fatalf("got %+v, want %+v", got, want)
	}
}

// ErrOf returns the error of a call that has two results.
func ErrOf[T any](_ T, err error) error { return err }
