package values

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"reflect"
	"strings"
)

// schemaOf hashes the version that the user chose, or else what a codec can see of t.
// Stored entries carry the result, so it must stay the same for the same type and options.
func schemaOf(t reflect.Type, format Format, version string) uint64 {
	var schema uint64
	switch {
	case version != "":
		schema = hash("version:" + version)
	case format.Layout != "":
		schema = hash("version:" + format.Layout)
	default:
		w := schemaWriter{seen: make(map[*Type]int)}
		w.write(Describe(t, Lossless))
		schema = hash("shape:" + w.String())
	}
	if format.Name == "" {
		return schema
	}
	return hash(fmt.Sprintf("format:%q:%x", format.Name, schema))
}

func hash(text string) uint64 {
	sum := sha256.Sum256([]byte(text))
	return binary.BigEndian.Uint64(sum[:])
}

// A schemaWriter spells out the names, tags, order and kinds of a type's exported fields.
type schemaWriter struct {
	strings.Builder
	seen map[*Type]int
}

func (w *schemaWriter) write(t *Type) {
	if decodesItself(t.Type) {
		// Its name is all there is to tell its encoding from another's.
		fmt.Fprintf(w, "%q", t.String())
	}
	if !t.hasParts() {
		w.WriteString(t.Kind().String())
		return
	}
	if n, ok := w.seen[t]; ok {
		fmt.Fprintf(w, "#%d", n)
		return
	}
	w.seen[t] = len(w.seen)

	fmt.Fprintf(w, "%s(", t.Kind())
	for _, f := range t.Fields {
		if isVisible(f.StructField) {
			fmt.Fprintf(w, "%s %t %q ", f.Name, f.Anonymous, f.Tag)
			w.write(f.Value)
			w.WriteByte(';')
		}
	}
	if t.Kind() == reflect.Array {
		fmt.Fprintf(w, "%d,", t.Len())
	}
	if t.Key != nil {
		w.write(t.Key)
		w.WriteByte(',')
	}
	if t.Elem != nil {
		w.write(t.Elem)
	}
	w.WriteByte(')')
}
