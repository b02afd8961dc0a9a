package values

import "reflect"

// The readers of a value share it. If one of its slices had spare capacity, two who append to that would overwrite each other.

// A clipping takes the spare capacity from the slices of a value that has just been decoded.
// It leaves unexported fields to their type.
type clipping struct {
	// isUsersCodec is set if the codec is unknown, and inMethods inside a type that may have decoded itself.
	// Either may have made a cycle, or have pointed to something that the program shares.
	isUsersCodec, inMethods bool
	depth, steps            int
	visited                 map[reference]bool
}

// clip takes the Lossless description of T.
func clip[T any](t *Type, value *T, rules Rules) {
	if t.holdsSlices {
		c := clipping{isUsersCodec: rules == Unknown}
		c.value(t, reflect.ValueOf(value).Elem())
	}
}

func (c *clipping) isUsersWork() bool { return c.isUsersCodec || c.inMethods }

// value reports whether it has changed the addressable v itself, and not only what v refers to.
func (c *clipping) value(t *Type, v reflect.Value) (changed bool) {
	if !t.holdsSlices || isNil(v) || c.depth > maxComparedDepth {
		return false
	}
	wasInMethods := c.inMethods
	c.inMethods = wasInMethods || t.isSelfCoding
	c.depth++
	switch v.Kind() {
	case reflect.Slice:
		changed = c.slice(t, v)
	case reflect.Array:
		changed = c.elements(t, v)
	case reflect.Struct:
		changed = c.fields(t, v)
	case reflect.Interface:
		changed = c.isFirstVisit(t, v) && c.dynamic(v)
	case reflect.Map:
		changed = c.isFirstVisit(t, v) && c.entries(t, v)
	default:
		if c.isFirstVisit(t, v) {
			c.value(t.Elem, v.Elem())
		}
	}
	c.depth--
	c.inMethods = wasInMethods
	return changed
}

// isFirstVisit starts to look out for cycles and shared parts only once the walk is deep or long.
func (c *clipping) isFirstVisit(t *Type, v reflect.Value) bool {
	c.steps++
	isShort := c.visited == nil && c.depth < untrackedDepth && c.steps < untrackedSteps
	if isShort || !t.unbounded || !c.isUsersWork() {
		return true
	}
	if c.visited == nil {
		c.visited = make(map[reference]bool)
	}
	ref := referenceIn(v)
	visited := c.visited[ref]
	c.visited[ref] = true
	return !visited || ref.address == nil
}

func (c *clipping) slice(t *Type, v reflect.Value) (changed bool) {
	if t.Elem.holdsSlices && c.isFirstVisit(t, v) {
		c.elements(t, v)
	}
	length := v.Len()
	if v.Cap() == length {
		return false
	}
	// Capacity that is only cut off stays allocated, and Heap cannot see it. So more than the allocator's own rounding is freed.
	used, size := int64(length)*int64(t.Elem.Size()), int64(v.Cap())*int64(t.Elem.Size())
	isWasteful := size > Allocation(used)+16
	mayBePointedInto := c.inMethods && t.Elem.hasParts()
	if isWasteful && !mayBePointedInto {
		exact := reflect.MakeSlice(t.Type, length, length)
		reflect.Copy(exact, v)
		v.Set(exact)
	} else {
		v.SetCap(length)
	}
	return true
}

func (c *clipping) elements(t *Type, v reflect.Value) (changed bool) {
	for i := range v.Len() {
		changed = c.value(t.Elem, v.Index(i)) || changed
	}
	return changed
}

func (c *clipping) fields(t *Type, v reflect.Value) (changed bool) {
	for i := range t.Fields {
		if f := &t.Fields[i]; f.leadsToSlices {
			changed = c.value(f.Value, f.Of(v)) || changed
		}
	}
	return changed
}

func (c *clipping) dynamic(v reflect.Value) (changed bool) {
	held := v.Elem()
	if held.Kind() <= reflect.Complex128 || held.Kind() == reflect.String {
		return false
	}
	t := Describe(held.Type(), Lossless)
	if !t.holdsSlices {
		return false
	}
	held = Addressable(held)
	if changed = c.value(t, held); changed {
		v.Set(held)
	}
	return changed
}

func (c *clipping) entries(t *Type, v reflect.Value) (changed bool) {
	key, elem := reflect.New(t.Key.Type).Elem(), reflect.New(t.Elem.Type).Elem()
	target := v
	for entry := v.MapRange(); entry.Next(); {
		elem.SetIterValue(entry)
		key.SetIterKey(entry)
		// A key that does not equal itself, as NaN, would be added again.
		if !c.value(t.Elem, elem) || !v.MapIndex(key).IsValid() {
			continue
		}
		// To write to a map that another goroutine reads would kill the process.
		if c.isUsersWork() && !changed {
			target, changed = cloneMap(v), true
		}
		target.SetMapIndex(key, elem)
	}
	if changed {
		v.Set(target)
	}
	return changed
}

func cloneMap(m reflect.Value) reflect.Value {
	clone := reflect.MakeMapWithSize(m.Type(), m.Len())
	for key, elem := range m.Seq2() {
		clone.SetMapIndex(key, elem)
	}
	return clone
}

// findSlices sets the traits that a clipping reads. The parts of t have theirs.
func (t *Type) findSlices() {
	t.isSelfCoding = hasMarshalMethods(t.Type)
	holds := t.Kind() == reflect.Slice || t.Kind() == reflect.Interface || t.Elem != nil && t.Elem.holdsSlices
	for i := range t.Fields {
		f := &t.Fields[i]
		isReadable := isVisible(f.StructField) || isMessageField(f)
		f.leadsToSlices = isReadable && f.Value != nil && f.Value.holdsSlices
		holds = holds || f.leadsToSlices
	}
	t.holdsSlices = holds
}
