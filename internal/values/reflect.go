package values

import (
	"reflect"
	"slices"
	"strings"
	"sync"
	"unsafe"
)

var syncMapType = reflect.TypeFor[sync.Map]()

// Implements reports whether t, or a pointer to it, has the methods of the interface I.
func Implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// pointee returns the type that t points to, or t if it is no pointer.
func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

// isDoublePointer reports whether t points to a pointer or an interface.
func isDoublePointer(t reflect.Type) bool {
	return t.Kind() == reflect.Pointer && (t.Elem().Kind() == reflect.Pointer || t.Elem().Kind() == reflect.Interface)
}

func isStringOrInteger(t reflect.Type) bool {
	return t.Kind() == reflect.String || reflect.Int <= t.Kind() && t.Kind() <= reflect.Uintptr
}

func isBytes(v reflect.Value) bool {
	return v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8
}

// isMessage reports whether t is a generated protobuf message, or points to one.
func isMessage(t reflect.Type) bool { return Implements[interface{ ProtoMessage() }](pointee(t)) }

// isLock reports whether t is a mutex or the like, a pointer to one, or a list of them.
func isLock(t reflect.Type) bool {
	if t.Kind() == reflect.Array || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	t = pointee(t)
	return t.PkgPath() == "sync" && t != syncMapType
}

// hasLock reports whether the struct t has a lock, or has one wrapped in a struct that is a private part of it.
func hasLock(t reflect.Type) bool {
	for f := range t.Fields() {
		wraps := f.Type.Kind() == reflect.Struct && (f.Anonymous || !f.IsExported())
		if f.Type.Size() > 0 && isLock(f.Type) || wraps && hasLock(f.Type) {
			return true
		}
	}
	return false
}

// isVisible reports whether f is exported, or is an embedded struct, whose own fields may be.
func isVisible(f reflect.StructField) bool {
	return f.IsExported() || f.Anonymous && pointee(f.Type).Kind() == reflect.Struct
}

// holdsData is false for locks and their insides, for padding, and for the bookkeeping of a protobuf message.
func holdsData(owner reflect.Type, f reflect.StructField) bool {
	isBookkeeping := f.Name == "state" || strings.EqualFold(strings.TrimPrefix(f.Name, "XXX_"), "sizeCache")
	if isBookkeeping && isMessage(owner) {
		return false
	}
	return f.Name != "_" && f.Type.Size() > 0 && !isLock(f.Type) && !isLock(owner)
}

func dataFields(t reflect.Type) []reflect.StructField {
	return slices.DeleteFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool { return !holdsData(t, f) })
}

// Of returns this field of the addressable struct v. Unlike v.Field, the result can be used in full even if it is unexported.
func (f *Field) Of(v reflect.Value) reflect.Value {
	value := v.Field(f.Index[0])
	if value.CanInterface() {
		return value
	}
	return reflect.NewAt(f.Type, unsafe.Pointer(value.UnsafeAddr())).Elem()
}

// Addressable returns v, or a copy of it that has an address.
func Addressable(v reflect.Value) reflect.Value {
	if v.CanAddr() {
		return v
	}
	copied := reflect.New(v.Type()).Elem()
	copied.Set(v)
	return copied
}

func isNil(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface, reflect.Slice, reflect.Map:
		return v.IsNil()
	default:
		return false
	}
}

// A reference identifies memory that several parts of a value can share.
type reference struct {
	address unsafe.Pointer
	length  int
	typ     reflect.Type
}

// referenceIn returns what v refers to. Its address is nil if v is nil, or is not a kind that can share memory.
func referenceIn(v reflect.Value) reference {
	switch kind := v.Kind(); {
	case kind == reflect.Slice:
		return reference{v.UnsafePointer(), v.Len(), v.Type()}
	case kind == reflect.Pointer, kind == reflect.Map:
		return reference{v.UnsafePointer(), 0, v.Type()}
	case kind == reflect.Interface && (v.Elem().Kind() == reflect.Struct || v.Elem().Kind() == reflect.Array):
		// Copies of an interface share the struct or array that it holds. Its second word is the address of that.
		held := v.Interface()
		return reference{(*[2]unsafe.Pointer)(unsafe.Pointer(&held))[1], 0, v.Elem().Type()}
	}
	return reference{}
}
