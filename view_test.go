package gorge_test

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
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
		must(t, orders.Set(ctx, "42", "an order", 0))
		values, err := users.FetchMany(ctx, []string{"42"}, 0, func(_ context.Context, missing []string) (map[string]string, error) {
			return map[string]string{missing[0]: "user " + missing[0]}, nil
		})
		must(t, err)
		equal(t, values["42"], "user 42")
		equal(t, cached(t, whole, "user:42"), "user 42")
		must(t, remove())
		equal(t, cached(t, users, "42"), "")
		equal(t, cached(t, orders, "42"), "an order")
	}
}

func TestKeysAreCheckedWithTheirPrefix(t *testing.T) {
	c, ctx := local[string](t, gorge.WithKeyPrefix("user:"), gorge.WithMaxKeyBytes(8)), t.Context()
	must(t, view(t, c.Node).Set(ctx, "user:", "v", 0))
	wantErr(t, errOf(c.Fetch(ctx, "", 0, returning("v"))), gorge.ErrEmptyKey)
	wantErr(t, c.Delete(ctx, ""), gorge.ErrEmptyKey)
	wantErr(t, c.DeletePrefix(ctx, ""), gorge.ErrEmptyKey)
	must(t, c.Set(ctx, "123", "v", 0))
	wantErr(t, c.Set(ctx, "1234", "v", 0), gorge.ErrKeyTooLong)
	wantErr(t, errOf(c.Fetch(ctx, "123", 0, returning("v"), "a long tag")), gorge.ErrKeyTooLong)
	wantErr(t, errOf(gorge.For[string](c.Node, gorge.WithKeyPrefix("too long:"))), gorge.ErrKeyTooLong)

	long := local[string](t, gorge.WithMaxKeyBytes(64<<10))
	must(t, long.Set(ctx, strings.Repeat("k", 64<<10), "v", 0))
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	node := local[string](t).Node
	for want, err := range map[string]error{
		"WithKeyPrefix":          errOf(gorge.NewNode(nil, gorge.WithKeyPrefix("user:"))),
		"WithMaxKeyBytes":        errOf(gorge.NewNode(nil, gorge.WithMaxKeyBytes(64<<10+1))),
		"WithMaxStaleness":       errOf(gorge.For[string](node, gorge.WithMaxStaleness(time.Second))),
		"WithMaxConcurrentLoads": errOf(gorge.For[string](node, gorge.WithMaxConcurrentLoads(0))),
		"WithLoadBackoff":        errOf(gorge.For[string](node, gorge.WithLoadBackoff(-1))),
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
	must(t, silent.Set(t.Context(), "k", "v", -1))
	equal(t, log.String(), "")
	must(t, loud.Set(t.Context(), "k", "v", -1))
	equal(t, strings.Contains(log.String(), "namespace=gocache"), true)
}
