package values

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
)

// walkTypes calls visit for root, and for the parts of each type for which visit returns true.
// The Loss says where the type is, and has no reason yet. A type that has parts is visited only once.
func walkTypes(root *Type, visit func(t *Type, at Loss) (descend bool)) {
	seen := make(map[*Type]bool)
	var walk func(t *Type, at Loss)
	walk = func(t *Type, at Loss) {
		if t == nil || seen[t] {
			return
		}
		seen[t] = t.hasParts()
		if !visit(t, at) {
			return
		}
		for _, f := range t.Fields {
			if f.holdsData {
				walk(f.Value, Loss{field: f.id, path: at.path + "." + f.Name})
			}
		}
		if t.Kind() != reflect.Pointer {
			at.path += "[]"
		}
		if t.rules != JSON {
			walk(t.Key, at) // JSON writes a key as text
		}
		walk(t.Elem, at)
	}
	walk(root, Loss{})
}

// knownLosses returns the fields that the codec drops, or cannot decode to their own type, whatever their values.
func knownLosses(root *Type, format Format) (losses []*Loss) {
	if root.rules != JSON && root.rules != Binary {
		return nil
	}
	walkTypes(root, func(t *Type, at Loss) bool {
		if at.Reason = whyTypeIsLost(t); at.Reason != noReason {
			losses = append(losses, &at)
			return false
		}
		if t.rules == Binary && format.UsesMethods(t) {
			return false
		}
		for _, f := range t.Fields {
			if reason := whyFieldIsLost(t, &f); reason != noReason && f.holdsData {
				losses = append(losses, &Loss{Reason: reason, field: f.id, path: at.path + "." + f.Name})
			}
		}
		return !t.hasBothJSONMethods()
	})
	return losses[:min(len(losses), maxLosses)]
}

func whyTypeIsLost(t *Type) Reason {
	kind := t.Kind()
	switch {
	case t.hasBothJSONMethods():
		return noReason
	case kind == reflect.Interface && t.NumMethod() > 0:
		return Interface
	case kind == reflect.Chan, kind == reflect.Func, kind == reflect.UnsafePointer:
		return Unsupported
	case t.rules != JSON:
		return noReason
	case kind == reflect.Interface:
		return retyped
	case kind == reflect.Complex64, kind == reflect.Complex128, kind == reflect.Map && !isJSONKey(t.Key.Type):
		return Unsupported
	case t.hasMethods && !survivesWithOneMethod(t.Type):
		return Unsupported
	}
	return noReason
}

func whyFieldIsLost(owner *Type, f *Field) Reason {
	switch {
	case owner.hasBothJSONMethods():
		if embedded := promotedEncoder(owner); embedded != nil && embedded.Name != f.Name {
			return changed
		}
		return noReason
	case f.skipped == noReason && owner.rules == JSON && isUnexportedPointer(f):
		return unexported
	}
	return f.skipped
}

func (t *Type) hasBothJSONMethods() bool { return t.pointerMarshals && decodesItself(t.Type) }

// survivesWithOneMethod reports whether a type that has a JSON or text method for only one direction may still come back.
func survivesWithOneMethod(t reflect.Type) bool {
	switch {
	case Implements[json.Unmarshaler](t):
		return true
	case Implements[json.Marshaler](t):
		// If the method refuses the zero value, that tells us nothing.
		encoded, decodes := tryJSON(reflect.Zero(t))
		return encoded == nil || decodes
	default:
		// It is text in one direction, so it must be text in the other.
		return t.Kind() == reflect.String
	}
}

// promotedEncoder returns the embedded field, such as a time.Time, whose marshalling method encodes all of t, or nil.
// Reflection does not say where a method was declared, so it tests whether the two zero values encode alike.
func promotedEncoder(t *Type) *Field {
	for _, f := range Describe(t.Type, Lossless).Fields {
		if !f.Anonymous || !encodesItself(pointee(f.Type)) {
			continue
		}
		outer := reflect.New(t.Type).Elem()
		inner := reflect.New(pointee(f.Type))
		if f.Type.Kind() == reflect.Pointer {
			f.Of(outer).Set(inner)
		}
		whole, _ := tryJSON(outer)
		part, _ := tryJSON(inner.Elem())
		if whole != nil && string(whole) != "null" && string(whole) == string(part) {
			return &f
		}
	}
	return nil
}

// checkNotEmptied says why JSON would return a value of type root, or a part of one, empty and without an error.
func checkNotEmptied(root *Type) (err error) {
	if root.Kind() == reflect.Interface && root.NumMethod() > 0 {
		return fmt.Errorf("%s is an interface, so JSON cannot tell which type to decode", root)
	}
	walkTypes(root, func(t *Type, at Loss) bool {
		if problem := whyEmptied(t); problem != "" && err == nil {
			name := root.String() + at.path
			if t != root {
				name += " (" + t.String() + ")"
			}
			err = fmt.Errorf("%s %s", name, problem)
		}
		return !t.hasBothJSONMethods()
	})
	return err
}

// whyEmptied completes a sentence that starts with t's name. It returns "" if JSON does not empty t.
func whyEmptied(t *Type) string {
	if t.Kind() != reflect.Struct || t.inlined {
		return ""
	}
	if !t.hasBothJSONMethods() {
		hasField := slices.ContainsFunc(jsonNames(t.Type, "", nil), func(n jsonName) bool { return n.name != "" })
		if hasField || t.Size() == 0 || t.PkgPath() == "sync" {
			return ""
		}
		return "has no exported field that JSON keeps, so it would come back empty"
	}
	// Only a strict view refuses an embedded pointer, since programs that work today have them.
	embedded := promotedEncoder(t)
	if embedded == nil || embedded.Type.Kind() == reflect.Pointer {
		return ""
	}
	for _, f := range t.Fields {
		if f.Name != embedded.Name && f.IsExported() && f.skipped != ignored {
			return fmt.Sprintf("is encoded by the method of its embedded %s, so %s would come back empty", embedded.Type, f.Name)
		}
	}
	return ""
}
