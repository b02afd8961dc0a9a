package format

import (
	"strconv"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/invalidation"
)

// Keys names a namespace's Redis keys and channels. Each is the namespace, ":", one letter for the kind, "#",
// and the name as it is. The namespace holds no "#", so the first one shows where the name begins, and no two names collide.
type Keys struct{ namespace string }

// Braces are escaped as well, because they would pick the Cluster slot.
var namespaceEscaper = strings.NewReplacer("%", "%25", "#", "%23", "{", "%7B", "}", "%7D")

// NewKeys takes any text as a namespace.
func NewKeys(namespace string) Keys { return Keys{namespaceEscaper.Replace(namespace)} }

// Entry holds a key's value, token and lease.
func (k Keys) Entry(key string) string { return k.namespace + ":e#" + key }

// KeyOfEntry undoes Entry.
func (k Keys) KeyOfEntry(name string) string { return strings.TrimPrefix(name, k.Entry("")) }

// Tag holds a tag's token.
func (k Keys) Tag(tag string) string { return k.namespace + ":t#" + tag }

// Of returns the key that holds the token of a name that needs no scan.
func (k Keys) Of(n Name) string {
	if n.Kind == invalidation.KindTags {
		return k.Tag(n.Text)
	}
	return k.Entry(n.ForMessage().Text)
}

// Lock holds a lock's holder.
func (k Keys) Lock(name string) string { return k.namespace + ":l#" + name }

// Counter holds a count.
func (k Keys) Counter(key string) string { return k.namespace + ":n#" + key }

// RateLimit holds the count of requests in one window.
func (k Keys) RateLimit(key string, window time.Duration) string {
	return k.namespace + ":r#" + strconv.FormatInt(ttl.Millis(window), 10) + ":" + key
}

// WritesUnderWay holds the records of those writes. It is in the channel's slot, which every write needs anyway.
func (k Keys) WritesUnderWay(channelSlot string) string { return k.namespace + ":w#" + channelSlot }

// Marker holds a node's marker. A home is the slot, as text in braces, in which one master keeps such keys.
func (k Keys) Marker(home string, node NodeID) string { return k.namespace + ":m#" + home + node.hex() }

// Clock holds a master's clock.
func (k Keys) Clock(home string) string { return k.namespace + ":k#" + home }

// HeirLock holds the node that is repairing the writes of others.
func (k Keys) HeirLock(home string) string { return k.namespace + ":o#" + home + "heir" }

// Receipts holds one list of receipts.
func (k Keys) Receipts(home string, list ReceiptList) string {
	return k.namespace + ":o#" + home + string(list)
}

// Unused never holds anything. Deleting such a key shows that a server takes writes.
func (k Keys) Unused(suffix string) string { return k.namespace + ":g#" + suffix }

// Channels are where a namespace's messages go.
type Channels struct {
	// Slot is the text in braces that puts a key in the Cluster slot of both channels.
	Slot string
	// Shared carries all nodes' messages, and Private one node's beats.
	Shared, Private string
}

// Channels puts the database's number into the names, since pub/sub ignores it.
func (k Keys) Channels(db int, node NodeID) Channels {
	//guard:channel-per-database zero arg 1 of operand 4 -> TestDatabasesDoNotCollide
	slot := "{" + k.namespace + "/" + strconv.Itoa(db) + "}"
	shared := k.namespace + ":c#" + slot
	return Channels{Slot: slot, Shared: shared, Private: shared + node.hex()}
}

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// PrefixPattern is the SCAN pattern for the entries whose key starts with prefix.
func (k Keys) PrefixPattern(prefix string) string { return globEscaper.Replace(k.Entry(prefix)) + "*" }

// ClearPattern is the SCAN pattern for all entries and tags.
func (k Keys) ClearPattern() string { return globEscaper.Replace(k.namespace) + ":[et]#*" }
