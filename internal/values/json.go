package values

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"unicode"
)

// This file says how encoding/json treats types and fields.

var (
	jsonMarshalerType = reflect.TypeFor[json.Marshaler]()
	textMarshalerType = reflect.TypeFor[encoding.TextMarshaler]()
)

func hasJSONMethods(t reflect.Type) bool { return encodesItself(t) || decodesItself(t) }

func encodesItself(t reflect.Type) bool {
	return Implements[json.Marshaler](t) || Implements[encoding.TextMarshaler](t)
}

func decodesItself(t reflect.Type) bool {
	return Implements[json.Unmarshaler](t) || Implements[encoding.TextUnmarshaler](t)
}

func isJSONKey(t reflect.Type) bool {
	return isStringOrInteger(t) || t.Implements(textMarshalerType) && Implements[encoding.TextUnmarshaler](t)
}

// tryJSON returns the encoding of v, which is nil if there is none, and whether that can be decoded again.
func tryJSON(v reflect.Value) (encoded []byte, decodes bool) {
	defer func() { _ = recover() }() // a method that panics has failed
	encoded, err := json.Marshal(Addressable(v).Addr().Interface())
	if err != nil {
		return nil, false
	}
	return encoded, json.Unmarshal(encoded, reflect.New(v.Type()).Interface()) == nil
}

// sameJSON reports whether a and b are the same bytes, or the same JSON but for spaces and the escapes
// that encoding/json adds. No bytes at all stand for null.
func sameJSON(a, b []byte) bool {
	if bytes.Equal(a, b) {
		return true
	}
	compactA, errA := compactJSON(a)
	compactB, errB := compactJSON(b)
	return errA == nil && errB == nil && bytes.Equal(compactA, compactB)
}

func compactJSON(text json.RawMessage) ([]byte, error) {
	if len(text) == 0 {
		text = nil
	}
	return json.Marshal(text)
}

// isNullText reports whether v is bytes that hold JSON's null.
func isNullText(v reflect.Value) bool { return isBytes(v) && sameJSON(v.Bytes(), nil) }

// isInJSON reports whether JSON looks at f.
func isInJSON(f reflect.StructField) bool { return isVisible(f) && f.Tag.Get("json") != "-" }

// isInlined reports whether JSON puts the fields of f among those of the struct that embeds it.
func isInlined(f reflect.StructField) bool {
	return f.Anonymous && pointee(f.Type).Kind() == reflect.Struct && taggedName(f) == ""
}

// isUnexportedPointer reports whether f, which JSON encodes, is an embedded pointer that it cannot allocate when it decodes.
func isUnexportedPointer(f *Field) bool { return !f.IsExported() && f.Type.Kind() == reflect.Pointer }

// taggedName returns the name that f's json tag gives it, if JSON accepts that name.
func taggedName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	for _, c := range name {
		if !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("!#$%&()*+-./:;<=>?@[]^_{|}~ ", c) {
			return ""
		}
	}
	return name
}

func hasOption(f reflect.StructField, option string) bool {
	return slices.Contains(strings.Split(f.Tag.Get("json"), ",")[1:], option)
}

type zeroer interface{ IsZero() bool }

// decidesOwnOmission reports whether JSON asks f's IsZero method, which may call any value zero.
func decidesOwnOmission(f reflect.StructField) bool {
	return hasOption(f, "omitzero") && Implements[zeroer](pointee(f.Type))
}

// isOmittedAsZero reports whether the option omitzero leaves out the addressable v.
func isOmittedAsZero(v reflect.Value) bool {
	switch {
	case Implements[zeroer](v.Type()):
		return v.Addr().Interface().(zeroer).IsZero()
	case v.Type().Implements(reflect.TypeFor[zeroer]()):
		// It is a pointer or an interface. JSON does not call the method of a nil one.
		return v.IsNil() || v.Kind() == reflect.Interface && isNil(v.Elem()) || v.Interface().(zeroer).IsZero()
	}
	return v.IsZero()
}

// A jsonName is the name under which a field would be written, if no other field had it.
type jsonName struct {
	name, path string
	depth      int
	tagged     bool
}

// jsonNames lists the fields of the struct t, with those of inlined structs in their place.
// A struct that is inlined in itself has the empty name, since the outer one shadows all of it.
func jsonNames(t reflect.Type, path string, outer []reflect.Type) (names []jsonName) {
	outer = append(outer, t)
	for f := range t.Fields() {
		fieldPath := path + "." + f.Name
		switch {
		case !isInJSON(f):
		case !isInlined(f):
			tag := taggedName(f)
			names = append(names, jsonName{name: cmp.Or(tag, f.Name), path: fieldPath, depth: len(outer), tagged: tag != ""})
		case slices.Contains(outer, pointee(f.Type)):
			names = append(names, jsonName{path: fieldPath})
		default:
			names = append(names, jsonNames(pointee(f.Type), fieldPath, outer)...)
		}
	}
	return names
}

// shadowedPaths returns the fields of the struct t that the codec drops because another field has the same name.
func (r Rules) shadowedPaths(t reflect.Type) (paths []string) {
	if r != JSON {
		return nil
	}
	names := jsonNames(t, "", nil)
	for _, n := range names {
		shadows := func(other jsonName) bool {
			wins := n.depth < other.depth || n.depth == other.depth && n.tagged && !other.tagged
			return other.name == n.name && other.path != n.path && !wins
		}
		if n.name == "" || slices.ContainsFunc(names, shadows) {
			paths = append(paths, n.path)
		}
	}
	return paths
}
