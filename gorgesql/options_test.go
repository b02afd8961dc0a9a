package gorgesql

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
)

func TestDurationWithoutAUnitIsLogged(t *testing.T) {
	for name, with := range map[string]func(time.Duration) Option{"WithPollInterval": WithPollInterval, "WithReplicaLag": WithReplicaLag} {
		for d, want := range map[time.Duration]int{5: 1, time.Millisecond: 0} {
			var log strings.Builder
			s, err := newSettings([]Option{with(d)})
			expect.NoError(t, err)
			s.checkUnits(slog.New(slog.NewTextHandler(&log, nil)))
			expect.Equal(t, strings.Count(log.String(), name), want)
		}
	}
}
