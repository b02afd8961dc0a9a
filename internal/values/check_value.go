package values

import (
	"fmt"
	"reflect"

	"github.com/gorgecache/gorge/internal/errs"
)

const (
	// maxDepth is the deepest nesting that encoding/json and protobuf decode. They encode any, until the stack overflows.
	maxDepth = 10_000
	// A value deeper than safeDepth is decoded to check it, since a codec's versions differ in what they count as a level.
	safeDepth = maxDepth / 4
	// Most values are within these limits, and need only the quick walk.
	quickBytes = 8 << 10
	quickDepth = 64
	// A part smaller than minRememberedBytes is walked again each time it is met, which keeps valueCheck.extents small.
	minRememberedBytes = 4 << 10
)

// A valueCheck walks the parts of a value that the codec follows, and no others.
type valueCheck struct {
	extensions func(message any) []any
	// visitsAll is set if exact parts are walked too.
	visitsAll bool
	// diagnoses is set if the codec has failed, and each part is tested for the cause.
	diagnoses bool
	// inAny counts the interfaces that enclose the current part.
	inAny int
	// depth is that of the current part, and deepest the greatest so far.
	depth, deepest int
	// size is a lower bound on the encoding of what has been walked.
	size  int64
	limit extent
	// extents, unless it is nil, holds the parts that enclose the current one, and the large ones that are finished.
	extents map[reference]extent
	// mayDiffer is set once a part is met that may not come back as it is.
	mayDiffer bool
}

// An extent is what one part adds to the size and the depth of a value.
type extent struct {
	size  int64
	depth int
}

// checkValue runs before the codec. It refuses a cycle, a value that is too deep to decode, and one that
// shares its parts so often that its encoding must exceed maxBytes. A codec would find those out only at great cost,
// or by killing the process. It also reports whether v may come back different. If not, decoding it can be saved.
func checkValue(t *Type, v reflect.Value, format Format, maxBytes int) (mayDiffer bool, err error) {
	if t.rules == Unknown {
		return true, nil // there is no telling what the codec follows
	}
	c := valueCheck{extensions: format.Extensions, visitsAll: t.unbounded, limit: extent{int64(maxBytes), maxDepth}}
	if t.unbounded {
		// A walk that ends within small limits has met no cycle, and has been spared remembering each part.
		quick := c
		quick.limit = extent{min(c.limit.size, quickBytes), quickDepth}
		if quick.value(t, v, v.CanAddr()) == nil && quick.size <= quick.limit.size {
			return quick.mayDiffer, nil
		}
		c.extents = make(map[reference]extent)
	}
	loss := c.value(t, v, v.CanAddr())
	switch {
	case loss != nil:
		return false, fmt.Errorf("gorge: encode the value: %w", loss)
	case c.size > c.limit.size:
		return false, fmt.Errorf("%w: it has at least %d bytes encoded, and WithMaxValueBytes allows %d", errs.ErrValueTooLarge, c.size, maxBytes)
	}
	return c.mayDiffer || c.deepest > safeDepth, nil
}

// value checks v. It is addressable if it would be for the codec, which then finds methods that take a pointer.
func (c *valueCheck) value(t *Type, v reflect.Value, addressable bool) *Loss {
	if t.exact && !c.visitsAll {
		return nil
	}
	if c.size > c.limit.size {
		return nil // the caller sees the size
	}
	if c.diagnoses {
		if reason := c.whyCodecFails(t, v); reason != noReason {
			return &Loss{Reason: reason}
		}
	}
	c.mayDiffer = c.mayDiffer || t.unpredictable
	switch {
	case t.IsTime:
		c.mayDiffer = c.mayDiffer || !keepsZone(timeOf(v))
		return nil
	case t.valueMarshals, t.pointerMarshals && addressable:
		return c.marshaler(t, v)
	case v.Kind() == reflect.String:
		c.size += int64(v.Len())
		return nil
	case v.Kind() <= reflect.Complex128, isNil(v), t.locked && c.diagnoses:
		return nil
	case t.unbounded && c.extents != nil:
		return c.shared(t, v, addressable)
	}
	return c.parts(t, v, addressable)
}

// marshaler checks a value that encodes itself. Only for protobuf's JSON types is it known what the method follows.
func (c *valueCheck) marshaler(t *Type, v reflect.Value) *Loss {
	if t.PkgPath() != "google.golang.org/protobuf/types/known/structpb" {
		return nil
	}
	return c.value(Describe(t.Type, Protobuf), v, true)
}

