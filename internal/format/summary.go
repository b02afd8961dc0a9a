package format

import (
	"encoding/binary"
	"hash/fnv"
	"iter"
	"slices"
	"strings"

	"github.com/gorgecache/gorge/internal/format/wire"
	"github.com/gorgecache/gorge/invalidation"
)

// These keep a summary under 10 KB.
const (
	maxPrefixBytes = 1 << 10 // of all prefixes together
	maxSharedBytes = 256
	maxFilterBytes = 4 << 10
)

// A summary says in few bytes what a write covers. It may say yes wrongly, but never no.
type summary struct {
	prefixes   []string
	keys, tags filter
}

func summarize(names []Name) summary {
	var s summary
	for _, change := range Changes(names) {
		switch change.Kind {
		case invalidation.KindKeys:
			s.keys = newFilter(change.Names)
		case invalidation.KindTags:
			s.tags = newFilter(change.Names)
		case invalidation.KindPrefixes, invalidation.KindAll:
			s.prefixes = append(s.prefixes, change.Names...)
		}
	}
	s.prefixes = shorten(s.prefixes)
	return s
}

// shorten cuts the ends off prefixes until they fit, so that they cover more.
func shorten(prefixes []string) []string {
	slices.Sort(prefixes)
	for limit := maxSharedBytes; ; limit = limit * 3 / 4 {
		for i, prefix := range prefixes {
			prefixes[i] = prefix[:min(len(prefix), limit)]
		}
		prefixes = slices.Compact(prefixes)
		size := 0
		for _, prefix := range prefixes {
			size += 2 + len(prefix)
		}
		if size <= maxPrefixBytes {
			return prefixes
		}
	}
}

func (s summary) covers(key string, tags []string) bool {
	startsKey := func(prefix string) bool { return strings.HasPrefix(key, prefix) }
	return slices.ContainsFunc(s.prefixes, startsKey) || s.keys.has(key) || slices.ContainsFunc(tags, s.tags.has)
}

func (s summary) encode() []byte {
	buf := binary.AppendUvarint(nil, uint64(len(s.prefixes)))
	for _, prefix := range s.prefixes {
		buf = wire.AppendText(buf, prefix)
	}
	for _, f := range []filter{s.keys, s.tags} {
		buf = wire.AppendText(buf, f.shared)
		buf = wire.AppendText(buf, f.bits)
	}
	return buf
}

// parseSummary takes text that it cannot read, and so also "", to cover everything.
func parseSummary(text string) summary {
	r := wire.NewReader(text)
	s := summary{prefixes: make([]string, r.Count(1))}
	for i := range s.prefixes {
		s.prefixes[i] = r.Text()
	}
	s.keys = filter{shared: r.Text(), bits: r.Text()}
	s.tags = filter{shared: r.Text(), bits: r.Text()}
	if !r.Done() {
		return summary{prefixes: []string{""}}
	}
	return s
}

// A filter is a Bloom filter of names. A very long list sets all its bits, and
// then the start that the names share still tells them from most others.
type filter struct {
	shared string
	bits   string
}

func newFilter(names []string) filter {
	const bytesPerName, spareBytes = 2, 16
	bits := make([]byte, min(spareBytes+bytesPerName*len(names), maxFilterBytes))
	shared := names[0][:min(len(names[0]), maxSharedBytes)]
	for _, name := range names {
		shared = SharedStart(shared, name)
		for bit := range bitsOf(name, len(bits)) {
			bits[bit/8] |= 1 << (bit % 8)
		}
	}
	return filter{shared: shared, bits: string(bits)}
}

// SharedStart returns the longest text with which both begin.
func SharedStart(a, b string) string {
	for !strings.HasPrefix(b, a) {
		a = a[:len(a)-1]
	}
	return a
}

func (f filter) has(name string) bool {
	if f.bits == "" || !strings.HasPrefix(name, f.shared) {
		return false
	}
	for bit := range bitsOf(name, len(f.bits)) {
		if f.bits[bit/8]&(1<<(bit%8)) == 0 {
			return false
		}
	}
	return true
}

// bitsOf yields the four bits that stand for name in a filter of size bytes. Every release must pick the same.
func bitsOf(name string, size int) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		const odd = 0x9e3779b97f4a7c15 // spreads FNV's hash, in which similar names differ little
		hash := fnv.New64a()
		_, _ = hash.Write(bytesOf(name)) // never fails
		n := hash.Sum64()
		for range 4 {
			n = (n ^ n>>32) * odd
			if !yield((n >> 32) % uint64(8*size)) {
				return
			}
		}
	}
}
