package values

import (
	"math"
	"reflect"
)

// A Codec is the user's choice of encoding.
type Codec interface {
	Marshal(any) ([]byte, error)
	Unmarshal([]byte, any) error
}

// A builtIn is one of Gorge's own codecs. Its Unmarshal neither changes nor keeps its input.
type builtIn interface {
	// Format describes how values of type t are stored, or says why they cannot be.
	Format(t reflect.Type) (Format, error)
}

// A Format is what is known of how one codec stores one type.
type Format struct {
	// Name tells a built-in codec's entries from all others. Stored entries depend on it. It is empty for JSON and for users' codecs.
	Name string
	// Layout, if set, goes into the schema in place of the type's Go fields.
	Layout string
	Rules  Rules
	// MarshalUnchecked encodes a value, and may overflow the stack on a cycle.
	MarshalUnchecked func(value any) ([]byte, error)
	// UsesMethods is for the Binary rules. It reports whether a struct is stored by its own methods.
	UsesMethods func(*Type) bool
	// Extensions is for the Protobuf rules. It returns the messages in a message's extensions, which are in no Go field.
	Extensions func(message any) []any
}

func formatOf(t reflect.Type, codec Codec) (Format, error) {
	switch codec := codec.(type) {
	case nil:
		return Format{Rules: JSON}, nil
	case builtIn:
		return codec.Format(t)
	default:
		return Format{Rules: Unknown, MarshalUnchecked: codec.Marshal}, nil
	}
}

// Marshal encodes a value for a caller that is not a Coder, such as a user's codec that wraps
// one of Gorge's. It refuses a cycle as a Coder does, but knows of no limit on size below 2 GiB.
func (f Format) Marshal(value any) ([]byte, error) {
	if value == nil {
		return f.MarshalUnchecked(nil)
	}
	if t := Describe(reflect.TypeOf(value), f.Rules); t.unbounded {
		if _, err := checkValue(t, reflect.ValueOf(value), f, math.MaxInt32); err != nil {
			return nil, err
		}
	}
	return f.MarshalUnchecked(value)
}
