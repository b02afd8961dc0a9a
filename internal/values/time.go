package values

import (
	"reflect"
	"time"
)

// timeOf returns v, whose type is time.Time or is defined as one.
func timeOf(v reflect.Value) time.Time { return *(*time.Time)(Addressable(v).Addr().UnsafePointer()) }

// keepsZone reports whether t is sure to come back without a loss.
func keepsZone(t time.Time) bool {
	// Before time zones were agreed, offsets had seconds, which an encoding may drop.
	_, offset := t.Zone()
	return isUTCOrLocal(t) && offset%60 == 0
}

// compareTimes says what a has lost if it comes back as b.
func compareTimes(a, b time.Time) Reason {
	switch {
	case !a.Equal(b):
		return changed
	case !isUTCOrLocal(a) && !sameZone(a, b):
		return zoneLost
	}
	return noReason
}

func isUTCOrLocal(t time.Time) bool {
	zone := t.Location()
	return zone == time.UTC || zone == time.Local || zone.String() == "Etc/UTC"
}

// sameZone accepts any zone in place of a bare offset. A zone with a name must keep it, since it has rules for other dates too.
func sameZone(a, b time.Time) bool {
	_, offsetA := a.Zone()
	_, offsetB := b.Zone()
	name := a.Location().String()
	return offsetA == offsetB && (name == "" || name == "UTC" || name == b.Location().String())
}
