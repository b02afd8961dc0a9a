package values

import (
	"reflect"
	"strings"
)

// A Reason says why a field does not come back.
type Reason int

// The reasons. Those that a codec can fail with are exported.
const (
	noReason Reason = iota
	changed
	unexported
	ignored
	shadowed
	retyped
	invalidText
	zoneLost
	Interface
	Unsupported
	TooDeep
)

// A problem completes a sentence that starts with the field's name. A remedy says how to make the same codec keep the field.
var explanations = [...]struct{ problem, remedy string }{
	changed:     {"comes back changed or empty", "check its tags and its marshalling methods"},
	unexported:  {"is unexported, so it comes back empty", "export it, or give its struct marshalling methods"},
	ignored:     {`is tagged json:"-", so it comes back empty`, "cache a type without it if it is a secret, or else remove the tag"},
	shadowed:    {"has the same JSON name as another field, so it comes back empty", "give it a name of its own"},
	retyped:     {"is an interface, so what it holds can come back as another type", "give it a concrete type"},
	invalidText: {"holds bytes that are not UTF-8, which come back replaced", "make it a []byte"},
	zoneLost:    {"comes back without its time zone", "store the time in UTC, and the zone's name beside it"},
	Interface:   {"is an interface, so a codec has to be told which type to decode", "give it a concrete type"},
	Unsupported: {"cannot be encoded and decoded again", "change its type, or give it marshalling methods"},
	TooDeep:     {"refers back to itself, or is nested too deeply", "store an ID in its place"},
}

const (
	// maxLosses is the most fields that one warning or error names.
	maxLosses = 16
	// A path spells out its last maxSteps steps, after an ellipsis if it has more.
	maxSteps = 12
	ellipsis = "…"
)

// A fieldID is a field of a struct type. It is zero for a value that is in no struct.
type fieldID struct {
	owner reflect.Type
	name  string
}

// A Loss is a part of a value that does not come back. A codec can fail with one, to name the field.
type Loss struct { //nolint:errname // most are warnings
	Reason Reason
	// field is the innermost field on the path.
	field fieldID
	// path leads to the part from the value's type, as in ".Orders[].Total".
	path string
}

func (l *Loss) Error() string { return "gorge: the codec cannot store value" + l.path }

// InField records that the loss was found in f. A walk calls it on its way back up, and so builds no path for what is kept.
func (l *Loss) InField(f *Field) {
	if l.field.owner == nil {
		l.field = f.id
	}
	l.prepend("." + f.Name)
}

// InElement is InField for an element of a slice, an array or a map.
func (l *Loss) InElement() { l.prepend("[]") }

func (l *Loss) prepend(step string) {
	switch {
	case strings.HasPrefix(l.path, ellipsis):
	case strings.Count(l.path, ".")+strings.Count(l.path, "[") >= maxSteps:
		l.path = ellipsis + l.path
	default:
		l.path = step + l.path
	}
}
