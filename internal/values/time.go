package values

import (
	"reflect"
	"regexp"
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
	return zone == time.UTC || zone == time.Local || staysAtOffsetZero(t)
}

// staysAtOffsetZero is true of UTC under any name, such as GMT. It is false of London in winter.
func staysAtOffsetZero(t time.Time) bool {
	_, offset := t.Zone()
	_, nextChange := t.ZoneBounds()
	return offset == 0 && nextChange.IsZero()
}

// offsetName matches the name of a zone that says no more than its offset, such as "+02", "UTC+2" or "Etc/GMT-2".
var offsetName = regexp.MustCompile(`^(Etc/)?(UTC|GMT)?([+-][0-9:]+)?$`)

// sameZone accepts any zone in place of a bare offset. A zone with a name must keep it, since it has rules for other dates too.
func sameZone(a, b time.Time) bool {
	_, offsetA := a.Zone()
	_, offsetB := b.Zone()
	name := a.Location().String()
	return offsetA == offsetB && (name == "" || name == b.Location().String() || offsetName.MatchString(name))
}
