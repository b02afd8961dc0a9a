package recipes

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// KeyOf makes a key of 64 bytes from input of any length.
func KeyOf(parts ...string) string {
	var input []byte
	for _, part := range parts {
		// The lengths keep ("ab", "c") apart from ("a", "bc").
		input = fmt.Appendf(input, "%d:%s", len(part), part)
	}
	digest := sha256.Sum256(input)
	return hex.EncodeToString(digest[:])
}
