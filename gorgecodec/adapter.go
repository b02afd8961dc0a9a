package gorgecodec

import (
	"reflect"
	"sync"

	"github.com/gorgecache/gorge/internal/values"
)

// An adapter converts one of the user's types to and from the type that the CBOR library is shown in its place.
//
// The library obeys json tags, merges embedded structs and calls marshalling methods, and each of those can lose a field.
// The type shown has the same data, with no such tags, no embedding and no methods.
type adapter struct {
	typ reflect.Type
	// same is set if the user's type needs no adapter, and typ is that type.
	same bool
	// store copies the user's value into a typ, and restore copies it back.
	store, restore copier
}

// A copier fills in to, which is zero. Both values are addressable.
type copier func(to, from reflect.Value, depth int) error

// adapters has an entry for each type that the program has given to Binary.
var adapters sync.Map

func adapterOf(t reflect.Type) *adapter {
	if known, ok := adapters.Load(t); ok {
		return known.(*adapter)
	}
	made := builder{}.adapter(values.Describe(t, values.Binary))
	adapters.Store(t, made)
	return made
}

// A builder holds the adapters that it has made, and nil for those that it is still making.
type builder map[*values.Type]*adapter

func (b builder) adapter(t *values.Type) *adapter {
	made, started := b[t]
	if made != nil {
		return made
	}
	if started {
		return nestedAdapter()
	}
	b[t] = nil
	b[t] = b.build(t)
	return b[t]
}

func (b builder) build(t *values.Type) *adapter {
	switch t.Kind() {
	case reflect.Struct:
		return b.structAdapter(t)
	case reflect.Pointer:
		return b.pointerAdapter(t)
	case reflect.Slice, reflect.Array:
		return b.listAdapter(t)
	case reflect.Map:
		return b.mapAdapter(t)
	case reflect.Interface:
		return interfaceAdapter()
	case reflect.Complex64, reflect.Complex128:
		return complexAdapter
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		return droppedAdapter
	default:
		return convertedAdapter(t.Type, scalars[t.Kind()])
	}
}

var scalars = map[reflect.Kind]reflect.Type{
	reflect.Bool: reflect.TypeFor[bool](), reflect.String: reflect.TypeFor[string](),
	reflect.Int: reflect.TypeFor[int](), reflect.Uint: reflect.TypeFor[uint](), reflect.Uintptr: reflect.TypeFor[uint64](),
	reflect.Int8: reflect.TypeFor[int8](), reflect.Uint8: reflect.TypeFor[uint8](),
	reflect.Int16: reflect.TypeFor[int16](), reflect.Uint16: reflect.TypeFor[uint16](),
	reflect.Int32: reflect.TypeFor[int32](), reflect.Uint32: reflect.TypeFor[uint32](),
	reflect.Int64: reflect.TypeFor[int64](), reflect.Uint64: reflect.TypeFor[uint64](),
	reflect.Float32: reflect.TypeFor[float32](), reflect.Float64: reflect.TypeFor[float64](),
}

// convertedAdapter is for a type that differs from plain at most by its name and methods.
func convertedAdapter(t, plain reflect.Type) *adapter {
	if t.Kind() == plain.Kind() && reflect.PointerTo(t).NumMethod() == 0 {
		return &adapter{typ: t, same: true, store: assign, restore: assign}
	}
	return &adapter{typ: plain, store: convert, restore: convert}
}

func assign(to, from reflect.Value, _ int) error {
	to.Set(from)
	return nil
}

func convert(to, from reflect.Value, _ int) error {
	to.Set(from.Convert(to.Type()))
	return nil
}

var complexAdapter = &adapter{
	typ: reflect.TypeFor[[2]float64](),
	store: func(to, from reflect.Value, _ int) error {
		to.Index(0).SetFloat(real(from.Complex()))
		to.Index(1).SetFloat(imag(from.Complex()))
		return nil
	},
	restore: func(to, from reflect.Value, _ int) error {
		to.SetComplex(complex(from.Index(0).Float(), from.Index(1).Float()))
		return nil
	},
}

var droppedAdapter = &adapter{typ: reflect.TypeFor[bool](), store: skip, restore: skip}

func skip(_, _ reflect.Value, _ int) error { return nil }

// nestedAdapter stands where a type holds itself, since package reflect cannot make such a type. The inner value is encoded separately.
func nestedAdapter() *adapter {
	store := func(to, from reflect.Value, depth int) error {
		encoded, err := marshal(from, depth+1)
		to.SetBytes(encoded)
		return err
	}
	restore := func(to, from reflect.Value, depth int) error {
		if from.Len() == 0 {
			return nil // the entry was stored before the type had this field
		}
		return unmarshal(from.Bytes(), to, depth+1)
	}
	return &adapter{typ: reflect.TypeFor[item](), store: store, restore: restore}
}

// An item is a value that is already CBOR. Unlike cbor.RawMessage it is not copied, since it does not outlive Unmarshal.
type item []byte

func (i item) MarshalCBOR() ([]byte, error) {
	const null = 0xf6
	if len(i) == 0 {
		return []byte{null}, nil
	}
	return i, nil
}

func (i *item) UnmarshalCBOR(encoded []byte) error {
	*i = encoded
	return nil
}
