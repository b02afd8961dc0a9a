package gorgecodec

import (
	"encoding/json"
	"reflect"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/values"
)

// heldTypes are the types that come back from an interface. Stored entries hold places in this list, so only add to its end.
var heldTypes = typesOf(
	nil, false, "", 0, int8(0), int16(0), int32(0), int64(0), uint(0), uint8(0), uint16(0), uint32(0), uint64(0), uintptr(0),
	float32(0), float64(0), complex64(0), complex128(0), time.Time{}, time.Duration(0), json.Number(""), []byte{},
	[]any{}, []string{}, []int{}, []int64{}, []float64{}, []bool{},
	map[string]any{}, map[string]string{}, map[string]int{}, map[string]int64{}, map[string]float64{}, map[string]bool{},
	[]map[string]any{},
)

const (
	holdsNothing = 0
	holdsOther   = 255
)

func typesOf(examples ...any) (types []reflect.Type) {
	for _, example := range examples {
		types = append(types, reflect.TypeOf(example))
	}
	return types
}

func heldCode(t reflect.Type) byte {
	place := slices.Index(heldTypes, t)
	if place < 0 {
		return holdsOther
	}
	return byte(place)
}

// held is what the CBOR library is shown in place of an interface.
type held struct {
	_     struct{} `cbor:",toarray"`
	Code  byte
	Value item
}

func interfaceAdapter() *adapter {
	store := func(to, from reflect.Value, depth int) error {
		return to.Addr().Interface().(*held).store(from, depth)
	}
	restore := func(to, from reflect.Value, depth int) error {
		return from.Addr().Interface().(*held).restore(to, depth)
	}
	return &adapter{typ: reflect.TypeFor[held](), store: store, restore: restore}
}

func (h *held) store(from reflect.Value, depth int) (err error) {
	if from.IsNil() {
		return nil
	}
	h.Code = heldCode(from.Elem().Type())
	if h.Code == holdsOther {
		return failure(values.Interface)
	}
	h.Value, err = marshal(from.Elem(), depth+1)
	return err
}

func (h *held) restore(to reflect.Value, depth int) error {
	if h.Code == holdsNothing {
		return nil
	}
	if int(h.Code) >= len(heldTypes) || !heldTypes[h.Code].AssignableTo(to.Type()) {
		return failure(values.Interface)
	}
	value := reflect.New(heldTypes[h.Code]).Elem()
	if err := unmarshal(h.Value, value, depth+1); err != nil {
		return err
	}
	to.Set(value)
	return nil
}
