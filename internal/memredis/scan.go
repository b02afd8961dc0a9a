package memredis

import (
	"cmp"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"github.com/alicebob/miniredis/v2/server"
)

// scan answers "SCAN cursor MATCH pattern COUNT count". miniredis's own cursor is a position in
// the list of keys, so it skips some when earlier ones are deleted. Here it is a hash, as in Redis.
func (s *Server) scan(peer *server.Peer, args []string) {
	const usage = "ERR this server knows only SCAN cursor MATCH pattern COUNT count"
	if len(args) != 5 {
		peer.WriteError(usage)
		return
	}
	cursor, cursorErr := strconv.ParseUint(args[0], 10, 64)
	count, countErr := strconv.Atoi(args[4])
	if cursorErr != nil || countErr != nil || count < 1 {
		peer.WriteError(usage)
		return
	}
	page, next := s.page(cursor, min(count, cmp.Or(s.PageSize, count)))
	peer.WriteLen(2)
	peer.WriteBulk(strconv.FormatUint(next, 10))
	peer.WriteStrings(slices.DeleteFunc(page, func(key string) bool { return !matches(args[2], key) }))
}

// page returns up to size keys from cursor on, and the cursor of the rest, or 0.
func (s *Server) page(cursor uint64, size int) (keys []string, next uint64) {
	type hashedKey struct {
		hash uint64
		key  string
	}
	var rest []hashedKey
	for _, key := range s.liveKeys() {
		if hash := hashOf(key); hash >= cursor {
			rest = append(rest, hashedKey{hash, key})
		}
	}
	slices.SortFunc(rest, func(a, b hashedKey) int { return cmp.Compare(a.hash, b.hash) })
	for _, k := range rest {
		if len(keys) == size {
			return keys, k.hash
		}
		keys = append(keys, k.key)
	}
	return keys, 0
}

// hashOf fits an int64, which is how go-redis reads a cursor.
func hashOf(key string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(key)) // a hash takes everything
	return h.Sum64() >> 1
}

// matches compares bytes, so keys need not be UTF-8. It knows *, ?, a set such as [et], and \ for a literal.
func matches(pattern, key string) bool {
	if pattern == "" {
		return key == ""
	}
	if pattern[0] == '*' {
		return matches(pattern[1:], key) || key != "" && matches(pattern, key[1:])
	}
	if key == "" {
		return false
	}
	allowed, rest := pattern[:1], pattern[1:]
	switch {
	case allowed == "?":
		allowed = key[:1]
	case allowed == "[":
		allowed, rest, _ = strings.Cut(rest, "]")
	case allowed == `\` && rest != "":
		allowed, rest = rest[:1], rest[1:]
	}
	return strings.IndexByte(allowed, key[0]) >= 0 && matches(rest, key[1:])
}
