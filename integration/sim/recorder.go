package sim

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/memredis"
)

// A recorder keeps what the ledger cannot see from outside, to explain a violation. It judges nothing.
type recorder struct {
	run     *workload.Run
	chance  *chance
	tracing bool
	// fingerprint sums up every packet and every answer, with its time.
	fingerprint atomic.Uint64

	mu      sync.Mutex
	changes []change
	// markers has the key of each node's marker, and clock the identity of the clock that was written last.
	markers map[int]string
	clock   string
}

type change struct {
	memredis.Change
	at   ledger.Moment
	node int
}

func (r *recorder) trace(format string, args ...any) {
	if r.tracing {
		fmt.Printf("%12s  %s\n", ledger.Format(r.run.Now()), fmt.Sprintf(format, args...))
	}
}

func (r *recorder) sent(node int, p *memredis.Packet, id uint64) {
	r.fingerprint.Add(id)
	if r.tracing {
		r.trace("    node %d's %s sets out", node, describe(p))
	}
}

func (r *recorder) answered(node int, method, key, answer string) {
	r.fingerprint.Add(r.chance.about(fmt.Sprint(node, method, key, answer)))
	r.trace("  node %d's %s of %q returns: %s", node, method, key, answer)
}

func (r *recorder) changed(node int, c memredis.Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case strings.HasPrefix(c.Key, namespace+":m#"):
		r.markers[node] = c.Key
	case isClock(c.Key):
		r.clock, _, _ = strings.Cut(c.After, "/")
	default:
		r.changes = append(r.changes, change{c, r.run.Now(), node})
	}
}

func isClock(redisKey string) bool { return strings.HasPrefix(redisKey, namespace+":k#") }

func (r *recorder) markerKeys() map[int]string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.markers)
}

func (r *recorder) clockIdentity() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.clock
}

// describe names a packet, such as "reply to getex sim:e#k".
func describe(p *memredis.Packet) string {
	if p.Kind == memredis.Message {
		return "message on " + p.Command[1]
	}
	command := p.Command.Name()
	if p.Command.IsScript() {
		command = "script"
	}
	return fmt.Sprintf("%v (%s)", p.Kind, strings.Join(append([]string{command}, p.Command.Keys()...), " "))
}

// eventsOf returns the times that Redis's value for a key changed.
func (r *recorder) eventsOf(key string) (events []ledger.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.changes {
		scope, _ := scopeOf(c.Key)
		before, after := valueIn(c.Before), valueIn(c.After)
		if scope == (ledger.Scope{Kind: ledger.Key, Name: key}) && before != after {
			events = append(events, ledger.Event{At: c.at, Text: fmt.Sprintf("  in Redis, node %d replaces %s with %s", c.node, before, after)})
		}
	}
	return events
}

var versionField = regexp.MustCompile(`"Version":(\d+)`)

// valueIn names the version that a stored entry holds.
func valueIn(entry string) string {
	if match := versionField.FindStringSubmatch(entry); match != nil {
		return "version " + match[1]
	}
	return "no value"
}

// noFalseAlarms is broken by a node that speaks of a loss in a round in which Redis has not gone back.
const noFalseAlarms ledger.Rule = "only a real loss is reported"

// A nodeLog traces a node's log, and puts what it says of lost writes in the histories.
type nodeLog struct {
	*world
	node int
}

func (l nodeLog) Handle(_ context.Context, line slog.Record) error {
	l.recorder.trace("  node %d logs: %s", l.node, line.Message)
	if !strings.Contains(line.Message, "Redis has lost") && !strings.Contains(line.Message, "Redis has gone back") {
		return nil
	}
	event := fmt.Sprintf("node %d logs: %s", l.node, line.Message)
	l.Ledger.Note(event)
	if !l.forgot.Load() && l.judgesLogs {
		l.Report(&ledger.Violation{Rule: noFalseAlarms, Detail: fmt.Sprintf("at %s, %s", ledger.Format(l.Now()), event)})
	}
	return nil
}

func (nodeLog) Enabled(context.Context, slog.Level) bool { return true }
func (l nodeLog) WithAttrs([]slog.Attr) slog.Handler     { return l }
func (l nodeLog) WithGroup(string) slog.Handler          { return l }
