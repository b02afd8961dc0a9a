package ledger

import (
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"time"
)

// A Moment is the time since a run began, on the monotonic clock that all its nodes share.
// Calls are timed from outside, so they seem to begin early and end late: doubt never convicts.
type Moment = time.Duration

const never = Moment(math.MaxInt64)

// A Record is what the cache holds. Every load and every write of a value gives a new version.
type Record struct {
	Key     string
	Version int
}

// An Origin says where a record came from, or an answer that there is none.
type Origin struct {
	Key, Method string
	Node        int
	Tags        []string
	// Born is when its load had begun, or the call that set it had returned: a later write supersedes it.
	Born Moment
	// Void is true if no read may find it in the cache: it was offered to an Add or an Update that lost, or loaded under Bypass.
	Void bool
	// MemoryOnly is true if it must never leave its node.
	MemoryOnly bool
	// SecondShape is true if it was stored under another schema version. Only a read of that one may return it.
	SecondShape bool

	// part is the value that its loader read from the cache, or that its Update replaced, if any.
	part *version
	// confined, if set, is a read by its loader that Redis cannot have answered. It must then stay on its node.
	confined *Violation
}

// Part returns the origin of the value that the loader read from the cache, or nil.
func (o *Origin) Part() *Origin {
	if o.part == nil {
		return nil
	}
	return &o.part.Origin
}

// Confined reports whether the value was built from one that Redis no longer served.
func (o *Origin) Confined() bool { return o.confined != nil }

// A version is an origin in the ledger.
type version struct {
	Origin
	// number is 0 for an answer that there is no record.
	number int
	issued Moment
	// write gave the value to the cache, for at least life. It is nil for a load.
	write *Write
	life  time.Duration
	// usedUpBy is the last acknowledged Take or Update that found it.
	usedUpBy *Write

	superseders atomic.Pointer[superseders]
	// readers has a bit for each node that has returned the version.
	readers atomic.Uint64
}

// oldest returns the earliest birth of the version and its parts.
func (v *version) oldest() Moment {
	if v.part == nil {
		return v.Born
	}
	return min(v.Born, v.part.oldest())
}

// began returns when the earliest of the calls that made the version had begun.
func (v *version) began() Moment {
	if v.write != nil {
		return v.write.began
	}
	return v.oldest()
}

// noteReader reports whether node returns the version for the first time. Past 64 nodes it may wrongly say no.
func (v *version) noteReader(node int) (first bool) {
	bit := uint64(1) << (node % 64)
	return v.readers.Or(bit)&bit == 0
}

func (v *version) name() string {
	name := fmt.Sprintf("version %d of %q", v.number, v.Key)
	if v.number == 0 {
		name = fmt.Sprintf("\"not found\" for %q", v.Key)
	}
	if v.SecondShape {
		name += " in the second shape"
	}
	if len(v.Tags) > 0 {
		name += " [" + strings.Join(v.Tags, " ") + "]"
	}
	return name
}

func (v *version) String() string {
	text := fmt.Sprintf("%s, from node %d's %s at %s", v.name(), v.Node, v.Method, Format(v.Born))
	if v.part != nil {
		text += fmt.Sprintf("\n\tbuilt from %v", v.part)
	}
	return text
}
