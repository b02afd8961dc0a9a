package values

import (
	"bytes"
	"cmp"
	"math"
	"reflect"
	"slices"
	"unicode/utf8"
)

const (
	// A comparison starts to look out for cycles once it is this deep, or has taken this many steps. Most are spared it.
	untrackedDepth = 32
	untrackedSteps = 1 << 16
	// maxComparedDepth keeps a user's codec, which may store any depth, from making the comparison overflow the stack.
	// One level of a value is up to three steps: an interface, a pointer and a struct.
	maxComparedDepth = 3 * maxDepth
	// maxKeySearches bounds the keys of one map that are sought by comparing them with every other.
	maxKeySearches = 8
)

// A comparison walks a value, a, and what came back, b, side by side.
// It stops where they differ, so it reads no deeper in a than the codec did.
type comparison struct {
	losses []*Loss
	// field is the innermost field around the current part.
	field fieldID
	// visitsAll is set if exact parts are compared too.
	visitsAll    bool
	depth, steps int
	visited      map[[2]reference]bool
	// inKey is set while a key is sought. Keys within keys are not sought, since they may lead back to the same map.
	inKey bool
	// inJSON is set inside a type that writes its own JSON, whose bytes and strings may be JSON text.
	inJSON bool
}

// compare returns what value has and decoded lacks. Each field is named once.
func compare[T any](t *Type, value, decoded *T, encoded []byte) []*Loss {
	if t.rules == Protobuf {
		return nil // a message that can be decoded is whole
	}
	c := comparison{visitsAll: t.rules.mayHaveChangedText(encoded)}
	c.values(t, reflect.ValueOf(value).Elem(), reflect.ValueOf(decoded).Elem())
	return c.losses
}

func (c *comparison) lose(reason Reason) {
	known := slices.ContainsFunc(c.losses, func(l *Loss) bool { return l.field == c.field && l.Reason == reason })
	if !known && len(c.losses) < maxLosses {
		c.losses = append(c.losses, &Loss{Reason: reason, field: c.field})
	}
}

func (c *comparison) expect(same bool) {
	if !same {
		c.lose(changed)
	}
}

func (c *comparison) values(t *Type, a, b reflect.Value) {
	switch {
	case t.exact && !c.visitsAll, c.depth > maxComparedDepth:
	case t.IsTime:
		if reason := compareTimes(timeOf(a), timeOf(b)); reason != noReason {
			c.lose(reason)
		}
	case t.hasMethods:
		// Nothing is known of what the methods do.
		c.values(Describe(t.Type, Unknown), a, b)
	case t.equal != nil:
		c.expect(t.equal(a, b))
	case !c.alreadyCompared(a, b):
		visitedAll, wasInJSON := c.visitsAll, c.inJSON
		c.inJSON = wasInJSON || t.writesJSON
		c.visitsAll = visitedAll || t.unpredictable
		c.depth++
		c.byKind(t, a, b)
		c.depth--
		c.visitsAll, c.inJSON = visitedAll, wasInJSON
	}
}

func (c *comparison) alreadyCompared(a, b reflect.Value) bool {
	c.steps++
	if c.visited == nil && c.depth < untrackedDepth && c.steps < untrackedSteps {
		return false
	}
	pair := [2]reference{referenceIn(a), referenceIn(b)}
	if pair[0].address == nil {
		return false
	}
	if c.visited == nil {
		c.visited = make(map[[2]reference]bool)
	}
	visited := c.visited[pair]
	c.visited[pair] = true
	return visited
}

func (c *comparison) byKind(t *Type, a, b reflect.Value) {
	switch a.Kind() {
	case reflect.Struct:
		c.structs(t, Addressable(a), Addressable(b))
	case reflect.Pointer:
		c.pointers(t, a, b)
	case reflect.Interface:
		c.interfaces(t, a.Elem(), b.Elem())
	case reflect.Slice, reflect.Array, reflect.Map:
		c.collections(t, a, b)
	case reflect.String:
		c.strings(a.String(), b.String())
	case reflect.Float32, reflect.Float64:
		c.expect(sameFloat(a.Float(), b.Float()))
	case reflect.Complex64, reflect.Complex128:
		x, y := a.Complex(), b.Complex()
		c.expect(sameFloat(real(x), real(y)) && sameFloat(imag(x), imag(y)))
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		c.expect(a.IsNil() || !b.IsNil())
	default:
		c.expect(a.Equal(b))
	}
}

