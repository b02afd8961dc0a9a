package script

import (
	"log/slog"
	"strings"
	"sync"

	"github.com/gorgecache/gorge"
)

// A Log keeps what a node logs. It is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

// Option makes a node log here.
func (l *Log) Option() gorge.Option { return gorge.WithLogger(slog.New(slog.NewTextHandler(l, nil))) }

func (l *Log) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Count returns how often text is in the log.
func (l *Log) Count(text string) int { return strings.Count(l.String(), text) }
