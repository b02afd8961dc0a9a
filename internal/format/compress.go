package format

import (
	"fmt"

	"github.com/klauspost/compress/s2"
)

// Compress replaces the payload with its S2 block, if that is smaller.
func (v *Value) Compress() {
	if s2.MaxEncodedLen(len(v.Payload)) < 0 {
		return
	}
	if block := s2.EncodeBetter(nil, v.Payload); len(block) < len(v.Payload) {
		v.Payload, v.Compressed = block, true
	}
}

// Encoded returns the payload as the codec wrote it. It refuses one
// of more than limit bytes before it allocates anything.
func (v *Value) Encoded(limit int) ([]byte, error) {
	size := len(v.Payload)
	if v.Compressed {
		var err error
		if size, err = s2.DecodedLen(v.Payload); err != nil {
			return nil, err
		}
	}
	switch {
	case size > limit:
		return nil, fmt.Errorf("the value has %d bytes, and the limit is %d", size, limit)
	case v.Compressed:
		return s2.Decode(nil, v.Payload)
	}
	return v.Payload, nil
}
