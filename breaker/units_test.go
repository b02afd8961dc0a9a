package breaker_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/breaker"
)

func TestTimeoutWithoutAUnitIsLogged(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	for _, timeout := range []time.Duration{0, time.Millisecond, 30} {
		breaker.New(breaker.Config{Timeout: timeout}).Stop()
		if logged := strings.Contains(log.String(), "breaker.Config.Timeout"); logged != (timeout == 30) {
			t.Errorf("after a timeout of %v the log is %q", timeout, &log)
		}
	}
}
