package gorgetest

import (
	"log/slog"

	"github.com/gorgecache/gorge"
)

// logToTest returns the default logger of the fleet's next node. Nodes are numbered from 1.
func (f *Fleet) logToTest() gorge.Option {
	handler := slog.NewTextHandler(testOutput{f}, &slog.HandlerOptions{Level: slog.LevelWarn})
	return gorge.WithLogger(slog.New(handler).With("node", len(f.all())+1))
}

// testOutput falls silent when the fleet closes. A loader may outlive the test, whose output then panics.
type testOutput struct{ fleet *Fleet }

func (o testOutput) Write(line []byte) (int, error) {
	o.fleet.mu.Lock()
	defer o.fleet.mu.Unlock()
	if o.fleet.closed {
		return len(line), nil
	}
	return o.fleet.t.Output().Write(line)
}
