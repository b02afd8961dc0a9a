package shape

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
)

// decodesItself reports whether t is read back by a method of its own.
func decodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Unmarshaler]()) || p.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func encodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Marshaler]()) || p.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// CheckJSON says why encoding/json would return a value of type t, or a part of one, empty and without an error.
func CheckJSON(t reflect.Type) error {
	if t.Kind() == reflect.Interface && t.NumMethod() > 0 {
		return fmt.Errorf("%s is an interface, so JSON cannot tell which type to decode", t)
	}
	return checkJSON(t, t.String(), make(map[reflect.Type]bool))
}

func checkJSON(t reflect.Type, path string, seen map[reflect.Type]bool) error {
	if seen[t] {
		return nil
	}
	seen[t] = true
	if encodesItself(t) && decodesItself(t) {
		return checkPromotion(t, path)
	}
	switch t.Kind() {
	case reflect.Pointer:
		return checkJSON(t.Elem(), path, seen)
	case reflect.Slice, reflect.Array, reflect.Map:
		return checkJSON(t.Elem(), path+"[]", seen)
	case reflect.Struct:
	default:
		return nil
	}
	fields := jsonFields(t, make(map[reflect.Type]bool))
	if len(fields) == 0 && t.Size() > 0 && t.PkgPath() != "sync" {
		return fmt.Errorf("%s has no exported field that JSON keeps, so it would come back empty", describePath(path, t))
	}
	for _, f := range fields {
		if err := checkJSON(f.Type, path+"."+f.Name, seen); err != nil {
			return err
		}
	}
	return nil
}

// checkPromotion finds a struct whose marshalling method is really that of an
// embedded field, such as a time.Time. It encodes exactly as that field does, and loses the others.
func checkPromotion(t reflect.Type, path string) error {
	if t.Kind() != reflect.Struct {
		return nil
	}
	defer func() { _ = recover() }() // a method may not expect a zero value, which tells us nothing
	for embedded := range t.Fields() {
		if !embedded.Anonymous || !encodesItself(embedded.Type) {
			continue
		}
		whole, err1 := json.Marshal(reflect.New(t).Interface())
		part, err2 := json.Marshal(reflect.New(embedded.Type).Interface())
		if err1 != nil || err2 != nil || string(whole) != string(part) || string(part) == "null" {
			continue
		}
		for f := range t.Fields() {
			if f.Name != embedded.Name && f.IsExported() && f.Tag.Get("json") != "-" {
				return fmt.Errorf("%s is encoded by the method of its embedded %s, so %s would come back empty", describePath(path, t), embedded.Type, f.Name)
			}
		}
	}
	return nil
}

func describePath(path string, t reflect.Type) string {
	if path == t.String() {
		return path
	}
	return fmt.Sprintf("%s (%s)", path, t)
}

// jsonFields returns the fields that JSON encodes, with those of embedded structs in their place.
func jsonFields(t reflect.Type, embedded map[reflect.Type]bool) (fields []reflect.StructField) {
	embedded[t] = true
	for f := range t.Fields() {
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		switch tag := f.Tag.Get("json"); {
		case !visible(f) || tag == "-":
		case f.Anonymous && inner.Kind() == reflect.Struct && (tag == "" || tag[0] == ','):
			if !embedded[inner] {
				fields = append(fields, jsonFields(inner, embedded)...)
			}
		default:
			fields = append(fields, f)
		}
	}
	return fields
}
