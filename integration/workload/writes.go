package workload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

type writeMethod struct {
	name string
	call func(Caller, context.Context, Target) error
}

func (n *Node) writeMethods() []writeMethod {
	return append([]writeMethod{
		{"Set", Caller.set},
		{"SetMany", Caller.setMany},
		{"Add", Caller.add},
		{"Delete", Caller.deleteKeys},
		{"InvalidateTags", Caller.InvalidateTags},
		{"DeletePrefix", Caller.DeletePrefix},
		{"Clear", Caller.clearAll},
	}, slices.Concat(recentWrites(n), newestWrites(n))...)
}

// Weights say how often each write method is used, by its name.
type Weights map[string]int

// UsualWeights make the wide writes rare, or they would wipe out all evidence.
func UsualWeights() Weights {
	weights := Weights{"Set": 280, "SetMany": 80, "Add": 180, "Delete": 320, "InvalidateTags": 120, "Invalidate": 60, "DeletePrefix": 18, "Clear": 2}
	maps.Copy(weights, newestWeights)
	return weights
}

// WriteSomething makes any kind of write, and now and then gives up on it at once.
func (c Caller) WriteSomething(ctx context.Context, at Target) {
	if c.Percent(2) && !c.run.PatientWriters {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.Between(0, 2*time.Millisecond))
		defer cancel()
	}
	methods := c.Node.writeMethods()
	total := 0
	for _, method := range methods {
		total += c.run.Weights[method.name]
	}
	n := c.IntN(total)
	for _, method := range methods {
		n -= c.run.Weights[method.name]
		if n < 0 {
			_ = method.call(c, ctx, at) // the ledger has the outcome
			return
		}
	}
}

func (c Caller) writeKeyAlone(ctx context.Context, at Target) {
	writes := []writeMethod{{call: Caller.set}, {call: Caller.set}, {call: Caller.deleteKey}, {call: Caller.deleteKey}, {call: Caller.add}}
	_ = Pick(c.Dice, append(writes, newestWrites(c.Node)...)).call(c, ctx, at) // the ledger has the outcome
}

// TryNeglectedWrites makes the writes of which none has been acknowledged, so that a short run has the rare ones too.
func (c Caller) TryNeglectedWrites() {
	for _, method := range c.Node.writeMethods() {
		if c.run.Tally.Get(acknowledged(method.name)) == 0 {
			_ = method.call(c, context.Background(), c.names.Target(c.Dice)) // the tally has the outcome
		}
	}
}

// write enters a call in the ledger, and often reads its target at once, when a mistake is likeliest.
func (c Caller) write(ctx context.Context, method string, at Target, scopes []ledger.Scope, call func(*ledger.Write) error) error {
	w := c.run.Ledger.Begin(method, c.Node.ID, scopes)
	err := call(w)
	outcome := c.outcomeOf(method, err)
	c.run.Ledger.End(w, outcome)
	c.run.Tally.countWrite(method, outcome)
	c.noteAnswer(method, at.Key, 0, err)
	if c.Percent(50) {
		c.Get(context.WithoutCancel(ctx), at.Key)
	}
	return err
}

var errRefused = errors.New("the key was not as the write needs it")

func (c Caller) outcomeOf(method string, err error) ledger.Outcome {
	isConditional := method == "Add" || method == "Take" || method == "Update"
	switch unavailable := errors.Is(err, gorge.ErrUnavailable); {
	case err == nil:
		return ledger.Acknowledged
	case errors.Is(err, errRefused):
		return ledger.Refused
	case unavailable && !isConditional:
		return ledger.Queued
	case isConditional && errors.Is(err, context.DeadlineExceeded): // it ended between two attempts
	case !unavailable && !c.Node.wasClosed(err):
		c.run.Report(&ledger.Violation{Rule: KeepsWriting, Detail: fmt.Sprintf("node %d's %s failed: %v", c.Node.ID, method, err)})
	}
	return ledger.Undecided
}

func (c Caller) offer(w *ledger.Write, key string, tags []string, ttl time.Duration) Record {
	return c.run.Ledger.Offer(w, key, tags, c.Node.shortestLife(ttl))
}

func (c Caller) set(ctx context.Context, at Target) error {
	tags, ttl := c.names.tagsFor(c.Dice, at.Key), c.ttl()
	return c.write(ctx, "Set", at, ledger.Key.Scopes(at.Key), func(w *ledger.Write) error {
		return c.Node.Set(ctx, at.Key, c.offer(w, at.Key, tags, ttl), ttl, tags...)
	})
}

func (c Caller) setMany(ctx context.Context, at Target) error {
	keys := slices.Concat(c.names.someKeys(c.Dice, 4), c.names.WithParts(at.Key))
	slices.Sort(keys)
	keys = slices.Compact(keys)
	tags, ttl := c.names.tagsFor(c.Dice, at.Key), c.ttl()
	return c.write(ctx, "SetMany", at, ledger.Key.Scopes(keys...), func(w *ledger.Write) error {
		values := map[string]Record{}
		for _, key := range keys {
			values[key] = c.offer(w, key, tags, ttl)
		}
		return c.Node.SetMany(ctx, values, ttl, tags...)
	})
}

func (c Caller) add(ctx context.Context, at Target) error {
	tags, ttl := c.names.tagsFor(c.Dice, at.Key), c.ttl()
	return c.write(ctx, "Add", at, ledger.Key.Scopes(at.Key), func(w *ledger.Write) error {
		won, err := c.Node.Add(ctx, at.Key, c.offer(w, at.Key, tags, ttl), ttl, tags...)
		if !won && err == nil {
			return errRefused
		}
		return err
	})
}

func (c Caller) deleteKey(ctx context.Context, at Target) error { return c.delete(ctx, at, at.Key) }

func (c Caller) deleteKeys(ctx context.Context, at Target) error {
	if c.Percent(50) {
		return c.deleteKey(ctx, at)
	}
	return c.delete(ctx, at, append(c.names.WithParts(at.Key), c.names.Key(c.Dice))...)
}

func (c Caller) delete(ctx context.Context, at Target, keys ...string) error {
	return c.write(ctx, "Delete", at, ledger.Key.Scopes(keys...), func(*ledger.Write) error { return c.Node.Delete(ctx, keys...) })
}

// InvalidateTags writes the target's tag, and often more.
func (c Caller) InvalidateTags(ctx context.Context, at Target) error {
	tags := []string{at.Tag}
	if c.names.partOf[at.Key] != "" && c.Percent(50) {
		for _, key := range c.names.WithParts(at.Key) {
			tags = append(tags, c.names.ownTag[key])
		}
	} else if c.Percent(50) {
		tags = append(tags, c.names.Tag(c.Dice))
	}
	return c.write(ctx, "InvalidateTags", at, ledger.Tag.Scopes(tags...), func(*ledger.Write) error {
		return c.Node.InvalidateTags(ctx, tags...)
	})
}

// DeletePrefix removes the group of the target's key.
func (c Caller) DeletePrefix(ctx context.Context, at Target) error {
	prefix := groupOf(at.Key)
	return c.write(ctx, "DeletePrefix", at, ledger.Prefix.Scopes(prefix), func(*ledger.Write) error {
		return c.Node.DeletePrefix(ctx, prefix)
	})
}

func (c Caller) clearAll(ctx context.Context, at Target) error {
	return c.write(ctx, "Clear", at, []ledger.Scope{ledger.Everything}, func(*ledger.Write) error { return c.Node.Clear(ctx) })
}
