// Package keytext writes the keys of a Loader as text.
package keytext

import (
	"encoding"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unsafe"
)

type form uint8

const (
	text form = iota
	signed
	unsigned
	marshaler
)

// A Format writes keys of type K.
type Format[K comparable] struct{ form form }

// A Buffer has room for any integer.
type Buffer [20]byte

// For refuses a type that has no text. As in the keys of a JSON object, a string is itself, and any other type's MarshalText comes first.
func For[K comparable]() (Format[K], error) {
	t := reflect.TypeFor[K]()
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return Format[K]{text}, nil
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return Format[K]{marshaler}, nil
	case zero.CanInt():
		return Format[K]{signed}, nil
	case zero.CanUint():
		return Format[K]{unsigned}, nil
	}
	return Format[K]{}, fmt.Errorf("a key must be a string, an integer, or a value that implements encoding.TextMarshaler, and %s is none of these", t)
}

// Own returns key in memory that its caller cannot change, as it could that of a string in a buffer which it uses again.
func (f Format[K]) Own(key K) K {
	if f.form == text {
		own := (*string)(unsafe.Pointer(&key))
		*own = strings.Clone(*own)
	}
	return key
}

// Text returns key's text.
func (f Format[K]) Text(key K) (string, error) { return f.TextIn(new(Buffer), key) }

// TextIn is Text, but allocates nothing for a string or an integer. The result may share room's memory.
func (f Format[K]) TextIn(room *Buffer, key K) (string, error) {
	var digits []byte
	switch f.form {
	case text:
		return *(*string)(unsafe.Pointer(&key)), nil
	case signed:
		digits = strconv.AppendInt(room[:0], signedValue(key), 10)
	case unsigned:
		digits = strconv.AppendUint(room[:0], unsignedValue(key), 10)
	default:
		return marshal(key)
	}
	return unsafe.String(&digits[0], len(digits)), nil
}

// unsignedValue takes an integer of any size. Reflection would take several times as long.
func unsignedValue[K comparable](key K) uint64 {
	switch address := unsafe.Pointer(&key); unsafe.Sizeof(key) {
	case 1:
		return uint64(*(*uint8)(address))
	case 2:
		return uint64(*(*uint16)(address))
	case 4:
		return uint64(*(*uint32)(address))
	default:
		return *(*uint64)(address)
	}
}

func signedValue[K comparable](key K) int64 {
	spare := 64 - 8*unsafe.Sizeof(key)
	return int64(unsignedValue(key)<<spare) >> spare // which spreads the sign
}

func marshal[K comparable](key K) (string, error) {
	bytes, err := any(&key).(encoding.TextMarshaler).MarshalText()
	if err != nil {
		return "", fmt.Errorf("gorge: the key has no text: %w", err)
	}
	return string(bytes), nil
}
