package main

import (
	"context"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/redisproc"
)

func TestMain(m *testing.M) {
	logging.Disable()
	os.Exit(m.Run())
}

func TestStartsRedisFromThePath(t *testing.T) {
	play(t, "", "a redis-server from the PATH")
}

func TestFallsBackToMiniredis(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	play(t, "", "an embedded miniredis")
}

func TestLeavesAGivenRedisAsItFoundIt(t *testing.T) {
	server := startRedis(t, "--requirepass", "hunter")
	client := redis.NewClient(&redis.Options{Addr: server.Addr, Password: "hunter", DB: 2})
	defer func() { _ = client.Close() }()
	if err := client.Set(t.Context(), "gorge-demo-other:e#kettle", "mine", 0).Err(); err != nil {
		t.Fatal(err)
	}

	play(t, "redis://:hunter@"+server.Addr+"/2", "redis://:xxxxx@"+server.Addr+"/2, from REDIS_URL")

	keys, err := client.Keys(t.Context(), "*").Result()
	if err != nil || !slices.Equal(keys, []string{"gorge-demo-other:e#kettle"}) {
		t.Errorf("Redis holds %q, %v; want only the key that was there before", keys, err)
	}
}

func TestFailsOnARedisThatItCannotUse(t *testing.T) {
	server := startRedis(t, "--requirepass", "other", "--user", "deaf", "on", ">hunter", "~*", "+@all")
	for url, want := range map[string]string{
		"redis://:hunter@" + server.Addr:     "WRONGPASS",
		"redis://deaf:hunter@" + server.Addr: "NOPERM",
		"redis://:hunter/@" + server.Addr:    "bad Redis URL",
	} {
		var out strings.Builder
		err := run(t.Context(), &out, url)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(out.String()+err.Error(), "hunter") {
			t.Errorf("run = %v after %q; want %q and no password", err, out.String(), want)
		}
	}
}

func TestScenesCatchABrokenCache(t *testing.T) {
	server := startRedis(t)
	for name, c := range map[string]struct {
		fault gorge.Option
		play  func(*demo, context.Context) error
		want  string
	}{
		"no caching": {gorge.WithCacheReadDisabled(true), (*demo).crowd, "queries, not 1"},
		"no L1":      {gorge.WithL1Disabled(true), (*demo).tiers, "not $10 from its own memory"},
		"no deletes": {gorge.WithCacheDeleteDisabled(true), (*demo).slowLoad, "the old $10 for the lamp is in Redis"},
	} {
		t.Run(name, func(t *testing.T) {
			d, err := newDemo(t.Context(), io.Discard, server.URL())
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = d.close() }()
			if d.b.Cache, err = d.newCache(d.direct, c.fault); err != nil {
				t.Fatal(err)
			}
			if err := c.play(d, t.Context()); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("the scene returned %v; want %q", err, c.want)
			}
		})
	}
}

func TestAForgottenInvalidationStaysWithoutTheAudit(t *testing.T) {
	d, err := newDemo(t.Context(), io.Discard, startRedis(t).URL())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = d.close() }()
	err = d.forgetInvalidation(t.Context(), gorge.WithAudit(0), 3*auditorStaleness)
	if err == nil || !strings.Contains(err.Error(), "D has not noticed") {
		t.Errorf("the scene returned %v; want it to find no mismatch", err)
	}
	if err := d.allRead(t.Context(), "toaster", listPrice); err != nil {
		t.Errorf("something other than the audit mended the price: %v", err)
	}
}

func play(t *testing.T, redisURL, wantRedis string) {
	t.Helper()
	var out strings.Builder
	err := run(t.Context(), &out, redisURL)
	if err != nil || !strings.HasPrefix(out.String(), "Redis: "+wantRedis) || !strings.HasSuffix(out.String(), "Every check passed.\n") {
		t.Fatalf("run = %v; want it to pass on %s. It printed:\n%s", err, wantRedis, out.String())
	}
}

func startRedis(t *testing.T, args ...string) *redisproc.Server {
	t.Helper()
	server, err := redisproc.Start(t.Context(), args...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Stop)
	return server
}
