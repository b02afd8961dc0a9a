package gorge_test

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestAViewKeepsInsideItsKeyPrefix(t *testing.T) {
	users, ctx := local[string](t, gorge.WithKeyPrefix("user:")), t.Context()
	orders, whole := view(t, users.Node, gorge.WithKeyPrefix("order:")), view(t, users.Node)
	for _, remove := range []func() error{
		func() error { return users.Delete(ctx, "42") },
		func() error { return users.DeletePrefix(ctx, "4") },
		func() error { return users.Clear(ctx) },
		func() error { return users.Node.Delete(ctx, users.Key("42")) },
	} {
		expect.NoError(t, orders.Set(ctx, "42", "an order", 0))
		values, err := users.FetchMany(ctx, []string{"42"}, 0, func(_ context.Context, missing []string) (map[string]string, error) {
			return map[string]string{missing[0]: "user " + missing[0]}, nil
		})
		expect.NoError(t, err)
		expect.Equal(t, values["42"], "user 42")
		expect.Equal(t, cached(t, whole, "user:42"), "user 42")
		expect.NoError(t, remove())
		expect.Equal(t, cached(t, users, "42"), "")
		expect.Equal(t, cached(t, orders, "42"), "an order")
	}
}

func TestKeysAreCheckedWithTheirPrefix(t *testing.T) {
	c, ctx := local[string](t, gorge.WithKeyPrefix("user:"), gorge.WithMaxKeyBytes(8)), t.Context()
	expect.NoError(t, view(t, c.Node).Set(ctx, "user:", "v", 0))
	expect.Error(t, expect.ErrOf(c.Fetch(ctx, "", 0, returning("v"))), gorge.ErrEmptyKey)
	expect.Error(t, c.Delete(ctx, ""), gorge.ErrEmptyKey)
	expect.Error(t, c.DeletePrefix(ctx, ""), gorge.ErrEmptyKey)
	expect.NoError(t, c.Set(ctx, "123", "v", 0))
	expect.Error(t, c.Set(ctx, "1234", "v", 0), gorge.ErrKeyTooLong)
	expect.Error(t, expect.ErrOf(c.Fetch(ctx, "123", 0, returning("v"), "a long tag")), gorge.ErrKeyTooLong)
	expect.Error(t, expect.ErrOf(gorge.For[string](c.Node, gorge.WithKeyPrefix("too long:"))), gorge.ErrKeyTooLong)

	long := local[string](t, gorge.WithMaxKeyBytes(64<<10))
	expect.NoError(t, long.Set(ctx, strings.Repeat("k", 64<<10), "v", 0))
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	node := local[string](t).Node
	for want, err := range map[string]error{
		"WithKeyPrefix":          expect.ErrOf(gorge.NewNode(nil, gorge.WithKeyPrefix("user:"))),
		"WithMaxKeyBytes":        expect.ErrOf(gorge.NewNode(nil, gorge.WithMaxKeyBytes(64<<10+1))),
		"WithMaxStaleness":       expect.ErrOf(gorge.For[string](node, gorge.WithMaxStaleness(time.Second))),
		"WithMaxConcurrentLoads": expect.ErrOf(gorge.For[string](node, gorge.WithMaxConcurrentLoads(0))),
		"WithLoadBackoff":        expect.ErrOf(gorge.For[string](node, gorge.WithLoadBackoff(-1))),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error that names %s", err, want)
		}
	}
}

func TestWarningsGoToTheDefaultLoggerUnlessSilenced(t *testing.T) {
	loud, silent := local[string](t), local[string](t, gorge.WithLogger(nil))
	var log bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	expect.NoError(t, silent.Set(t.Context(), "k", "v", -1))
	expect.Equal(t, log.String(), "")
	expect.NoError(t, loud.Set(t.Context(), "k", "v", -1))
	expect.Equal(t, strings.Contains(log.String(), "namespace=gocache"), true)
}