// shared checks a part that may have been met before.
func (c *valueCheck) shared(t *Type, v reflect.Value, addressable bool) *Loss {
	ref := referenceIn(v)
	if ref.address == nil || t.Elem != nil && t.Elem.inlined {
		// An inlined struct may show fewer fields than the same struct does elsewhere.
		return c.parts(t, v, addressable)
	}
	if known, met := c.extents[ref]; met {
		c.size += known.size
		return c.reach(c.depth + known.depth)
	}

	// To meet the part again before it is finished is to find a cycle, which is deeper than any limit.
	c.extents[ref] = extent{depth: maxDepth + 1}
	sizeBefore, deepestBefore := c.size, c.deepest
	c.deepest = c.depth
	loss := c.parts(t, v, addressable)
	c.extents[ref] = extent{size: c.size - sizeBefore, depth: c.deepest - c.depth}
	if c.size-sizeBefore < minRememberedBytes {
		delete(c.extents, ref)
	}
	c.deepest = max(c.deepest, deepestBefore)
	return loss
}

// reach records that the value has a part at the given depth.
func (c *valueCheck) reach(depth int) *Loss {
	c.deepest = max(c.deepest, depth)
	if depth > c.limit.depth {
		return &Loss{Reason: TooDeep}
	}
	return nil
}

func (c *valueCheck) parts(t *Type, v reflect.Value, addressable bool) (loss *Loss) {
	outer := c.depth
	if t.isLevel {
		c.depth++
		loss = c.reach(c.depth)
	}
	switch kind := v.Kind(); {
	case loss != nil:
	case kind == reflect.Struct:
		loss = c.fields(t, Addressable(v), addressable)
	case kind == reflect.Pointer:
		loss = c.value(t.Elem, v.Elem(), true)
	case kind == reflect.Interface:
		loss = c.dynamic(t.rules, v.Elem())
	case kind == reflect.Slice, kind == reflect.Array:
		loss = c.elements(t, v, addressable || kind == reflect.Slice)
	case kind == reflect.Map && v.Len() > 0:
		loss = c.entries(t, v)
	}
	c.depth = outer
	return loss
}

// dynamic checks what an interface holds.
func (c *valueCheck) dynamic(rules Rules, v reflect.Value) *Loss {
	c.inAny++
	loss := c.value(Describe(v.Type(), rules), v, false)
	c.inAny--
	return loss
}

func (c *valueCheck) elements(t *Type, v reflect.Value, addressable bool) *Loss {
	c.size += int64(v.Len())
	if t.Elem.exact && t.Elem.isScalar() && !c.diagnoses {
		return nil
	}
	for i := range v.Len() {
		if loss := c.value(t.Elem, v.Index(i), addressable); loss != nil {
			loss.InElement()
			return loss
		}
	}
	return nil
}

func (c *valueCheck) entries(t *Type, v reflect.Value) *Loss {
	c.size += int64(v.Len())
	key, elem := reflect.New(t.Key.Type).Elem(), reflect.New(t.Elem.Type).Elem()
	for entry := v.MapRange(); entry.Next(); {
		key.SetIterKey(entry)
		elem.SetIterValue(entry)
		loss := c.value(t.Key, key, false)
		if loss == nil {
			loss = c.value(t.Elem, elem, false)
		}
		if loss != nil {
			loss.InElement()
			return loss
		}
	}
	return nil
}

func (c *valueCheck) fields(t *Type, v reflect.Value, addressable bool) *Loss {
	for i := range t.Fields {
		f := &t.Fields[i]
		if f.Value != nil && f.Value.exact && !c.visitsAll {
			continue
		}
		if loss := c.field(t, f, v, addressable); loss != nil {
			loss.InField(f)
			return loss
		}
	}
	return nil
}

func (c *valueCheck) field(t *Type, f *Field, owner reflect.Value, addressable bool) *Loss {
	if f.skipped != noReason {
		return c.skippedField(t, f, owner)
	}
	v := f.Of(owner)
	if f.omitZero && isOmittedAsZero(v) {
		return nil
	}
	if c.diagnoses && t.rules == JSON && isUnexportedPointer(f) && !v.IsNil() {
		return &Loss{Reason: unexported}
	}
	if !f.omitEmpty || !isEmpty(v) {
		c.size += int64(f.nameBytes)
	}
	return c.value(f.Value, v, addressable)
}

func (c *valueCheck) skippedField(t *Type, f *Field, owner reflect.Value) *Loss {
	if isEmpty(owner.Field(f.Index[0])) {
		return nil
	}
	c.mayDiffer = true
	if !t.rules.holdsExtensions(f) {
		return nil
	}
	for _, extension := range c.extensions(owner.Addr().Interface()) {
		if loss := c.dynamic(t.rules, reflect.ValueOf(extension)); loss != nil {
			return loss
		}
	}
	return nil
}
