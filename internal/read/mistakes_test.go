package read_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestLikelyMistakesAreLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	c, ctx := script.Local[string](t, gorge.WithLogger(slog.New(slog.NewTextHandler(&log, nil)))), t.Context()
	var rows []string
	for i := range 100 {
		rows = append(rows, fmt.Sprint("row", i))
	}
	for range 2 {
		values, err := c.FetchMany(ctx, []string{"user:1"}, 0, func(context.Context, []string) (map[string]string, error) {
			return map[string]string{"1": "secret"}, nil
		})
		expect.NoError(t, err)
		expect.Equal(t, len(values), 0)
		expect.Error(t, expect.ErrOf(c.Get(ctx, "user:1")), gorge.ErrMiss)

		expect.NoError(t, c.Set(ctx, "token", "v", time.Until(time.Now().Add(-time.Second))))
		expect.Equal(t, cached(t, c, "token"), "v")

		expect.NoError(t, c.DeletePrefix(ctx, "row"))
		expect.NoError(t, expect.ErrOf(c.FetchMany(ctx, rows, 0, func(ctx context.Context, missing []string) (map[string]string, error) {
			gorge.AddTags(ctx, missing...)
			return nil, nil
		})))
	}
	for text, want := range map[string]int{"none under a key": 1, "negative ttl": 1, "AddTagsFor": 1, "secret": 0, "user:1": 0} {
		if got := strings.Count(log.String(), text); got != want {
			t.Errorf("the log has %q %d times, want %d:\n%s", text, got, want, &log)
		}
	}
}
