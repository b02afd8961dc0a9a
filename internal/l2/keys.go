package l2

import (
	"strconv"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

// A layout names a namespace's Redis keys and channels: namespace, ":", one
// letter for the kind, "#", and the name as it is. The namespace holds no "#",
// so the first one shows where the name begins, and no two names can collide.
type layout struct {
	namespace        string
	entries, tags    string
	locks, counters  string
	rateLimits       string
	channels, guards string
	markers, clocks  string
	estates          string
}

// Braces are escaped as well, because they would pick the Cluster slot.
var namespaceEscaper = strings.NewReplacer("%", "%25", "#", "%23", "{", "%7B", "}", "%7D")

func newLayout(namespace string) layout {
	ns := namespaceEscaper.Replace(namespace)
	return layout{
		namespace: ns,
		entries:   ns + ":e#", tags: ns + ":t#",
		locks: ns + ":l#", counters: ns + ":n#", rateLimits: ns + ":r#",
		channels: ns + ":c#", guards: ns + ":g#",
		markers: ns + ":m#", clocks: ns + ":k#", estates: ns + ":o#",
	}
}

// UnusedKeyPrefix starts names that a node may use, and under which it never keeps a key.
func UnusedKeyPrefix(namespace string) string { return newLayout(namespace).guards }

func (l *layout) rateLimit(key string, window time.Duration) string {
	return l.rateLimits + strconv.FormatInt(millis(window), 10) + ":" + key
}

func (l *layout) marker(home string, node format.NodeID) string {
	return l.markers + home + strconv.FormatUint(uint64(node), 16)
}

// An address is where a namespace's messages go. Its names share one Cluster slot.
type address struct {
	shared, private string
	// guard is a key that never exists. Deleting it shows that the server takes writes.
	guard   string
	publish string // the command
}

// Pub/sub ignores the database number, so the channels' names carry it.
func (l *layout) address(db int, sharded bool, node format.NodeID) *address {
	//guard:channel-per-database zero arg 1 of operand 4 -> TestDatabasesDoNotCollide
	slot := "{" + l.namespace + "/" + strconv.Itoa(db) + "}"
	a := &address{shared: l.channels + slot, guard: l.guards + slot, publish: "PUBLISH"}
	a.private = a.shared + strconv.FormatUint(uint64(node), 16)
	if sharded {
		a.publish = "SPUBLISH"
	}
	return a
}

// keysOutside returns two keys that never exist, whose slots differ from each other and from slot.
func (l *layout) keysOutside(slot int) []string {
	var keys []string
	for _, tag := range []string{"{a}", "{b}", "{c}"} {
		if transport.Slot(tag) != slot {
			keys = append(keys, l.guards+tag)
		}
	}
	return keys[:2]
}

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

func (l *layout) prefixPattern(prefix string) string {
	return globEscaper.Replace(l.entries+prefix) + "*"
}

func (l *layout) clearPattern() string { return globEscaper.Replace(l.namespace) + ":[et]#*" }