func (c *comparison) structs(t *Type, a, b reflect.Value) {
	outer := c.field
	for i := range t.Fields {
		f := &t.Fields[i]
		c.field = f.id
		known := len(c.losses)
		switch {
		case !f.holdsData:
		case f.skipped != noReason || t.locked:
			c.unreadFields(f, a, b, t.locked)
		default:
			c.values(f.Value, f.Of(a), f.Of(b))
		}
		for _, loss := range c.losses[known:] {
			loss.InField(f)
		}
	}
	c.field = outer
}

// unreadFields compares a field that other goroutines may be writing, since the codec did not read it, or read it under a lock.
func (c *comparison) unreadFields(f *Field, a, b reflect.Value, locked bool) {
	switch {
	case isEmpty(a.Field(f.Index[0])):
		// If the decoder fills it in, such as with a checksum, nothing is lost.
	case isEmpty(b.Field(f.Index[0])):
		c.lose(cmp.Or(f.skipped, changed))
	case !locked:
		// It came back, so the codec did read it.
		c.values(Describe(f.Type, Unknown), f.Of(a), f.Of(b))
	}
}

func (c *comparison) pointers(t *Type, a, b reflect.Value) {
	switch {
	case a.UnsafePointer() == b.UnsafePointer():
	case a.IsNil():
		c.expect(isEmptyCollection(b.Elem()))
	case b.IsNil():
		c.expect(isEmptyCollection(a.Elem()) || t.Elem.writesJSON && isNullText(a.Elem()))
	default:
		c.values(t.Elem, a.Elem(), b.Elem())
	}
}

func isEmptyCollection(v reflect.Value) bool {
	return (v.Kind() == reflect.Slice || v.Kind() == reflect.Map) && v.Len() == 0
}

// interfaces compares what two interfaces hold.
func (c *comparison) interfaces(t *Type, a, b reflect.Value) {
	switch {
	case !a.IsValid():
		c.expect(!b.IsValid())
	case !b.IsValid():
		c.expect(isEmptyCollection(a))
	case a.Type() != b.Type():
		c.lose(retyped)
	default:
		c.values(Describe(a.Type(), t.rules), a, b)
	}
}

func (c *comparison) collections(t *Type, a, b reflect.Value) {
	switch {
	case c.inJSON && isBytes(a):
		c.expect(sameJSON(a.Bytes(), b.Bytes()))
	case a.Len() != b.Len():
		c.lose(changed)
	case t.Key == nil && t.Elem.Kind() == reflect.Uint8:
		c.expect(bytes.Equal(Addressable(a).Bytes(), Addressable(b).Bytes()))
	default:
		known := len(c.losses)
		c.elements(t, a, b)
		for _, loss := range c.losses[known:] {
			loss.InElement()
		}
	}
}

func (c *comparison) elements(t *Type, a, b reflect.Value) {
	if t.Key == nil {
		for i := range a.Len() {
			c.values(t.Elem, a.Index(i), b.Index(i))
		}
		return
	}
	searches := 0
	for entry := a.MapRange(); entry.Next(); {
		key := entry.Key()
		match := b.MapIndex(key)
		if !match.IsValid() {
			searches++
			if searches > maxKeySearches || c.inKey {
				continue
			}
			match = search(t.Key, b, key)
		}
		switch {
		case match.IsValid():
			c.values(t.Elem, entry.Value(), match)
		case key.Kind() == reflect.String && !utf8.ValidString(key.String()):
			c.lose(invalidText)
		default:
			c.lose(changed)
		}
	}
}

// search finds the entry of m whose key is the same as key without being == to it, as two pointers or two times can be.
func search(keyType *Type, m, key reflect.Value) reflect.Value {
	for entry := m.MapRange(); entry.Next(); {
		trial := comparison{visitsAll: true, inKey: true}
		trial.values(keyType, key, entry.Key())
		if len(trial.losses) == 0 {
			return entry.Value()
		}
	}
	return reflect.Value{}
}

func (c *comparison) strings(a, b string) {
	switch {
	case a == b, c.inJSON && a != "" && sameJSON([]byte(a), []byte(b)):
	case b == "" || utf8.ValidString(a):
		c.lose(changed)
	default:
		c.lose(invalidText)
	}
}

func sameFloat(a, b float64) bool { return a == b || math.IsNaN(a) && math.IsNaN(b) }
