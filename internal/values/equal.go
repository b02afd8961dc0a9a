package values

import (
	"reflect"
	"slices"
)

// ownEquality returns the Equal, Cmp or Compare method of a type that encodes itself and has no exported field.
// Such a type can hold one value in several ways, as big.Rat and net.IP do.
func ownEquality(t reflect.Type) func(a, b reflect.Value) bool {
	if !hasMarshalMethods(t) {
		return nil
	}
	if t.Kind() == reflect.Struct && (hasLock(t) || slices.ContainsFunc(dataFields(t), isVisible)) {
		return nil
	}
	// The names are constants, so that the linker can still drop the program's other methods.
	pointer := reflect.PointerTo(t)
	method, ok := pointer.MethodByName("Equal")
	if !ok {
		method, ok = pointer.MethodByName("Cmp")
	}
	if !ok {
		method, ok = pointer.MethodByName("Compare")
	}
	if !ok || method.Type.NumIn() != 2 || method.Type.NumOut() != 1 || pointee(method.Type.In(1)) != t {
		return nil
	}
	result := method.Type.Out(0).Kind()
	if result != reflect.Bool && result != reflect.Int {
		return nil
	}
	return func(a, b reflect.Value) (equal bool) {
		defer func() {
			if recover() != nil {
				equal = true // a method that panics tells us nothing
			}
		}()
		if method.Type.In(1) == pointer {
			b = Addressable(b).Addr()
		}
		answer := method.Func.Call([]reflect.Value{Addressable(a).Addr(), b})[0]
		if result == reflect.Bool {
			return answer.Bool()
		}
		return answer.Int() == 0
	}
}
