// Package gorgeproto has the codec for generated protobuf messages.
package gorgeproto

import (
	"fmt"
	"reflect"

	"google.golang.org/protobuf/proto"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/values"
)

// Codec stores a message in protobuf's own binary form, and keeps all of it: oneofs, empty sub-messages and unknown fields too.
// The view's type must be a pointer to a generated message, as in gorge.For[*pb.User](node, gorge.WithCodec(gorgeproto.Codec)).
// A nil message comes back nil. A message that refers back to itself, or is too deep for protobuf to decode, cannot be cached.
//
// The default schema version follows from the message's name and fields, as its .proto file gives them.
// A view that switches to this codec reads its old entries as misses.
var Codec gorge.Codec = protoCodec{}

type protoCodec struct{}

// nilMessage tells a nil message from an empty one. No message starts with this byte, since no field has the number 0.
const nilMessage = "\x00"

var protoFormat = values.Format{Name: "protobuf", Rules: values.Protobuf, MarshalUnchecked: marshal, Extensions: extensions}

func (protoCodec) Format(t reflect.Type) (values.Format, error) {
	message, err := newMessage(t)
	if err != nil {
		return values.Format{}, err
	}
	format := protoFormat
	format.Layout = describe(message.ProtoReflect().Descriptor())
	return format, nil
}

func (protoCodec) Marshal(value any) ([]byte, error) { return protoFormat.Marshal(value) }

func marshal(value any) ([]byte, error) {
	message, ok := value.(proto.Message)
	if !ok {
		return nil, notAMessage(reflect.TypeOf(value))
	}
	if !message.ProtoReflect().IsValid() {
		return []byte(nilMessage), nil
	}
	return proto.MarshalOptions{AllowPartial: true}.Marshal(message)
}

// extensions returns the messages that are held in a message's extensions.
func extensions(message any) (held []any) {
	for field, value := range message.(proto.Message).ProtoReflect().Range {
		switch {
		case !field.IsExtension() || field.Message() == nil:
		case field.IsList():
			for i := range value.List().Len() {
				held = append(held, value.List().Get(i).Message().Interface())
			}
		default:
			held = append(held, value.Message().Interface())
		}
	}
	return held
}

// Unmarshal takes a pointer to a message pointer, as Gorge gives it, or a message.
func (protoCodec) Unmarshal(encoded []byte, into any) error {
	target := reflect.ValueOf(into)
	if target.Kind() != reflect.Pointer || target.IsNil() {
		return fmt.Errorf("gorge: Unmarshal needs a pointer that is not nil, and was given %T", into)
	}
	if message, ok := into.(proto.Message); ok {
		return unmarshal(encoded, message)
	}
	message, err := newMessage(target.Type().Elem())
	if err != nil {
		return err
	}
	if string(encoded) == nilMessage {
		target.Elem().SetZero()
		return nil
	}
	target.Elem().Set(reflect.ValueOf(message))
	return unmarshal(encoded, message)
}

func unmarshal(encoded []byte, message proto.Message) error {
	return proto.UnmarshalOptions{AllowPartial: true}.Unmarshal(encoded, message)
}

// newMessage returns an empty message of type t.
func newMessage(t reflect.Type) (proto.Message, error) {
	if t.Kind() != reflect.Pointer {
		return nil, notAMessage(t)
	}
	message, ok := reflect.New(t.Elem()).Interface().(proto.Message)
	if !ok || !isGenerated(message) {
		return nil, notAMessage(t)
	}
	return message, nil
}

// isGenerated is false for a dynamic message, and for a struct that only embeds a message, whose other fields would be lost.
func isGenerated(message proto.Message) (generated bool) {
	defer func() { _ = recover() }() // the zero value of either may panic
	m := message.ProtoReflect()
	return m.Descriptor() != nil && reflect.TypeOf(m.Interface()) == reflect.TypeOf(message)
}

func notAMessage(t reflect.Type) error {
	return fmt.Errorf("gorge: gorgeproto.Codec stores a pointer to a generated protobuf message, not %v", t)
}
