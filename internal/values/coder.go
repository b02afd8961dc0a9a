// Package values turns a view's values into bytes and back, and says what a codec cannot store or does not bring back.
//
// [Describe] works out once how a codec sees a type. The schema, the checks of a type and of a value,
// and the estimate of a value's size all read that description.
//
// Warnings are made of the names of types and fields. They never hold any part of a value, not even a map's key.
package values

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/stats"
)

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
	cfg    Config
	format Format
	typ    *Type
	// whole describes all of T, whatever the codec sees.
	whole  *Type
	schema uint64
	report reporter
}

// New refuses a type that the codec cannot store, or that JSON would silently empty.
// If cfg is strict, it refuses any type that is known to lose a field.
func New[T any](cfg Config) (*Coder[T], error) {
	described, err := formatOf(reflect.TypeFor[T](), cfg.Codec)
	if err != nil {
		return nil, err
	}
	typ := Describe(reflect.TypeFor[T](), described.Rules)
	report := reporter{typ: typ, logger: cfg.Logger, warned: &cfg.Counters.Warned}
	if cfg.Strict {
		if losses := knownLosses(typ, described); len(losses) > 0 {
			return nil, report.strictError(losses)
		}
	}
	if described.Rules == JSON && (cfg.Encodes || cfg.Strict) {
		if err := checkNotEmptied(typ); err != nil {
			return nil, report.emptiedError(err)
		}
	}
	schema := schemaOf(typ.Type, described, cfg.SchemaVersion)
	whole := Describe(typ.Type, Lossless)
	return &Coder[T]{cfg: cfg, format: described, typ: typ, whole: whole, schema: schema, report: report}, nil
}

// Schema identifies the layout of the encoded values.
func (c *Coder[T]) Schema() uint64 { return c.schema }

// Encode encodes a value that a caller wants stored. It fails if the result could not be decoded,
// and warns if it is not the whole value.
func (c *Coder[T]) Encode(value T) ([]byte, error) {
	encoded, _, err := c.EncodeLoaded(&value)
	return encoded, err
}

// EncodeLoaded is Encode for a loader's value, which its callers are to get as every other node will decode it.
// If it has had to decode the value, it replaces *value with the result. Otherwise that is left to the caller, and cannot fail.
func (c *Coder[T]) EncodeLoaded(value *T) (encoded []byte, isReplaced bool, err error) {
	encoded, mayDiffer, err := c.encode(value)
	if err == nil && mayDiffer {
		err = c.replaceByDecoded(value, encoded)
	}
	if err != nil {
		return nil, false, c.uncacheable(value, err)
	}
	return encoded, mayDiffer, nil
}

// Decode leaves encoded as it is, and keeps no part of it. The value's slices have no spare capacity.
func (c *Coder[T]) Decode(encoded []byte) (T, error) {
	var value T
	err := c.decode(encoded, &value)
	return value, err
}

// Pack returns an encoded value as Redis holds it.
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

// encode also reports whether the value may come back different, or not at all. Only decoding it can then tell.
func (c *Coder[T]) encode(value *T) (encoded []byte, mayDiffer bool, err error) {
	defer recoverCodec(&err)
	mayDiffer, err = checkValue(c.typ, reflect.ValueOf(value).Elem(), c.format, c.cfg.MaxBytes)
	if err != nil {
		return nil, false, err
	}
	if c.format.Rules == JSON {
		// The pointer lets JSON find marshalling methods that take one.
		encoded, err = json.Marshal(value)
	} else {
		encoded, err = c.format.MarshalUnchecked(*value)
	}
	switch {
	case err != nil:
		return nil, false, fmt.Errorf("gorge: encode the value: %w", err)
	case len(encoded) > c.cfg.MaxBytes:
		return nil, false, fmt.Errorf("%w: it has %d bytes encoded, and WithMaxValueBytes allows %d", errs.ErrValueTooLarge, len(encoded), c.cfg.MaxBytes)
	}
	return encoded, mayDiffer || c.format.Rules.mayHaveChangedText(encoded), nil
}

func (c *Coder[T]) decode(encoded []byte, into *T) (err error) {
	defer recoverCodec(&err)
	switch c.format.Rules {
	case JSON:
		err = json.Unmarshal(encoded, into)
	case Unknown:
		// A user's codec may change or keep its input.
		err = c.cfg.Codec.Unmarshal(append([]byte(nil), encoded...), into)
	default:
		err = c.cfg.Codec.Unmarshal(encoded, into)
	}
	if err != nil {
		return fmt.Errorf("gorge: decode the value: %w", err)
	}
	clip(c.whole, into, c.format.Rules)
	return nil
}

// replaceByDecoded also warns of what the codec has lost.
func (c *Coder[T]) replaceByDecoded(value *T, encoded []byte) error {
	decoded, err := c.Decode(encoded)
	if err == nil {
		c.report.lost(compare(c.typ, value, &decoded, encoded))
		*value = decoded
	}
	return err
}

// uncacheable reports a value that failed with cause, and returns the error for the caller.
func (c *Coder[T]) uncacheable(value *T, cause error) error {
	c.cfg.Counters.UncacheableValues.Add(1)
	if errors.Is(cause, errs.ErrValueTooLarge) {
		c.report.tooLarge(cause)
		return cause
	}
	field, named := errors.AsType[*Loss](cause)
	if !named {
		field = diagnose(c.typ, reflect.ValueOf(value).Elem())
	}
	return c.report.uncacheable(cause, field)
}

func recoverCodec(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("gorge: the codec panicked: %v", cause)
	}
}
