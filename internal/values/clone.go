package values

import (
	"reflect"
	"time"
	"unsafe"
)

// Clone returns a copy of value that its caller can change at any depth, unexported fields included.
// It is for values that are never encoded, of which a codec could lose a part.
//
// The two still share channels, functions, the keys of maps, and what is known by its address: see hasIdentity.
func Clone[T any](value T) T {
	cloner{}.detach(reflect.ValueOf(&value).Elem())
	return value
}

// A cloner holds the copy of each piece of memory that it has met, so that shared parts and cycles stay so.
type cloner map[reference]reflect.Value

// detach replaces all that the addressable v refers to by copies.
func (c cloner) detach(v reflect.Value) {
	if isNil(v) || hasIdentity(v.Type()) {
		return
	}
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			field := v.Field(i)
			c.detach(reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem())
		}
	case reflect.Array:
		c.detachElements(v)
	case reflect.Interface:
		v.Set(c.copyOf(v.Elem()))
	case reflect.Pointer, reflect.Slice, reflect.Map:
		copied, isKnown := c[referenceIn(v)]
		if !isKnown {
			copied = c.copyReferenced(v)
		}
		v.Set(copied)
	default:
	}
}

func (c cloner) detachElements(list reflect.Value) {
	if isStringOrInteger(list.Type().Elem()) {
		return
	}
	for i := range list.Len() {
		c.detach(list.Index(i))
	}
}

func (c cloner) copyOf(v reflect.Value) reflect.Value {
	copied := reflect.New(v.Type()).Elem()
	copied.Set(v)
	c.detach(copied)
	return copied
}

// copyReferenced copies what a pointer, slice or map refers to.
func (c cloner) copyReferenced(v reflect.Value) (copied reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		copied = reflect.New(v.Type().Elem())
		c[referenceIn(v)] = copied
		copied.Elem().Set(v.Elem())
		c.detach(copied.Elem())
	case reflect.Slice:
		copied = reflect.MakeSlice(v.Type(), v.Len(), v.Len())
		c[referenceIn(v)] = copied
		reflect.Copy(copied, v)
		c.detachElements(copied)
	default:
		copied = reflect.MakeMapWithSize(v.Type(), v.Len())
		c[referenceIn(v)] = copied
		for key, element := range v.Seq2() {
			copied.SetMapIndex(key, c.copyOf(element))
		}
	}
	return copied
}

// hasIdentity reports whether a copy of a t would not equal it, or not work: an error,
// a time zone, a reflect.Type, or a unique.Handle such as the one in a netip.Addr.
func hasIdentity(t reflect.Type) bool {
	switch t {
	case reflect.TypeFor[error](), reflect.TypeFor[*time.Location](), reflect.TypeOf(t):
		return true
	}
	return t.PkgPath() == "unique"
}
