package l2

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/transport"
)

var markScript = script("mark")

const (
	// A marker is given up once it has had no write for markerUse, and its key lasts a little longer.
	markerUse  = 24 * time.Hour
	markerLife = markerUse + time.Hour
	// maxGaps is how many losses a Marker can tell the positions of. Each is dealt with at once.
	maxGaps = 16
)

var markerLifeMillis any = millis(markerLife)

// A Marker is a key in which one master counts one node's writes. Each write is
// followed, on its connection, by a mark: a script that adds one to the count.
//
// A snapshot or a replica holds the start of its master's history. So if the
// count falls, the writes with a higher number are lost, and the others are not.
type Marker struct {
	key string
	// master is the one that the marker was made for. It takes writes only while it is there.
	master string
	// known is the highest count that Redis has replied.
	known atomic.Uint64
	// used is when a write last chose the marker, as a time since processStart.
	used    atomic.Int64
	retired atomic.Bool
	// holder is the master on which CheckMarkers last found it.
	holder string

	mu   sync.Mutex
	gaps []gap
	// unreported is the number of gaps, at the end, that Losses has yet to return.
	unreported int
	// noted is the end of the last gap that Redis itself has noted.
	noted uint64
	// recent holds the latest counts, each at its remainder.
	recent [512]uint64
}

// A gap is the counts above kept, up to and including lost.
type gap struct{ kept, lost uint64 }

// A tally is the value of a marker's key.
type tally struct {
	count uint64
	gap   gap
}

func parseTally(text string) (tally, bool) {
	count, rest, _ := strings.Cut(text, " ")
	kept, lost, _ := strings.Cut(rest, " ")
	var numbers [3]uint64
	for i, field := range [...]string{count, kept, lost} {
		n, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return tally{}, false
		}
		numbers[i] = n
	}
	return tally{numbers[0], gap{numbers[1], numbers[2]}}, true
}

// observe takes in the reply to a mark that was made when the count was known to be before.
// It reports whether that shows a new loss.
func (m *Marker) observe(t tally, before uint64) (forgot bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	recent := &m.recent[t.count%uint64(len(m.recent))]
	switch {
	case t.gap.lost > m.noted:
		m.noted = t.gap.lost
		m.addGap(t.gap)
		forgot = true
	case *recent == t.count:
		// The server gave out this count, lost it, and gave it to a mark that knew nothing of it.
		m.addGap(gap{before, t.count})
		forgot = true
	}
	*recent = t.count
	m.known.Store(max(m.known.Load(), t.count))
	return forgot
}

func (m *Marker) addGap(g gap) {
	if len(m.gaps) == maxGaps {
		m.gaps[1] = gap{min(m.gaps[0].kept, m.gaps[1].kept), max(m.gaps[0].lost, m.gaps[1].lost)}
		m.gaps = slices.Delete(m.gaps, 0, 1)
	}
	m.gaps = append(m.gaps, g)
	m.unreported = min(m.unreported+1, len(m.gaps))
}

// accounts reports whether text, read when the count was known to be before, shows no loss that is news.
func (m *Marker) accounts(text string, before uint64) bool {
	t, ok := parseTally(text)
	m.mu.Lock()
	defer m.mu.Unlock()
	return ok && t.count >= before && t.gap.lost <= m.noted
}

// appendLosses adds the first position of each loss that it has not added before.
func (m *Marker) appendLosses(losses []Position) []Position {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, g := range m.gaps[len(m.gaps)-m.unreported:] {
		losses = append(losses, Position{m, g.kept + 1})
	}
	m.unreported = 0
	return losses
}

// knownCount is an argument that is read only when its command is written to a
// connection. The call may have waited for one while its master was replaced.
type knownCount struct{ marker *Marker }

func (k knownCount) MarshalBinary() ([]byte, error) {
	return strconv.AppendUint(nil, k.marker.known.Load(), 10), nil
}

// String is what client hooks show.
func (k knownCount) String() string { return strconv.FormatUint(k.marker.known.Load(), 10) }

// A Position is a place in one master's history. The zero value is none.
type Position struct {
	Marker *Marker
	Count  uint64
}

// Lost reports whether the master has been found to have lost this place.
func (p Position) Lost() bool {
	if p.Marker == nil {
		return false
	}
	p.Marker.mu.Lock()
	defer p.Marker.mu.Unlock()
	return slices.ContainsFunc(p.Marker.gaps, func(g gap) bool { return g.kept < p.Count && p.Count <= g.lost })
}

// Watched reports whether a loss of this place would still be noticed.
func (p Position) Watched() bool { return p.Marker != nil && !p.Marker.retired.Load() }

// A mark is one run of mark.lua.
type mark struct {
	marker *Marker
	op     *transport.Op
	before uint64
	count  uint64
}

func newMark(marker *Marker) *mark {
	op := run(markScript, marker.key, knownCount{marker}, markerLifeMillis)
	return &mark{marker: marker, op: op, before: marker.known.Load()}
}

// position returns the place of the writes that the mark followed, or an error if they cannot be confirmed.
// A nil mark has no place.
func (m *mark) position() (Position, error) {
	switch {
	case m == nil:
		return Position{}, nil
	//guard:mark-of-a-restarting-server drop operand 3 -> TestMarkThatARestartingServerRefusesConfirmsNothing
	case m.op.Err != nil && transport.Replied(m.op.Err) && !isPassing(m.op.Err):
		// A server that refuses marks must still take writes. They are counted with the next mark that it runs.
		return Position{m.marker, m.marker.known.Load() + 1}, nil
	case m.op.Err == nil && m.count == 0:
		return Position{}, fmt.Errorf("unexpected reply of type %T to a marker's script", m.op.Reply)
	}
	return Position{m.marker, m.count}, m.op.Err
}

// isPassing reports whether a refusal comes from a server that has just started, or no longer has the marker, and so may lack the write.
func isPassing(refusal error) bool {
	return redis.IsLoadingError(refusal) || redis.IsClusterDownError(refusal) || transport.Misrouted(refusal)
}

// marks are those of one round trip: at most one on each marker.
type marks []*mark

// on returns the mark on marker, which it adds if need be. It returns nil for nil.
func (ms *marks) on(marker *Marker) *mark {
	if marker == nil {
		return nil
	}
	for _, m := range *ms {
		if m.marker == marker {
			return m
		}
	}
	m := newMark(marker)
	*ms = append(*ms, m)
	return m
}

// sendOnce is for marks that travel without their writes. After a broken connection they could reach a server that lacks those.
func (ms marks) sendOnce() {
	for _, m := range ms {
		m.op.Again = nil
	}
}

func (ms marks) appendOps(ops []*transport.Op) []*transport.Op {
	for _, m := range ms {
		ops = append(ops, m.op)
	}
	return ops
}

// read takes in the replies, and reports whether one shows a new loss.
func (ms marks) read() (forgot bool) {
	for _, m := range ms {
		t, ok := parseTally(m.op.Text())
		if ok {
			m.count = t.count
			forgot = m.marker.observe(t, m.before) || forgot
		}
	}
	return forgot
}
