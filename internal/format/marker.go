package format

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A RedisTime is a reading of a master's clock, in Unix microseconds.
type RedisTime int64

// Sub returns the time from earlier to t.
func (t RedisTime) Sub(earlier RedisTime) time.Duration {
	return time.Duration(t-earlier) * time.Microsecond
}

// LongPause is how long a clock must have gone unchecked for that to be noted in it. mark.lua has the same number.
const LongPause = 2 * time.Second

// A Position is a place in one master's history, as one node's marker counts it.
type Position struct {
	// Generation is when the marker was made. It is made anew when it is missing, or lower than its node has seen it.
	Generation RedisTime
	Count      int64
}

// Before reports whether p is the lower of the two.
func (p Position) Before(other Position) bool {
	return p.Generation < other.Generation || p.Generation == other.Generation && p.Count < other.Count
}

// Text returns p as a marker starts with it. Such texts sort as their positions do.
func (p Position) Text() []byte { return fmt.Appendf(nil, "%016d %016d", p.Generation, p.Count) }

// A Marker is the value of the key in which one master counts one node's writes and checks.
type Marker struct {
	Position
	// Sent is when the node sent its last check, on its own clock.
	Sent time.Duration
	// Interval is the time between its checks.
	Interval time.Duration
	// Repaired is the newest generation after which the node had nothing left to repair, or one more if it then closed.
	Repaired RedisTime
	// Found and FoundSent are from the lower marker that this generation replaced. They are 0 if there was none.
	Found     Position
	FoundSent time.Duration
}

// HasRepaired reports whether the node had repaired all that this marker has shown to be lost.
func (m Marker) HasRepaired() bool { return m.Repaired == m.Generation }

// IsClosed reports whether Redis has kept the node's final check. If so, it has also kept each of the node's writes, or that write's repair.
func (m Marker) IsClosed() bool { return m.Generation != 0 && m.Repaired == m.Generation+1 }

// ParseMarker reads what mark.lua stores.
func ParseMarker(text string) (Marker, bool) {
	n, ok := parseNumbers[int64](text)
	if !ok || len(n) != 8 {
		return Marker{}, false
	}
	return Marker{
		Position:  Position{RedisTime(n[0]), n[1]},
		Sent:      time.Duration(n[2]),
		Interval:  time.Duration(n[3]),
		Repaired:  RedisTime(n[4]),
		Found:     Position{RedisTime(n[5]), n[6]},
		FoundSent: time.Duration(n[7]),
	}, true
}

// A Clock is the value of the key in which one master notes the checks of all nodes.
type Clock struct {
	// Identity is new whenever the key is made.
	Identity string
	// Time is that of the last check.
	Time RedisTime
	// Pauses has pairs of times between which no node checked.
	Pauses []RedisTime
	// Generations has the generations of the markers that were made last, the newest first.
	Generations []RedisTime
}

// A MarkReply is the reply to mark.lua. Behind a write it usually has only the marker's Position.
type MarkReply struct {
	Marker
	// Clock has its lists if the marker's generation is news to the node.
	Clock Clock
}

// ParseMarkReply reports false for any other text.
func ParseMarkReply(text string) (MarkReply, bool) {
	markerText, clockText, hasClock := strings.Cut(text, "/")
	if !hasClock {
		n, ok := parseNumbers[int64](text)
		if !ok || len(n) != 2 {
			return MarkReply{}, false
		}
		return MarkReply{Marker: Marker{Position: Position{RedisTime(n[0]), n[1]}}}, true
	}
	marker, markerOK := ParseMarker(markerText)
	clock, clockOK := parseClock(clockText)
	return MarkReply{marker, clock}, markerOK && clockOK
}

func parseClock(text string) (Clock, bool) {
	fields := strings.Split(text, "/")
	if len(fields) != 4 {
		return Clock{}, false
	}
	last, err := strconv.ParseInt(fields[1], 10, 64)
	pauses, pausesOK := parseNumbers[RedisTime](fields[2])
	generations, generationsOK := parseNumbers[RedisTime](fields[3])
	return Clock{fields[0], RedisTime(last), pauses, generations}, err == nil && pausesOK && generationsOK
}

func parseNumbers[N ~int64](text string) ([]N, bool) {
	numbers := make([]N, 0, 8)
	for field := range strings.FieldsSeq(text) {
		n, err := strconv.ParseInt(field, 10, 64)
		if err != nil {
			return nil, false
		}
		numbers = append(numbers, N(n))
	}
	return numbers, true
}
