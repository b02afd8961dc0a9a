package format

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// While two builds with different shapes of a type run side by side, the second to load a key keeps its value under a second key.
// That key's name holds the first one's token. So any write of the first, by any release, leaves the second out of reach.

const (
	secondKeyMark = "\x00shape:"
	// secondKeySize is what a second key adds to the first: the mark, the schema and the token, in hex.
	secondKeySize = len(secondKeyMark) + 2*(8+expiryAt-lineageAt)
)

// SecondKey returns the key for a value of schema, beside the one of another schema that key holds under header.
func SecondKey(key string, schema uint64, header Header) string {
	return fmt.Sprintf("%s%s%016x%s", key, secondKeyMark, schema, hex.EncodeToString([]byte(header[lineageAt:expiryAt])))
}

// IsSecondKey reports whether key is one that SecondKey returns.
func IsSecondKey(key string) bool {
	return len(key) > secondKeySize && strings.HasPrefix(key[len(key)-secondKeySize:], secondKeyMark)
}
