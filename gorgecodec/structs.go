package gorgecodec

import (
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/values"
)

func (b builder) structAdapter(t *values.Type) *adapter {
	if own := ownAdapter(t); own != nil {
		return own
	}
	var fields structFields
	var shown []reflect.StructField
	for _, f := range t.Fields {
		if f.Value == nil {
			continue
		}
		inner := b.adapter(f.Value)
		fields = append(fields, structField{&f, inner})
		tag := reflect.StructTag(fmt.Sprintf("cbor:%q", f.Name))
		shown = append(shown, reflect.StructField{Name: fmt.Sprint("F", len(shown)), Type: inner.typ, Tag: tag})
	}
	return &adapter{typ: reflect.StructOf(shown), store: fields.store, restore: fields.restore}
}

type structFields []structField

type structField struct {
	*values.Field
	adapter *adapter
}

func (s structFields) store(to, from reflect.Value, depth int) error {
	for i, f := range s {
		if err := f.adapter.store(to.Field(i), f.Of(from), depth); err != nil {
			return inField(err, f.Field)
		}
	}
	return nil
}

func (s structFields) restore(to, from reflect.Value, depth int) error {
	for i, f := range s {
		if err := f.adapter.restore(f.Of(to), from.Field(i), depth); err != nil {
			return inField(err, f.Field)
		}
	}
	return nil
}

// inField adds a step to the path in an error that names a field.
func inField(err error, f *values.Field) error {
	if loss, ok := errors.AsType[*values.Loss](err); ok {
		loss.InField(f)
	}
	return err
}

var timeType = reflect.TypeFor[time.Time]()

func usesMethods(t *values.Type) bool { return t.Kind() == reflect.Struct && ownAdapter(t) != nil }

// ownAdapter returns the adapter of a struct that is stored by its own methods, or nil.
// One with exported fields is not: its MarshalBinary is often JSON under another name.
func ownAdapter(t *values.Type) *adapter {
	goType := t.Type
	if t.IsTime {
		goType = timeType // a type that is defined as a time lacks its methods
	}
	// A URL has exported fields, but hides its user's name.
	hasExported := slices.ContainsFunc(t.Fields, func(f values.Field) bool { return f.Value != nil })
	if hasExported && goType != reflect.TypeFor[url.URL]() {
		return nil
	}
	return cmp.Or(
		methodAdapter(goType, encoding.BinaryMarshaler.MarshalBinary, encoding.BinaryUnmarshaler.UnmarshalBinary),
		methodAdapter(goType, gobEncoder.GobEncode, gobDecoder.GobDecode),
		methodAdapter(goType, encoding.TextMarshaler.MarshalText, encoding.TextUnmarshaler.UnmarshalText),
		methodAdapter(goType, json.Marshaler.MarshalJSON, json.Unmarshaler.UnmarshalJSON),
	)
}

// These are encoding/gob's interfaces, without linking it.
type (
	gobEncoder interface{ GobEncode() ([]byte, error) }
	gobDecoder interface{ GobDecode([]byte) error }
)

// methodAdapter returns nil unless t has both methods.
func methodAdapter[E, D any](t reflect.Type, encode func(E) ([]byte, error), decode func(D, []byte) error) *adapter {
	if !values.Implements[E](t) || !values.Implements[D](t) {
		return nil
	}
	receiver := func(v reflect.Value) any {
		if v.Type() == t {
			return v.Addr().Interface()
		}
		return v.Addr().Convert(reflect.PointerTo(t)).Interface()
	}
	store := func(to, from reflect.Value, _ int) error {
		encoded, err := encode(receiver(from).(E))
		if t != timeType {
			// A user's method may reuse its bytes, or return nil, which would stand for a field that is missing.
			encoded = append([]byte{}, encoded...)
		}
		to.SetBytes(encoded)
		return methodError(err)
	}
	restore := func(to, from reflect.Value, _ int) error {
		if from.IsNil() {
			return nil
		}
		return methodError(decode(receiver(to).(D), from.Bytes()))
	}
	return &adapter{typ: reflect.TypeFor[[]byte](), store: store, restore: restore}
}

func methodError(err error) error {
	if err == nil {
		return nil
	}
	return errors.Join(err, failure(values.Unsupported))
}
