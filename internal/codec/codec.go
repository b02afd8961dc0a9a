// Package codec turns a view's values into bytes and back, and says when that goes wrong.
package codec

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/loss"
	"github.com/gorgecache/gorge/internal/shape"
	"github.com/gorgecache/gorge/internal/stats"
)

// A Codec is the user's choice of encoding.
type Codec interface {
	Marshal(any) ([]byte, error)
	Unmarshal([]byte, any) error
}

// Config describes a Coder.
type Config struct {
	Codec         Codec // nil for JSON
	SchemaVersion string
	MaxBytes      int
	CompressFrom  int // -1 for never
	Strict        bool
	// Encodes is false for a view that keeps its values as they are, in memory alone.
	Encodes  bool
	Logger   *slog.Logger
	Counters *stats.Counters
}

// A Coder encodes the values of one view. It is safe for concurrent use.
type Coder[T any] struct {
	cfg     Config
	schema  uint64
	builtIn bool
	// ordinaryJSON is set if there is no Codec, and decodeOrdinaryJSON can decode T.
	ordinaryJSON bool
	checker      loss.Checker[T]
	report       reporter
}

// New refuses a type that the codec cannot store, or that JSON would silently empty.
// If cfg is strict, it refuses any type that is known to lose a field.
func New[T any](cfg Config) (*Coder[T], error) {
	typ := reflect.TypeFor[T]()
	format, err := formatOf(typ, &cfg)
	if err != nil {
		return nil, err
	}
	c := &Coder[T]{
		cfg:          cfg,
		schema:       format.schema(typ, cfg.SchemaVersion),
		builtIn:      format.Name != "",
		ordinaryJSON: cfg.Codec == nil && shape.IsOrdinaryJSON(typ),
		checker:      loss.NewChecker[T](format.Rules),
		report:       reporter{typ: typ, rules: format.Rules, logger: cfg.Logger, warned: &cfg.Counters.Warned},
	}
	if cfg.Strict && len(format.Drops) > 0 {
		return nil, c.report.strictError(format.Drops)
	}
	return c, nil
}

// Schema identifies the form of the encoded values.
func (c *Coder[T]) Schema() uint64 { return c.schema }

// Encode encodes a value that a caller wants stored. It fails if the result could not be decoded, and warns if it is not the whole value.
func (c *Coder[T]) Encode(value T) ([]byte, error) {
	encoded, err := c.encode(&value)
	if err == nil && !c.checker.Safe(&value, encoded) {
		_, err = c.decodeAndCompare(&value, encoded)
	}
	if err != nil {
		return nil, c.uncacheable(&value, err)
	}
	return encoded, nil
}

// EncodeLoaded is Encode for a value that callers are to get as every other node will decode it.
// If it has had to decode the value, it replaces it with that. Otherwise the caller does so later, with Replace.
func (c *Coder[T]) EncodeLoaded(value *T) (encoded []byte, replaced bool, err error) {
	encoded, err = c.encode(value)
	if err != nil {
		return nil, false, c.uncacheable(value, err)
	}
	if c.checker.Safe(value, encoded) {
		return encoded, false, nil
	}
	decoded, err := c.decodeAndCompare(value, encoded)
	if err != nil {
		return nil, false, c.uncacheable(value, err)
	}
	*value = decoded
	return encoded, true, nil
}

// Replace ends what EncodeLoaded has left to it. The value is sure to come back whole.
func (c *Coder[T]) Replace(value *T, encoded []byte) {
	var zero T
	original := *value
	*value = zero
	if c.decode(encoded, value) != nil {
		*value = original
	}
}

// Decode leaves encoded as it is, and keeps no part of it.
func (c *Coder[T]) Decode(encoded []byte) (T, error) {
	var value T
	err := c.decode(encoded, &value)
	return value, err
}

func (c *Coder[T]) encode(value *T) (encoded []byte, err error) {
	defer recoverCodec(&err)
	if c.cfg.Codec == nil {
		// The pointer lets JSON find marshalling methods that take one.
		encoded, err = json.Marshal(value)
	} else {
		encoded, err = c.cfg.Codec.Marshal(*value)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("gorge: encode the value: %w", err)
	case len(encoded) > c.cfg.MaxBytes:
		return nil, fmt.Errorf("%w: it has %d bytes encoded, and WithMaxValueBytes allows %d", errs.ErrValueTooLarge, len(encoded), c.cfg.MaxBytes)
	}
	return encoded, nil
}

func (c *Coder[T]) decode(encoded []byte, into *T) (err error) {
	defer recoverCodec(&err)
	switch {
	case c.ordinaryJSON:
		err = decodeOrdinaryJSON(encoded, into)
	case c.cfg.Codec == nil:
		err = json.Unmarshal(encoded, into)
	case c.builtIn:
		err = c.cfg.Codec.Unmarshal(encoded, into)
	default:
		err = c.cfg.Codec.Unmarshal(append([]byte(nil), encoded...), into)
	}
	if err != nil {
		return fmt.Errorf("gorge: decode the value: %w", err)
	}
	return nil
}

func (c *Coder[T]) decodeAndCompare(value *T, encoded []byte) (T, error) {
	var decoded T
	err := c.decode(encoded, &decoded)
	if err == nil {
		c.report.lost(c.checker.Compare(value, &decoded, encoded))
	}
	return decoded, err
}

// uncacheable counts and logs a value that failed with cause, and returns the error for the caller.
func (c *Coder[T]) uncacheable(value *T, cause error) error {
	c.cfg.Counters.UncacheableValues.Add(1)
	if errors.Is(cause, errs.ErrValueTooLarge) {
		c.report.tooLarge(cause)
		return cause
	}
	culprit, named := errors.AsType[*loss.Loss](cause)
	if !named {
		culprit = c.checker.Culprit(value)
	}
	return c.report.uncacheable(cause, culprit)
}

// Pack returns an encoded value in the form that Redis holds.
func (c *Coder[T]) Pack(encoded []byte) format.Value {
	stored := format.Value{Schema: c.schema, Payload: encoded}
	if c.cfg.CompressFrom >= 0 && len(encoded) >= c.cfg.CompressFrom {
		stored.Compress()
	}
	return stored
}

// Unpack decodes what Redis holds into a zero value. One that it cannot decode is logged, once.
func (c *Coder[T]) Unpack(stored *format.Value, into *T) (encoded []byte, err error) {
	encoded, err = stored.Encoded(c.cfg.MaxBytes)
	if err == nil {
		err = c.decode(encoded, into)
	}
	if err != nil {
		c.report.unreadable(err)
	}
	return encoded, err
}

func recoverCodec(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("gorge: the codec panicked: %v", cause)
	}
}
