package values

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"net/url"
	"reflect"
	"slices"
	"strings"
)

// Rules is what is known of a codec. The more is known, the fewer values have to be decoded and compared.
type Rules int

const (
	// Unknown is a user's codec, which may change anything.
	Unknown Rules = iota
	// JSON is encoding/json.
	JSON
	// Binary keeps every exported field exactly, and may leave a struct to its own methods.
	Binary
	// Protobuf keeps all of a generated message.
	Protobuf
	// Lossless keeps everything, so its descriptions have every field.
	Lossless
	ruleCount
)

// classifyType sets the traits of t that do not depend on the descriptions of its parts.
func (r Rules) classifyType(t *Type) {
	kind := t.Kind()
	t.IsTime = kind == reflect.Struct && t.ConvertibleTo(timeType)
	t.writesJSON = Implements[json.Marshaler](t.Type)
	switch r {
	case Lossless:
		return
	case Protobuf:
		t.isLevel = kind == reflect.Struct && isMessage(t.Type)
		return
	case JSON:
		t.hasMethods = hasJSONMethods(t.Type)
		t.pointerMarshals = encodesItself(t.Type)
		t.valueMarshals = t.pointerMarshals && (t.Implements(jsonMarshalerType) || t.Implements(textMarshalerType))
	case Binary:
		t.hasMethods = kind == reflect.Struct && hasMarshalMethods(t.Type)
		t.valueMarshals = t.Type == reflect.TypeFor[url.URL]() // the one struct with exported fields that it does not walk
	default:
		t.equal = ownEquality(t.Type)
	}
	t.isLevel = isDoublePointer(t.Type) || slices.Contains([]reflect.Kind{reflect.Struct, reflect.Slice, reflect.Array, reflect.Map}, kind)
	t.unpredictable = r == Unknown || t.Type != timeType && (t.hasMethods || r.isUnpredictable(t.Type))
	//guard:loss-respects-locks skip -> TestFieldsBehindALockAreNotCompared/single
	t.locked = kind == reflect.Struct && r.mayLock(t.Type)
}

// isUnpredictable is for a type without marshalling methods.
func (r Rules) isUnpredictable(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Interface, reflect.Chan, reflect.Func, reflect.UnsafePointer:
		return true
	case reflect.Pointer:
		// A pointer to a nil pointer is encoded as a nil pointer is.
		return isDoublePointer(t)
	case reflect.Map:
		return !isStringOrInteger(t.Key()) || hasJSONMethods(t.Key())
	case reflect.Complex64, reflect.Complex128:
		return r == JSON
	case reflect.Struct:
		return r == JSON && slices.ContainsFunc(dataFields(t), decidesOwnOmission)
	default:
		return r == JSON && t == reflect.TypeFor[json.Number]()
	}
}

// mayLock reports whether the struct t does its own locking, or has a lock that the codec may take.
func (r Rules) mayLock(t reflect.Type) bool {
	return t.PkgPath() == "sync/atomic" || t == syncMapType || r == Unknown && hasLock(t)
}

// classifyField sets what the codec does with f, whatever the other fields are.
func (r Rules) classifyField(f *Field) {
	f.holdsData = holdsData(f.id.owner, f.StructField)
	switch {
	case r == Lossless:
	case r == Protobuf:
		classifyMessageField(f)
	case !isVisible(f.StructField), r != JSON && !f.holdsData:
		f.skipped = unexported
	case r == Binary:
		f.nameBytes = len(f.Name) + len(":")
	case r == Unknown && !isInJSON(f.StructField):
		f.skipped = changed // many codecs obey JSON's tags
	case !isInJSON(f.StructField):
		f.skipped = ignored
	case r == Unknown:
		f.nameBytes = 1 // a guess, without which diagnose would not remember shared parts
	case !isInlined(f.StructField):
		f.nameBytes = len(cmp.Or(taggedName(f.StructField), f.Name)) + len(`"":`)
		f.omitEmpty = hasOption(f.StructField, "omitempty")
		f.omitZero = hasOption(f.StructField, "omitzero")
	}
}

// isMessageField goes by tags, since a message of the opaque API exports no field.
func isMessageField(f *Field) bool { return strings.HasPrefix(string(f.Tag), "protobuf") }

func classifyMessageField(f *Field) {
	if isMessageField(f) {
		f.nameBytes = 1
		f.omitEmpty = true
		return
	}
	// Protobuf writes unknown fields as they are, however malformed, so a message that has any must be decoded to check it.
	f.skipped = unexported
	f.holdsData = f.Name == "unknownFields" || Protobuf.holdsExtensions(f)
}

func (r Rules) holdsExtensions(f *Field) bool { return r == Protobuf && f.Name == "extensionFields" }

// mayHaveChangedText reports whether a string may have lost bytes. JSON writes U+FFFD in place of invalid UTF-8,
// and changes a string in no other way. So one quick search of the encoding stands for a look at every string.
func (r Rules) mayHaveChangedText(encoded []byte) bool {
	return r == JSON && (bytes.Contains(encoded, []byte(`\ufffd`)) || bytes.Contains(encoded, []byte("\ufffd")))
}

func hasMarshalMethods(t reflect.Type) bool {
	return hasJSONMethods(t) || Implements[encoding.BinaryMarshaler](t) || Implements[interface{ GobEncode() ([]byte, error) }](t)
}
