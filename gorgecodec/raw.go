package gorgecodec

import (
	"bytes"
	"fmt"
	"reflect"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/values"
)

// Raw stores a string or a []byte as it is, such as a rendered page or an image. It also takes
// types that are defined as one, such as json.RawMessage; [gorge.New] and [gorge.For] refuse any other.
// An empty []byte comes back nil.
var Raw gorge.Codec = rawCodec{}

type rawCodec struct{}

func (c rawCodec) Format(t reflect.Type) (values.Format, error) {
	return values.Format{Name: "raw", Rules: values.Lossless, MarshalUnchecked: c.Marshal}, checkRaw(t)
}

func checkRaw(t reflect.Type) error {
	if t != nil && (t.Kind() == reflect.String || t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8) {
		return nil
	}
	return fmt.Errorf("gorge: gorgecodec.Raw stores a string or a []byte, not %v", t)
}

func (rawCodec) Marshal(value any) ([]byte, error) {
	if err := checkRaw(reflect.TypeOf(value)); err != nil {
		return nil, err
	}
	v := reflect.ValueOf(value)
	if v.Kind() == reflect.String {
		return []byte(v.String()), nil
	}
	return bytes.Clone(v.Bytes()), nil
}

func (rawCodec) Unmarshal(encoded []byte, into any) error {
	v, err := target(into)
	if err != nil {
		return err
	}
	if err := checkRaw(v.Type()); err != nil {
		return err
	}
	if v.Kind() == reflect.String {
		v.SetString(string(encoded))
	} else {
		v.SetBytes(append([]byte(nil), encoded...))
	}
	return nil
}

// target returns what the argument of Unmarshal points to.
func target(into any) (reflect.Value, error) {
	v := reflect.ValueOf(into)
	if v.Kind() != reflect.Pointer || v.IsNil() {
		return v, fmt.Errorf("gorge: Unmarshal needs a pointer that is not nil, and was given %T", into)
	}
	return v.Elem(), nil
}
