package gorge

import (
	"log/slog"

	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/values"
)

// A Codec turns values into bytes and back. Marshal is given a T, and Unmarshal
// a *T. It must be safe for concurrent use, and must not reuse the bytes that it returns.
// Packages gorgecodec and gorgeproto have some.
//
// Gorge compares the values that it stores with what the codec brings back, and logs a warning
// that names any field that differs. So Set and Add call Unmarshal too, and fail if it does.
type Codec interface {
	Marshal(any) ([]byte, error)
	Unmarshal([]byte, any) error
}

func newCoder[T any](view *viewSettings, hasRedis bool, log *slog.Logger, counters *stats.Counters) (*values.Coder[T], error) {
	return values.New[T](values.Config{
		Codec:         view.codec,
		SchemaVersion: view.schemaVersion,
		MaxBytes:      view.maxValueBytes,
		CompressFrom:  view.compressFrom,
		Strict:        view.strictValues,
		Encodes:       hasRedis || view.CopyOnRead,
		Logger:        log,
		Counters:      counters,
	})
}
