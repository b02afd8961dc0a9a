package ledger

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// An Event is one line of a key's history.
type Event struct {
	At   Moment
	Text string
}

// Note adds something that concerns all keys, such as a fault, to their histories.
func (l *Ledger) Note(text string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.notes = append(l.notes, Event{l.now(), text})
}

// Explain returns a violation's detail, and the history of its key, into which it merges more.
func (l *Ledger) Explain(wrong *Violation, more ...Event) string {
	if wrong.Key == "" {
		return wrong.Detail
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	events := slices.DeleteFunc(slices.Concat(l.notes, more), func(e Event) bool { return e.At < wrong.From })
	events = slices.DeleteFunc(append(l.eventsOf(wrong), events...), func(e Event) bool { return e.At > wrong.To })
	slices.SortStableFunc(events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })

	lines := make([]string, len(events))
	for i, e := range events {
		lines[i] = fmt.Sprintf("\t%12s  %s", Format(e.At), e.Text)
	}
	return fmt.Sprintf("%s\nhistory of %q:\n%s", wrong.Detail, wrong.Key, strings.Join(shorten(lines), "\n"))
}

// eventsOf returns the loads of a violation's key, and the writes that cover any of its versions.
// Those include earlier writes that were yet to be replayed.
func (l *Ledger) eventsOf(wrong *Violation) (events []Event) {
	var versions []*version
	for _, v := range l.issued[wrong.Key] {
		if v.issued < wrong.From || v.issued > wrong.To || v.Void {
			continue
		}
		versions = append(versions, v)
		if v.write == nil {
			events = append(events, Event{v.Born, fmt.Sprintf("node %d begins to load %s", v.Node, v.name())})
		}
	}
	for _, w := range l.begun {
		if w.settled < wrong.From || w.outcome == Refused || !slices.ContainsFunc(versions, w.covers) {
			continue
		}
		events = append(events,
			Event{w.began, w.name() + " begins" + w.offerFor(wrong.Key)},
			Event{w.returned, fmt.Sprintf("node %d's %s returns, %s", w.node, w.method, w.outcome)})
	}
	return events
}

func (w *Write) offerFor(key string) string {
	for _, v := range w.values {
		if v.Key == key {
			return ", with " + v.name()
		}
	}
	return ""
}

// shorten keeps how a history began and how it ended.
func shorten(lines []string) []string {
	const first, last = 6, 34
	left := len(lines) - first - last
	if left <= 1 {
		return lines
	}
	return slices.Concat(lines[:first], []string{fmt.Sprintf("\t%12s  (%d more)", "", left)}, lines[len(lines)-last:])
}

// Format returns a moment in seconds, to the microsecond.
func Format(m Moment) string {
	if m == never {
		return "some later time"
	}
	return fmt.Sprintf("%.6fs", m.Seconds())
}
