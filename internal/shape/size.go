package shape

import (
	"math/bits"
	"reflect"
	"time"
)

// Heap estimates the bytes that *v keeps alive, beyond its own. A decoded value
// can be many times the size of its encoding, so L1 is charged this instead.
//
// Pointers and interfaces in unexported fields are not followed. They tend to lead to
// what the whole process shares and fills in lazily, such as a protobuf's descriptors.
func Heap[T any](v *T) int64 {
	var w walker
	return w.heap(reflect.ValueOf(v).Elem())
}

// Allocation estimates what the allocator takes for an object of n bytes.
func Allocation(n int64) int64 {
	const page = 8 << 10
	switch {
	case n <= 256:
		return (n + 15) &^ 15
	case n <= 32<<10:
		return n + n/8
	}
	return (n + page - 1) &^ (page - 1)
}

type walker struct{ seen map[reference]bool }

type reference struct {
	address uintptr
	kind    reflect.Kind
}

// first reports whether what v refers to has not been counted yet.
func (w *walker) first(v reflect.Value) bool {
	ref := reference{v.Pointer(), v.Kind()}
	if ref.address == 0 || w.seen[ref] {
		return false
	}
	if w.seen == nil {
		w.seen = make(map[reference]bool)
	}
	w.seen[ref] = true
	return true
}

func (w *walker) heap(v reflect.Value) (bytes int64) {
	switch v.Kind() {
	case reflect.String:
		return Allocation(int64(v.Len()))
	case reflect.Struct:
		if v.Type() == reflect.TypeFor[time.Location]() {
			return 0 // shared too
		}
		for i := range v.NumField() {
			bytes += w.heap(v.Field(i))
		}
	case reflect.Array:
		return w.elements(v)
	case reflect.Slice:
		if elem := v.Type().Elem(); scalar(elem) || elem.Kind() == reflect.String || w.first(v) {
			return Allocation(int64(v.Cap())*int64(elem.Size())) + w.elements(v)
		}
	case reflect.Pointer:
		if v.CanInterface() && w.first(v) {
			return w.boxed(v.Elem())
		}
	case reflect.Interface:
		if v.CanInterface() && !v.IsNil() {
			return w.boxed(v.Elem())
		}
	case reflect.Map:
		if w.first(v) {
			return w.table(v)
		}
	default:
	}
	return bytes
}

func (w *walker) boxed(v reflect.Value) int64 {
	return Allocation(int64(v.Type().Size())) + w.heap(v)
}

func (w *walker) elements(v reflect.Value) (bytes int64) {
	if scalar(v.Type().Elem()) {
		return 0
	}
	for i := range v.Len() {
		bytes += w.heap(v.Index(i))
	}
	return bytes
}

// table counts a map: a power of two of slots, at most seven in eight of them used.
func (w *walker) table(v reflect.Value) int64 {
	const header = 48
	if v.Len() == 0 {
		return header
	}
	slots := int64(8)
	if v.Len() > 8 {
		slots = 1 << bits.Len(uint(v.Len()*8/7))
	}
	t := v.Type()
	bytes := header + Allocation(slots*int64(t.Key().Size()+t.Elem().Size()+1))
	if !scalar(t.Key()) || !scalar(t.Elem()) {
		for it := v.MapRange(); it.Next(); {
			bytes += w.heap(it.Key()) + w.heap(it.Value())
		}
	}
	return bytes
}

func scalar(t reflect.Type) bool { return t.Kind() <= reflect.Complex128 }
