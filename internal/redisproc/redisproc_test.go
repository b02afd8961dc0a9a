package redisproc_test

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/redisproc"
)

func TestServerRunsWithExtraArgumentsUntilStopped(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	server, err := redisproc.Start(t.Context(), "--maxmemory", "8mb", "--loglevel", "warning")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Stop()

	opts, err := redis.ParseURL(server.URL())
	if err != nil {
		t.Fatal(err)
	}
	client := redis.NewClient(opts)
	defer func() { _ = client.Close() }()
	config, err := client.ConfigGet(t.Context(), "maxmemory").Result()
	if err != nil || config["maxmemory"] != "8388608" {
		t.Fatalf("CONFIG GET = %v, %v; want 8 MiB", config, err)
	}

	server.Stop()
	if conn, err := net.Dial("tcp", server.Addr); err == nil {
		_ = conn.Close()
		t.Error("the server still listens after Stop")
	}
	if left, _ := os.ReadDir(tmp); len(left) > 0 {
		t.Errorf("Stop left %v behind", left)
	}
}

func TestStartReportsWhatTheServerSaid(t *testing.T) {
	_, err := redisproc.Start(t.Context(), "--no-such-setting", "1")
	if err == nil || !strings.Contains(err.Error(), "no-such-setting") {
		t.Fatalf("Start = %v; want the bad setting named", err)
	}
}

func TestStartWithoutRedis(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := redisproc.Start(t.Context()); !errors.Is(err, redisproc.ErrNotInstalled) {
		t.Fatalf("Start = %v; want ErrNotInstalled", err)
	}
}

func TestStartEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := redisproc.Start(ctx); !errors.Is(err, context.Canceled) {
		t.Fatalf("Start = %v; want context.Canceled", err)
	}
}
