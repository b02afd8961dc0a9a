package freshness

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
)

const journalLines = 80

// A journal keeps the latest faults and lines of the nodes' logs, to explain a violation.
type journal struct {
	now   func() ledger.Moment
	mu    sync.Mutex
	lines []string
}

func (j *journal) note(event string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	kept := j.lines[max(len(j.lines)+1-journalLines, 0):]
	j.lines = append(kept, fmt.Sprintf("%v: %s", j.now().Round(time.Millisecond), event)) //nolint:gocritic // a window that slides
}

// Write takes one line of a log.
func (j *journal) Write(line []byte) (int, error) {
	j.note("    " + strings.TrimSpace(string(line)))
	return len(line), nil
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Join(j.lines, "\n")
}

// dropTime leaves the time of a log line to the journal.
func dropTime(_ []string, attr slog.Attr) slog.Attr {
	if attr.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return attr
}
