package values

import (
	"math/bits"
	"reflect"
	"slices"
	"time"
)

var locationType = reflect.TypeFor[time.Location]()

// Heap estimates the bytes that *v keeps alive, beyond its own. A decoded value
// can be many times the size of its encoding, so L1 is charged this instead.
//
// Pointers and interfaces in unexported fields are not followed. They tend to lead to
// what the whole process shares and fills in lazily, such as a protobuf's descriptors.
func Heap[T any](v *T) int64 { return heapOf(v, heapWalk{}) }

// UnlockedHeap is Heap for a value that may be in use, such as a client. It leaves out
// what a struct with a lock refers to, since other goroutines may be changing that.
func UnlockedHeap[T any](v *T) int64 { return heapOf(v, heapWalk{skipsLocked: true}) }

func heapOf[T any](v *T, w heapWalk) int64 {
	bytes := w.heap(Describe(reflect.TypeFor[T](), Lossless), reflect.ValueOf(v).Elem())
	for len(w.pending) > 0 {
		next := w.pending[len(w.pending)-1]
		w.pending = w.pending[:len(w.pending)-1]
		bytes += w.referent(next.typ, next.value)
	}
	return bytes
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

type heapWalk struct {
	skipsLocked bool
	counted     map[reference]bool
	// pending holds what could lead to any depth. To recurse into it could overflow the stack.
	pending []typedValue
}

type typedValue struct {
	typ   *Type
	value reflect.Value
}

func (w *heapWalk) heap(t *Type, v reflect.Value) (bytes int64) {
	switch kind := v.Kind(); {
	case kind == reflect.String:
		return Allocation(int64(v.Len()))
	case kind == reflect.Array:
		return w.elements(t, v)
	case t.Type == locationType:
		// The whole process shares it.
	case kind == reflect.Struct && w.skipsLocked && slices.ContainsFunc(t.Fields, isFromSync):
	case kind == reflect.Struct:
		for i := range t.Fields {
			bytes += w.heap(t.Fields[i].Value, v.Field(i))
		}
	case t.Elem == nil && kind != reflect.Interface, v.IsNil():
	case (kind == reflect.Pointer || kind == reflect.Interface) && !v.CanInterface():
	case !w.isFirstVisit(t, v):
	case t.unbounded:
		w.pending = append(w.pending, typedValue{t, v})
	default:
		return w.referent(t, v)
	}
	return bytes
}

func isFromSync(f Field) bool { return pointee(f.Type).PkgPath() == "sync" }

// isFirstVisit reports whether what v refers to has not been counted yet.
func (w *heapWalk) isFirstVisit(t *Type, v reflect.Value) bool {
	// Counting a short list of strings twice costs less than remembering every one.
	const short = 64
	if v.Kind() == reflect.Slice && (t.Elem.isScalar() || t.Elem.Kind() == reflect.String && v.Len() <= short) {
		return true
	}
	ref := referenceIn(v)
	ref.length = 0 // a slice is charged for its whole capacity
	if ref.address == nil {
		return true
	}
	if w.counted[ref] {
		return false
	}
	if w.counted == nil {
		w.counted = make(map[reference]bool)
	}
	w.counted[ref] = true
	return true
}

// referent counts what a slice, a map, a pointer or an interface refers to.
func (w *heapWalk) referent(t *Type, v reflect.Value) int64 {
	elem := t.Elem
	switch v.Kind() {
	case reflect.Slice:
		return Allocation(int64(v.Cap())*int64(elem.Size())) + w.elements(t, v)
	case reflect.Map:
		return w.table(t, v)
	case reflect.Interface:
		elem = Describe(v.Elem().Type(), Lossless)
	default:
	}
	return Allocation(int64(elem.Size())) + w.heap(elem, v.Elem())
}

func (w *heapWalk) elements(t *Type, v reflect.Value) (bytes int64) {
	if t.Elem.isScalar() {
		return 0
	}
	for i := range v.Len() {
		bytes += w.heap(t.Elem, v.Index(i))
	}
	return bytes
}

// table counts a map: a power of two of slots, at most seven in eight of them used.
func (w *heapWalk) table(t *Type, v reflect.Value) int64 {
	const header = 48
	if v.Len() == 0 {
		return header
	}
	slots := int64(8)
	if v.Len() > 8 {
		slots = 1 << bits.Len(uint(v.Len()*8/7))
	}
	bytes := header + Allocation(slots*int64(t.Key.Size()+t.Elem.Size()+1))
	if !t.Key.isScalar() || !t.Elem.isScalar() {
		for it := v.MapRange(); it.Next(); {
			bytes += w.heap(t.Key, it.Key()) + w.heap(t.Elem, it.Value())
		}
	}
	return bytes
}
