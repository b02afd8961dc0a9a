package transport

import (
	"errors"
	"io"
	"testing"
)

func TestConnSharesNoOptionsWithItsClient(t *testing.T) {
	withFake(t, func(f *fake) {
		err := f.WithConns(f.Context(), 0, func(conns []*Conn) error {
			before := conns[0].conn.String()
			f.master().client.Options().DB++
			equal(f.T, "the Conn's description", conns[0].conn.String(), before)
			return nil
		})
		equal(f.T, "the error", err, nil)
	})
}

func TestConnSendsNothingAgainAndEndsWithItsFirstFailure(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{reply: func(string) (any, error) { return nil, io.EOF }})
		first, second := get("first"), get("second")
		err := f.WithConns(f.Context(), 0, func(conns []*Conn) error {
			conns[0].Do(f.Context(), 0, first)
			conns[0].Do(f.Context(), 0, second)
			return second.Err
		})
		equal(f.T, "commands sent", f.count(""), 1)
		equal(f.T, "the second was not sent", errors.Is(err, ErrNotSent), true)
	})
}
