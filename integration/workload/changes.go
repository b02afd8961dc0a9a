//go:build !release && !second

package workload

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// This file has Take, Update and Keys, which the releases lack.

// A changingCache is Gorge.
type changingCache interface {
	Take(ctx context.Context, key string) (Record, error)
	Update(ctx context.Context, key string, fn func(Record) (Record, error)) (Record, error)
	Keys(ctx context.Context) iter.Seq2[string, error]
}

func (p prefixed) Take(ctx context.Context, key string) (Record, error) {
	return p.Cache.Take(ctx, short(key))
}

func (p prefixed) Update(ctx context.Context, key string, fn func(Record) (Record, error)) (Record, error) {
	return p.Cache.Update(ctx, short(key), fn)
}

func (p prefixed) Keys(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for key, err := range p.Cache.Keys(ctx) {
			if !yield(whole(key), err) {
				return
			}
		}
	}
}

func (c Caller) take(ctx context.Context, at Target) error {
	return c.change(ctx, "Take", at, func(w *ledger.Write, r ledger.Read) error {
		got, err := c.Node.Cache.(changingCache).Take(ctx, at.Key)
		if err == nil {
			c.noteFound(w, r, got)
		} else if got != (Record{}) {
			c.run.Report(&ledger.Violation{Rule: ledger.UsedOnce, Detail: fmt.Sprintf("%v returned %+v beside the error %v", r, got, err)})
		}
		return err
	})
}

func (c Caller) update(ctx context.Context, at Target) error {
	return c.change(ctx, "Update", at, func(w *ledger.Write, r ledger.Read) error {
		var made Record
		got, err := c.Node.Cache.(changingCache).Update(ctx, at.Key, func(old Record) (Record, error) {
			c.noteFound(w, r, old)
			if made != (Record{}) {
				c.run.Tally.Add(updatesRepeated, 1)
			} else if c.Percent(20) {
				c.rival().writeAgainst(at)
			}
			made = c.run.Ledger.Derive(w)
			return made, nil
		})
		if err == nil && got != made {
			c.run.Report(&ledger.Violation{Rule: ledger.RealValues, Detail: fmt.Sprintf("%v returned %+v, not %+v", r, got, made)})
		}
		return err
	})
}

func (c Caller) rival() Caller { return c.run.Caller(Pick(c.Dice, c.run.NodesWithL1()), c.Dice) }

// writeAgainst makes a write between the two steps of another caller's Take or Update, and often one of those.
func (c Caller) writeAgainst(at Target) {
	ctx, cancel := context.WithTimeout(context.Background(), c.run.Patience)
	defer cancel()
	c.run.writers.pass(func() {
		if _, ok := c.Node.Cache.(changingCache); ok && c.Percent(50) {
			_ = Pick(c.Dice, []func(context.Context, Target) error{c.take, c.update})(ctx, at) // the ledger has the outcome
		} else {
			c.WriteSomething(ctx, at)
		}
	})
}

// change enters a Take or an Update in the ledger. Each is a write, and also a read that only Redis can answer.
func (c Caller) change(ctx context.Context, method string, at Target, call func(*ledger.Write, ledger.Read) error) error {
	if IsProbe(at.Key) || c.Percent(30) {
		_ = c.set(ctx, at) // so that there is a value; the ledger has the outcome
	}
	if !IsProbe(at.Key) && c.Percent(15) {
		defer c.raceWith(at)()
	}
	var entered *ledger.Write
	err := c.write(ctx, method, at, ledger.Key.Scopes(at.Key), func(w *ledger.Write) error {
		entered = w
		r := c.directRead(method, at.Key)
		err := call(w, r)
		if errors.Is(err, gorge.ErrMiss) {
			c.run.Ledger.LookedUp(r, false)
			return errRefused
		}
		return err
	})
	c.run.Report(c.run.Ledger.JudgeChange(entered))
	return err
}

// raceWith has another caller write at about the same moment.
func (c Caller) raceWith(at Target) (wait func()) {
	rival, done := c.rival(), make(chan struct{})
	go func() {
		defer close(done)
		time.Sleep(rival.Between(0, time.Millisecond))
		rival.writeAgainst(at)
	}()
	return func() { <-done }
}

func (c Caller) directRead(method, key string) ledger.Read {
	now := c.run.Now()
	return ledger.Read{Method: method, Key: key, Node: c.Node.ID, Began: now, Direct: now}
}

func (c Caller) noteFound(w *ledger.Write, r ledger.Read, got Record) {
	c.run.Report(c.run.Ledger.Found(w, got))
	c.count(r, c.run.Ledger.Judge(r, got))
}

// listKeys must yield each key that has a value once, and no other.
func (c Caller) listKeys(ctx context.Context, from changingCache) {
	r := c.directRead("Keys", "")
	listed := map[string]bool{}
	for key, err := range from.Keys(ctx) {
		if err != nil {
			c.checkFailure(r, err)
			return
		}
		if listed[key] {
			c.run.Report(&ledger.Violation{Rule: ledger.RealValues, Detail: fmt.Sprintf("%v yielded %q twice", r, key)})
		}
		listed[key] = true
	}
	c.run.Tally.Add(listings, 1)
	for _, r.Key = range c.run.Names.Keys {
		c.run.Ledger.LookedUp(r, listed[r.Key])
		if listed[r.Key] {
			c.run.Report(c.run.Ledger.JudgePresence(r))
		}
	}
}

// checkFailure is for a call that may fail when Redis does.
func (c Caller) checkFailure(r ledger.Read, err error) {
	if !errors.Is(err, gorge.ErrUnavailable) && !c.isExcused(err) {
		c.run.Report(&ledger.Violation{Rule: FetchAnswers, Detail: fmt.Sprintf("%v failed: %v", r, err)})
	}
}
