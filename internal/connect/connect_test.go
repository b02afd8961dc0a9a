package connect_test

import (
	"context"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/connect"
	"github.com/gorgecache/gorge/internal/redisproc"
)

func TestServerWithUserDatabaseAndParameters(t *testing.T) {
	server := startRedis(t, "--requirepass", "other", "--user", "app", "on", ">p@ss/w+rd%", "~*", "+@all")
	client := open(t, "redis://app:p@ss%2Fw+rd%25@"+server.Addr+"/3?client_name=a+b")

	info := must(client.ClientInfo(t.Context()).Result())
	if info.User != "app" || info.DB != 3 || info.Name != "a+b" {
		t.Errorf("connected as %q to database %d, named %q", info.User, info.DB, info.Name)
	}

	err := open(t, "redis://app:hunter@"+server.Addr).Ping(t.Context()).Err()
	if err == nil || strings.Contains(err.Error(), "hunter") {
		t.Errorf("PING with a wrong password = %v; want an error without it", err)
	}
}

func TestUnixSocket(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	startRedis(t, "--unixsocket", path, "--requirepass", "secret")
	client := open(t, "unix://secret@"+path+"?db=2")
	if db := must(client.ClientInfo(t.Context()).Result()).DB; db != 2 {
		t.Errorf("connected to database %d; want 2", db)
	}
}

func TestSentinelOverMutualTLS(t *testing.T) {
	pki := newPKI(t)
	_, masterPort, _ := net.SplitHostPort(pki.startRedis("--requirepass", "for-master"))

	// A Sentinel needs a configuration file as its first argument, which redisproc does not give.
	port := must(redisproc.FreePort())
	config := writeFile(t, []byte("sentinel monitor main 127.0.0.1 "+masterPort+" 1\nsentinel auth-pass main for-master\n"))
	startSentinel(t, config, append(pki.serverArgs(port), "--port", "0", "--requirepass", "for+sentinel")...)

	client := open(t, "rediss+sentinel://:for-master@127.0.0.1:"+port+"/main/2?sentinel_password=for+sentinel&"+pki.query())
	eventually(t, func(ctx context.Context) error { return client.Ping(ctx).Err() })
	if info := must(client.ClientInfo(t.Context()).Result()); info.DB != 2 || !strings.HasSuffix(info.LAddr, ":"+masterPort) {
		t.Errorf("connected to database %d of %s; want 2 of the master", info.DB, info.LAddr)
	}
}

func TestClusterOverMutualTLS(t *testing.T) {
	pki := newPKI(t)
	addr := pki.startRedis("--requirepass", "secret", "--cluster-enabled", "yes", "--tls-cluster", "yes",
		"--cluster-port", must(redisproc.FreePort()), "--cluster-announce-ip", "127.0.0.1")
	must(open(t, "rediss://:secret@"+addr+"?"+pki.query()).ClusterAddSlotsRange(t.Context(), 0, 16383).Result())

	client := open(t, "rediss+cluster://:secret@"+addr+"?"+pki.query())
	if _, ok := client.(*redis.ClusterClient); !ok {
		t.Fatalf("Open returned a %T", client)
	}
	eventually(t, func(ctx context.Context) error { return client.Set(ctx, "key", "value", 0).Err() })
}

func TestOpenWarnsThroughItsLogger(t *testing.T) {
	// The unspecified address is not spelled as loopback, yet leads nowhere but to this listener.
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	_, port, _ := net.SplitHostPort(listener.Addr().String())

	var log strings.Builder
	client := must(connect.Open("redis://0.0.0.0:"+port, slog.New(slog.NewTextHandler(&log, nil))))
	defer func() { _ = client.Close() }()
	if !strings.Contains(log.String(), "has no password") || client.PoolStats().TotalConns != 0 {
		t.Errorf("Open logged %q and made %d connections", log.String(), client.PoolStats().TotalConns)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func open(t *testing.T, rawURL string) redis.UniversalClient {
	t.Helper()
	client, err := connect.Open(rawURL, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Close() })
	return client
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

func startSentinel(t *testing.T, config string, args ...string) {
	t.Helper()
	args = append([]string{config, "--sentinel", "--bind", "127.0.0.1", "--tls-replication", "yes"}, args...)
	cmd := exec.CommandContext(t.Context(), "redis-server", args...)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it by then
}

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// eventually waits for a server that is still starting.
func eventually(t *testing.T, try func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for err := try(ctx); err != nil; err = try(ctx) {
		select {
		case <-ctx.Done():
			t.Fatal(err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}
