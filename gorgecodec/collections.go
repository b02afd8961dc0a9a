package gorgecodec

import (
	"errors"
	"reflect"

	"github.com/gorgecache/gorge/internal/values"
)

func (b builder) pointerAdapter(t *values.Type) *adapter {
	elem := b.adapter(t.Elem)
	typ := reflect.PointerTo(elem.typ)
	if elem.same {
		return convertedAdapter(t.Type, typ)
	}
	return &adapter{typ: typ, store: pointees(elem.store), restore: pointees(elem.restore)}
}

func pointees(copyOne copier) copier {
	return func(to, from reflect.Value, depth int) error {
		if from.IsNil() {
			return nil
		}
		to.Set(reflect.New(to.Type().Elem()))
		return copyOne(to.Elem(), from.Elem(), depth)
	}
}

func (b builder) listAdapter(t *values.Type) *adapter {
	elem := b.adapter(t.Elem)
	typ := reflect.SliceOf(elem.typ)
	if t.Kind() == reflect.Array {
		typ = reflect.ArrayOf(t.Len(), elem.typ)
	}
	if elem.same {
		return convertedAdapter(t.Type, typ)
	}
	return &adapter{typ: typ, store: elements(elem.store), restore: elements(elem.restore)}
}

func elements(copyOne copier) copier {
	return func(to, from reflect.Value, depth int) error {
		if from.Kind() == reflect.Slice && !from.IsNil() {
			to.Set(reflect.MakeSlice(to.Type(), from.Len(), from.Len()))
		}
		for i := range from.Len() {
			if err := copyOne(to.Index(i), from.Index(i), depth); err != nil {
				return inElement(err)
			}
		}
		return nil
	}
}

// mapAdapter turns all but the plainest maps into lists of pairs, since the type shown for a key may not be comparable.
func (b builder) mapAdapter(t *values.Type) *adapter {
	key, elem := b.adapter(t.Key), b.adapter(t.Elem)
	if key.same && elem.same && scalars[t.Key.Kind()] != nil {
		return convertedAdapter(t.Type, reflect.MapOf(key.typ, elem.typ))
	}
	pair := reflect.StructOf([]reflect.StructField{{Name: "K", Type: key.typ}, {Name: "V", Type: elem.typ}})
	p := pairs{key, elem}
	return &adapter{typ: reflect.SliceOf(pair), store: p.store, restore: p.restore}
}

type pairs struct{ key, elem *adapter }

func (p pairs) store(to, from reflect.Value, depth int) error {
	if from.IsNil() {
		return nil
	}
	to.Set(reflect.MakeSlice(to.Type(), from.Len(), from.Len()))
	key, elem := newEntry(from.Type())
	entry := from.MapRange()
	for i := 0; entry.Next(); i++ {
		key.SetIterKey(entry)
		elem.SetIterValue(entry)
		if err := p.key.store(to.Index(i).Field(0), key, depth); err != nil {
			return inElement(err)
		}
		if err := p.elem.store(to.Index(i).Field(1), elem, depth); err != nil {
			return inElement(err)
		}
	}
	return nil
}

func (p pairs) restore(to, from reflect.Value, depth int) error {
	if from.IsNil() {
		return nil
	}
	to.Set(reflect.MakeMapWithSize(to.Type(), from.Len()))
	key, elem := newEntry(to.Type())
	for i := range from.Len() {
		key.SetZero()
		elem.SetZero()
		if err := p.key.restore(key, from.Index(i).Field(0), depth); err != nil {
			return inElement(err)
		}
		if err := p.elem.restore(elem, from.Index(i).Field(1), depth); err != nil {
			return inElement(err)
		}
		if !key.Comparable() {
			return errors.New("gorge: a stored map has a key that cannot be one")
		}
		to.SetMapIndex(key, elem)
	}
	return nil
}

func newEntry(mapType reflect.Type) (key, elem reflect.Value) {
	return reflect.New(mapType.Key()).Elem(), reflect.New(mapType.Elem()).Elem()
}

// inElement adds a step to the path in an error that names a field.
func inElement(err error) error {
	if loss, ok := errors.AsType[*values.Loss](err); ok {
		loss.InElement()
	}
	return err
}
