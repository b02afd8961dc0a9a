package values

import (
	"math"
	"reflect"
)

// diagnose returns the part for which the codec could not encode v, or decode it again. It is nil if none stands out.
// The codec's own error cannot be logged, since it may quote the value.
func diagnose(t *Type, v reflect.Value) *Loss {
	if t.rules != JSON && t.rules != Unknown {
		return nil // Gorge's other codecs name the field themselves
	}
	defer func() { _ = recover() }() // an IsZero method that panics may be why the codec failed
	c := valueCheck{visitsAll: true, diagnoses: true, limit: extent{math.MaxInt32, maxDepth}, extents: make(map[reference]extent)}
	return c.value(t, v, true)
}

// whyCodecFails tests v itself, and leaves its parts to the walk.
func (c *valueCheck) whyCodecFails(t *Type, v reflect.Value) Reason {
	// JSON decodes anything into an empty interface, so there it is enough to be encoded.
	mustDecode := c.inAny == 0
	switch {
	case t.Kind() == reflect.Interface:
		if mustDecode && t.NumMethod() > 0 && !v.IsNil() {
			return Interface
		}
	case t.rules != JSON, t.exact && isStringOrInteger(t.Type):
	case t.hasMethods, !t.hasParts(), t.Key != nil && !isJSONKey(t.Key.Type):
		if encoded, decodes := tryJSON(v); encoded == nil || mustDecode && !decodes {
			return Unsupported
		}
	}
	return noReason
}
