package values

import (
	"reflect"
	"slices"
	"sync"
	"time"
)

// A Type describes a Go type as one codec sees it. It does not change once Describe has returned it.
type Type struct {
	reflect.Type
	// Key is set for a map, and Elem for a map, a pointer, a slice or an array.
	Key, Elem *Type
	// Fields leaves out those that hold no data and that the codec does not read.
	Fields []Field
	// IsTime is set for time.Time, and for types that are defined as one.
	IsTime bool

	rules Rules
	// exact is set if every value comes back as it was, invalid UTF-8 aside. Such a type needs no check.
	exact bool
	// unbounded is set if the codec can follow a value to any depth, and so around a cycle.
	unbounded bool
	// unpredictable is set if only decoding a value can tell what becomes of it, whatever its parts are.
	unpredictable bool
	// isLevel is set if a value counts towards maxDepth.
	isLevel bool
	// hasMethods is set if the codec may leave a value to its own marshalling methods.
	hasMethods bool
	// The codec calls a marshalling method of any value if valueMarshals is set, and of an addressable one if pointerMarshals is.
	valueMarshals, pointerMarshals bool
	// inlined is set for an embedded struct whose fields JSON writes among those of the outer one.
	inlined bool
	// locked is set if the codec may read the fields under a lock, which the checks do not hold.
	locked bool
	// holdsSlices is set if a reader may find a slice in a value, and isSelfCoding if the type has marshalling methods of any kind.
	holdsSlices, isSelfCoding bool
	// writesJSON is set if the type has a MarshalJSON, and so may keep JSON text.
	writesJSON bool
	// equal is the type's own test of equality, if it hides its fields and has one.
	equal func(a, b reflect.Value) bool
}

// A Field describes a field of a struct.
type Field struct {
	reflect.StructField
	// Value describes the field's type. It is nil if the codec skips the field.
	Value *Type

	id fieldID
	// skipped says why the codec may leave the field unread.
	skipped Reason
	// holdsData is false for locks, padding and the like, which are never reported as lost.
	holdsData bool
	// leadsToSlices is set if a reader may find a slice in the field.
	leadsToSlices bool
	// nameBytes is the least that the field's name adds to an encoding. If omitEmpty is set, an empty field adds nothing.
	nameBytes int
	omitEmpty bool
	omitZero  bool
}

var timeType = reflect.TypeFor[time.Time]()

// descriptions has an entry for each type that the program caches, or holds in an interface that it caches.
var descriptions [ruleCount]sync.Map

// Describe returns the description of t for a codec that follows rules.
func Describe(t reflect.Type, rules Rules) *Type {
	known, ok := descriptions[rules].Load(t)
	if !ok {
		d := describer{rules: rules, types: make(map[reflect.Type]*Type)}
		known, _ = descriptions[rules].LoadOrStore(t, d.describe(t))
	}
	return known.(*Type)
}

type describer struct {
	rules Rules
	// types includes the descriptions that are still being made, so that a type can hold itself.
	types map[reflect.Type]*Type
}

func (d describer) describe(goType reflect.Type) *Type {
	if known := d.types[goType]; known != nil {
		return known
	}
	// A part that leads back here sees an unbounded type that is not exact, which is then the truth, and one that may hold slices.
	t := &Type{Type: goType, rules: d.rules, unbounded: true, holdsSlices: true}
	d.types[goType] = t
	d.rules.classifyType(t)

	switch t.Kind() {
	case reflect.Map:
		t.Key = d.describe(goType.Key())
		t.Elem = d.describe(goType.Elem())
	case reflect.Pointer, reflect.Slice, reflect.Array:
		t.Elem = d.describe(goType.Elem())
	case reflect.Struct:
		t.Fields = d.fields(goType, "", d.rules.shadowedPaths(goType))
	default:
	}
	t.summarizeParts()
	t.findSlices()
	return t
}

// fields describes a struct's fields. If JSON inlines the struct, path leads to it from the outer one.
func (d describer) fields(owner reflect.Type, path string, shadowedPaths []string) (fields []Field) {
	for goField := range owner.Fields() {
		f := Field{StructField: goField, id: fieldID{owner, goField.Name}}
		d.rules.classifyField(&f)
		fieldPath := path + "." + f.Name
		switch {
		case f.skipped != noReason:
		case slices.Contains(shadowedPaths, fieldPath):
			f.skipped = shadowed
		case d.rules == JSON && isInlined(goField):
			f.Value = d.inlined(&f, fieldPath, shadowedPaths)
		default:
			f.Value = d.describe(f.Type)
		}
		if f.holdsData || f.Value != nil {
			fields = append(fields, f)
		}
	}
	return fields
}

// inlined describes an embedded struct for this one field, since the outer struct decides which of its fields are shadowed.
func (d describer) inlined(f *Field, path string, shadowedPaths []string) *Type {
	inner := &Type{Type: pointee(f.Type), rules: d.rules, inlined: true}
	inner.Fields = d.fields(inner.Type, path, shadowedPaths)
	inner.summarizeParts()
	if f.Type.Kind() != reflect.Pointer {
		return inner
	}
	// An embedded pointer comes back nil if none of its fields is written.
	pointer := &Type{Type: f.Type, Elem: inner, rules: d.rules, unpredictable: f.holdsData}
	pointer.summarizeParts()
	return pointer
}

// summarizeParts sets exact and unbounded, which depend on all that t holds.
func (t *Type) summarizeParts() {
	exact := !t.unpredictable && !t.IsTime
	unbounded := t.Kind() == reflect.Interface
	parts := []*Type{t.Key, t.Elem}
	for _, f := range t.Fields {
		parts = append(parts, f.Value)
		exact = exact && f.skipped == noReason
		unbounded = unbounded || t.rules.holdsExtensions(&f)
	}
	for _, part := range parts {
		if part != nil {
			exact = exact && part.exact
			unbounded = unbounded || part.unbounded
		}
	}
	t.exact = exact
	t.unbounded = unbounded && !t.valueMarshals
}

func (t *Type) hasParts() bool { return t.Elem != nil || t.Kind() == reflect.Struct }

// isScalar reports whether t is a bool or a number.
func (t *Type) isScalar() bool { return t.Kind() <= reflect.Complex128 }
