package values_test

import (
	"log/slog"

	values "github.com/gorgecache/gorge/internal/codec"
	"github.com/gorgecache/gorge/internal/stats"
)

// quietConfig logs nothing, and accepts any type that the codec does.
func quietConfig(with values.Codec) values.Config {
	return values.Config{Codec: with, MaxBytes: 5 << 20, Counters: new(stats.Counters), Logger: slog.New(slog.DiscardHandler)}
}
