package gorgecodec

import (
	"errors"
	"math"
	"reflect"

	"github.com/fxamacker/cbor/v2"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/values"
)

// Binary stores values as CBOR, a binary relative of JSON. It keeps every exported field under its Go name, whatever
// its tags, and any bytes in a string. A struct with no exported field, such as time.Time or big.Int, is stored by its own
// binary, gob, text or JSON methods.
//
// An interface keeps the type of what it holds, if that is a predeclared type, time.Time, time.Duration, json.Number,
// []byte, or a slice or string-keyed map of any, string, int, int64, float64 or bool. With any other, encoding fails.
// So it does for a value that refers back to itself, holds its own type more than 1,000 levels deep,
// or has more than 10,000 levels in all.
//
// It does not keep unexported fields, functions, channels, or the name of a time's zone (the offset stays).
// Gorge warns when a value loses one of those. Two pointers to one thing come back as pointers to two copies.
var Binary gorge.Codec = binaryCodec{}

type binaryCodec struct{}

var binaryFormat = values.Format{Name: "binary", Rules: values.Binary, MarshalUnchecked: marshalWithCode, UsesMethods: usesMethods}

func (binaryCodec) Format(reflect.Type) (values.Format, error) { return binaryFormat, nil }

func (binaryCodec) Marshal(value any) ([]byte, error) { return binaryFormat.Marshal(value) }

// marshalWithCode writes one byte, the value's place in heldTypes, and then the value.
// It cannot see whether the value came out of an interface, and Unmarshal needs the type if it did.
func marshalWithCode(value any) ([]byte, error) {
	if value == nil {
		return []byte{holdsNothing}, nil
	}
	v := reflect.ValueOf(value)
	encoded, err := marshal(v, 0)
	if err != nil {
		return nil, err
	}
	return append([]byte{heldCode(v.Type())}, encoded...), nil
}

func (binaryCodec) Unmarshal(encoded []byte, into any) error {
	v, err := target(into)
	if err != nil {
		return err
	}
	if len(encoded) == 0 {
		return errors.New("gorge: gorgecodec.Binary was given no bytes to decode")
	}
	v.SetZero()
	if v.Kind() == reflect.Interface {
		h := held{Code: encoded[0], Value: encoded[1:]}
		return h.restore(v, 0)
	}
	return unmarshal(encoded[1:], v, 0)
}

// maxDepth bounds the nesting of types that hold themselves, since each level copies all that is below it.
const maxDepth = 1000

func marshal(v reflect.Value, depth int) ([]byte, error) {
	if depth > maxDepth {
		return nil, failure(values.TooDeep)
	}
	t := adapterOf(v.Type())
	if t.same {
		return encoder.Marshal(v.Interface())
	}
	stored := reflect.New(t.typ)
	if err := t.store(stored.Elem(), values.Addressable(v), depth); err != nil {
		return nil, err
	}
	return encoder.Marshal(stored.Interface())
}

func unmarshal(encoded []byte, v reflect.Value, depth int) error {
	if depth > maxDepth {
		return failure(values.TooDeep)
	}
	t := adapterOf(v.Type())
	if t.same {
		return decoder.Unmarshal(encoded, v.Addr().Interface())
	}
	stored := reflect.New(t.typ)
	if err := decoder.Unmarshal(encoded, stored.Interface()); err != nil {
		return err
	}
	return t.restore(v, stored.Elem(), depth)
}

func failure(reason values.Reason) error { return &values.Loss{Reason: reason} }

var (
	encoder = must(cbor.EncOptions{NaNConvert: cbor.NaNConvertNone, InfConvert: cbor.InfConvertNone}.EncMode())
	// The library checks lengths against the bytes that it has before it allocates, so WithMaxValueBytes is limit enough.
	decoder = must(cbor.DecOptions{
		MaxNestedLevels:   math.MaxUint16,
		MaxArrayElements:  math.MaxInt32,
		MaxMapPairs:       math.MaxInt32,
		UTF8:              cbor.UTF8DecodeInvalid,
		FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
	}.DecMode())
)

func must[Mode any](mode Mode, err error) Mode {
	if err != nil {
		panic("gorge: the options of gorgecodec.Binary are not valid: " + err.Error())
	}
	return mode
}
