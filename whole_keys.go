package gorge

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync/atomic"
	"unsafe"

	"github.com/gorgecache/gorge/internal/logging"
)

// This file finds the slip view.Delete(ctx, view.Key("42")), which adds the prefix twice and so removes nothing.
//
// A key's text cannot show it, since a program's own keys may begin with the prefix. Its address can:
// it is the very string that Key has returned.

// issuedKeys holds the addresses of some recent results of [Cache.Key].
type issuedKeys struct {
	recent  [64]atomic.Pointer[byte]
	warning logging.Once
}

var issuedKeySeed = maphash.MakeSeed()

func (k *issuedKeys) slot(key string) *atomic.Pointer[byte] {
	return &k.recent[maphash.String(issuedKeySeed, key)%uint64(len(k.recent))]
}

func (k *issuedKeys) add(key string)      { k.slot(key).Store(unsafe.StringData(key)) }
func (k *issuedKeys) has(key string) bool { return k.slot(key).Load() == unsafe.StringData(key) }

// wholeKey is [Cache.Key] for this package's own use.
func (c *Cache[T]) wholeKey(key string) string { return c.cfg.KeyPrefix + key }

func (c *Cache[T]) startsWithPrefix(key string) bool {
	return c.cfg.KeyPrefix != "" && strings.HasPrefix(key, c.cfg.KeyPrefix)
}

// noteKeys is given keys that the view reads or stores. If those have the prefix twice, so must the ones that it removes.
func (c *Cache[T]) noteKeys(keys []string) {
	if slices.ContainsFunc(keys, c.startsWithPrefix) && !c.repeatsPrefix.Load() {
		c.repeatsPrefix.Store(true)
	}
}

// checkExisting is checkKeys for a call that acts on entries which are there already. Its names are of the kind what.
func (c *Cache[T]) checkExisting(what string, names ...string) error {
	isWhole := func(name string) bool { return c.startsWithPrefix(name) && c.issued.has(name) }
	if slices.ContainsFunc(names, isWhole) && !c.repeatsPrefix.Load() {
		c.issued.warning.Warn(c.opts.logger, "gorge: a view was given the result of Key, and adds its prefix a second time, so the call misses its entry; "+
			"give a view's methods the key without the prefix, and keep Key for the node's methods and gorgesql")
	}
	return c.checkUnder(c.cfg.KeyPrefix, what, names, nil)
}
