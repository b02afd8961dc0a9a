package gorge

import (
	"encoding/json"
	"fmt"

	"github.com/gorgecache/gorge/internal/l2"
)

// A Codec turns values into bytes and back. Marshal is given a T, and Unmarshal
// a *T. It must be safe for concurrent use, and must not reuse the bytes that it returns.
type Codec interface {
	Marshal(any) ([]byte, error)
	Unmarshal([]byte, any) error
}

func (c *Cache[T]) encode(value T) (encoded []byte, err error) {
	defer recoverCodec(&err)
	if c.cfg.codec == nil {
		// The pointer lets JSON find marshalling methods that take one.
		encoded, err = json.Marshal(&value)
	} else {
		encoded, err = c.cfg.codec.Marshal(value)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("gorge: encode the value: %w", err)
	case len(encoded) > c.cfg.maxValueBytes:
		return nil, fmt.Errorf("%w: it has %d bytes encoded, and WithMaxValueBytes allows %d", ErrValueTooLarge, len(encoded), c.cfg.maxValueBytes)
	}
	return encoded, nil
}

// decode leaves encoded as it is, and keeps no part of it.
func (c *Cache[T]) decode(encoded []byte, into *T) (err error) {
	defer recoverCodec(&err)
	if c.cfg.codec == nil {
		err = json.Unmarshal(encoded, into)
	} else {
		err = c.cfg.codec.Unmarshal(append([]byte(nil), encoded...), into)
	}
	if err != nil {
		return fmt.Errorf("gorge: decode the value: %w", err)
	}
	return nil
}

func recoverCodec(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("gorge: the codec panicked: %v", cause)
	}
}

// item wraps an encoded value for Redis.
func (c *Cache[T]) item(key string, value l2.Value) l2.Item {
	value.Schema = c.family.schema
	item := l2.Item{Key: key, Value: value}
	if !value.Absent {
		item.Stale = c.cfg.staleIfError
		if c.cfg.compressFrom >= 0 && len(value.Payload) >= c.cfg.compressFrom {
			item.Compress()
		}
	}
	return item
}
