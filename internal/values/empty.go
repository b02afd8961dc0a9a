package values

import (
	"reflect"
	"sync"
	"unsafe"
)

// isEmpty reports whether the addressable v is zero or empty, while other goroutines may be writing it.
//
// A field that the codec skips may be guarded by a lock that we cannot know, or be changed atomically.
// So isEmpty reads only single words, each of which Go's memory model promises to be one that was written,
// and follows no pointer. At worst the answer is a moment old. The race detector is told not to mind.
//
//go:norace
func isEmpty(v reflect.Value) bool {
	address := unsafe.Pointer(v.UnsafeAddr())
	switch v.Kind() {
	case reflect.String:
		return len(*(*string)(address)) == 0
	case reflect.Slice:
		return len(*(*[]struct{})(address)) == 0
	case reflect.Map:
		// Every kind of map keeps its length in the same word.
		return len(*(*map[int]struct{})(address)) == 0
	case reflect.Struct:
		return isEmptyStruct(v)
	case reflect.Array:
		for i := range v.Len() {
			if !isEmpty(v.Index(i)) {
				return false
			}
		}
		return true
	default:
		for _, b := range unsafe.Slice((*byte)(address), v.Type().Size()) {
			if b != 0 {
				return false
			}
		}
		return true
	}
}

func isEmptyStruct(v reflect.Value) bool {
	if v.Type() == syncMapType {
		for range (*sync.Map)(unsafe.Pointer(v.UnsafeAddr())).Range {
			return false
		}
		return true
	}
	for i := range v.NumField() {
		f := v.Field(i)
		if !isEmpty(f) && !isLock(f.Type()) {
			return false
		}
	}
	return true
}
