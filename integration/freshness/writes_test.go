package freshness

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge"
)

// writeMethods gives each write its weight. The wide ones are rare, or they would wipe out all evidence.
var writeMethods = []struct {
	name   string
	weight int
	call   func(caller, context.Context, target)
}{
	{"Set", 280, caller.set},
	{"SetMany", 80, caller.setMany},
	{"Add", 180, caller.add},
	{"Delete", 320, caller.deleteKeys},
	{"InvalidateTags", 120, caller.invalidateTags},
	{"DeletePrefix", 18, caller.deletePrefix},
	{"Clear", 2, caller.clearAll},
}

const totalWriteWeight = 1000

// A target is a key and a tag, of which a write covers the one that its kind can.
type target struct{ key, tag string }

func (d dice) target() target { return target{d.key(), pick(d, allTags)} }

func (c caller) writeSomething(ctx context.Context, at target) {
	if c.percent(2) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.between(0, 2*time.Millisecond))
		defer cancel()
	}
	n := c.IntN(totalWriteWeight)
	for _, method := range writeMethods {
		if n -= method.weight; n < 0 {
			method.call(c, ctx, at)
			return
		}
	}
}

// tryNeglectedWrites makes the writes of which none has been acknowledged, so that a short run has the rare ones too.
func (c caller) tryNeglectedWrites() {
	for _, method := range writeMethods {
		if !c.run.tally.hasAcked(method.name) {
			method.call(c, context.Background(), c.target())
		}
	}
}

// write enters a call in the ledger, and often reads one of its keys at once, when a mistake is likeliest.
func (c caller) write(ctx context.Context, method string, kind scopeKind, names []string, call func() error) {
	w := write{method: method, node: c.node.id}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		w.scopes = append(w.scopes, scope{kind, name})
	}
	w.began = c.run.now()
	if w.err = call(); errors.Is(w.err, errNoWrite) {
		return
	}
	c.run.ledger.wrote(w, errors.Is(w.err, gorge.ErrUnavailable))
	c.run.tally.countWrite(w)
	if kind == keyScope && c.percent(50) {
		c.get(context.WithoutCancel(ctx), names[0])
	}
}

var errNoWrite = errors.New("the Add is not known to have won")

func (c caller) offer(method, key string, tags []string) record {
	return c.run.ledger.issue(version{key: key, origin: method, node: c.node.id, tags: tags, born: never})
}

func (c caller) set(ctx context.Context, at target) {
	key, tags := at.key, c.tags()
	value := c.offer("Set", key, tags)
	c.write(ctx, "Set", keyScope, []string{key}, func() error {
		defer c.run.ledger.offered(false, value)
		return c.node.Set(ctx, key, value, c.ttl(), tags...)
	})
}

func (c caller) setMany(ctx context.Context, at target) {
	keys, tags, values := append(c.keys(5), at.key), c.tags(), map[string]record{}
	var offers []record
	for _, key := range keys {
		values[key] = c.offer("SetMany", key, tags)
		offers = append(offers, values[key])
	}
	c.write(ctx, "SetMany", keyScope, keys, func() error {
		defer c.run.ledger.offered(false, offers...)
		return c.node.SetMany(ctx, values, c.ttl(), tags...)
	})
}

func (c caller) add(ctx context.Context, at target) {
	key, tags := at.key, c.tags()
	value := c.offer("Add", key, tags)
	c.write(ctx, "Add", keyScope, []string{key}, func() error {
		won, err := c.node.Add(ctx, key, value, c.ttl(), tags...)
		c.run.ledger.offered(!won && err == nil, value)
		if !won || err != nil {
			return errNoWrite
		}
		return nil
	})
}

func (c caller) deleteKeys(ctx context.Context, at target) {
	keys := []string{at.key, c.key()}[:1+c.IntN(2)]
	c.write(ctx, "Delete", keyScope, keys, func() error { return c.node.Delete(ctx, keys...) })
}

func (c caller) invalidateTags(ctx context.Context, at target) {
	tags := []string{at.tag, pick(c.dice, allTags)}[:1+c.IntN(2)]
	c.write(ctx, "InvalidateTags", tagScope, tags, func() error { return c.node.InvalidateTags(ctx, tags...) })
}

func (c caller) deletePrefix(ctx context.Context, at target) {
	prefix := at.key[:strings.LastIndexByte(at.key, ':')+1]
	c.write(ctx, "DeletePrefix", prefixScope, []string{prefix}, func() error { return c.node.DeletePrefix(ctx, prefix) })
}

func (c caller) clearAll(ctx context.Context, _ target) {
	c.write(ctx, "Clear", prefixScope, []string{""}, func() error { return c.node.Clear(ctx) })
}
