package values

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
)

// A Path leads from a value to one of its parts, as in ".Orders[].Total". The empty one is the whole value.
type Path string

// Overlaps reports whether one of the two parts is the other, or is inside it.
func (p Path) Overlaps(other Path) bool { return p.holds(other) || other.holds(p) }

func (p Path) holds(other Path) bool {
	rest, isPrefix := strings.CutPrefix(string(other), string(p))
	return p == "" || isPrefix && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// IsWhole reports whether the codec keeps all of every value of the type. One that it does not may be in use, as a client is.
func (c *Coder[T]) IsWhole() bool { return len(knownLosses(c.typ, c.format)) == 0 }

// Snapshot encodes a value so that it can be compared later. Unlike Encode, it neither warns nor counts.
func (c *Coder[T]) Snapshot(value *T) ([]byte, error) {
	encoded, _, err := c.encode(value)
	return encoded, err
}

// Diff returns the parts in which two snapshots differ. What the codec drops is in neither, and nor is a time's zone.
func (c *Coder[T]) Diff(a, b []byte) (paths []Path, err error) {
	if bytes.Equal(a, b) {
		return nil, nil
	}
	first, err := c.Decode(a)
	if err != nil {
		return nil, err
	}
	second, err := c.Decode(b)
	if err != nil {
		return nil, err
	}
	// A comparison finds what its first value has and its second lacks, so it is made both ways.
	for _, loss := range slices.Concat(compareAll(&first, &second), compareAll(&second, &first)) {
		if path := Path(loss.path); loss.Reason != zoneLost && !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths, nil
}

func compareAll[T any](a, b *T) []*Loss {
	c := comparison{visitsAll: true}
	c.values(Describe(reflect.TypeFor[T](), Unknown), reflect.ValueOf(a).Elem(), reflect.ValueOf(b).Elem())
	return c.losses
}
