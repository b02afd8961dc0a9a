//go:build unix

package main

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/examples/internal/outage"
)

const envBeGateway = "GATEWAY_TEST_RUN_MAIN"

// TestMain lets the test binary stand in for the gateway, so that its processes run under -race too.
func TestMain(m *testing.M) {
	if os.Getenv(envBeGateway) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestRevocationReachesEveryProcess(t *testing.T) {
	const redisPassword = "the-redis-password"
	server := startRedis(t, "--requirepass", redisPassword, "--rdbcompression", "no")
	direct := redis.NewClient(&redis.Options{Addr: server.Addr, Password: redisPassword})
	defer func() { _ = direct.Close() }()
	var network outage.Switch
	dbPath := filepath.Join(t.TempDir(), "gateway.db")
	g := startGateway(t, "redis://:"+redisPassword+"@"+startProxy(t, server.Addr, &network), "-db", dbPath)
	a, b, c := g.replicas[0], g.replicas[1], g.replicas[2]

	first, second, kept := a.newKey("acme", "clerk"), a.newKey("acme", "clerk"), a.newKey("acme", "clerk")
	for _, replica := range g.replicas {
		replica.warm(first, second, kept)
	}
	allRefuse := func(key apiKey) {
		t.Helper()
		for _, replica := range g.replicas {
			replica.sync()
			replica.verify(key).want(http.StatusUnauthorized)
			replica.verify(kept).want(http.StatusOK)
		}
	}

	t.Log("with Redis up")
	a.admin("DELETE /admin/keys/"+first.ID, "").want(http.StatusOK)
	a.verify(first).want(http.StatusUnauthorized)
	allRefuse(first)

	t.Log("during an outage")
	network.Cut()
	a.admin("DELETE /admin/keys/"+second.ID, "").want(http.StatusAccepted)
	revoked := time.Now()
	a.verify(second).want(http.StatusUnauthorized)
	b.order(kept, "1", "anvil").want(http.StatusCreated)
	c.order(kept, "1", "anvil").want(http.StatusOK)
	time.Sleep(time.Until(revoked.Add(maxStaleness))) // the promise under test is one of time
	b.verify(second).want(http.StatusUnauthorized)
	c.verify(second).want(http.StatusUnauthorized)
	a.verify(kept).want(http.StatusOK)

	t.Log("after the outage")
	db := must(openStore(t.Context(), dbPath))
	defer func() { _ = db.close() }()
	witness := must(gorge.New[grant](direct, gorge.WithNamespace("gateway-"+db.id), gorge.WithL1Disabled(true), gorge.WithKeyPrefix(grantPrefix)))
	defer func() { _ = witness.Close() }()
	if _, err := witness.Get(t.Context(), second.ID); err != nil {
		t.Fatalf("Redis should still hold the revoked key's grant: %v", err)
	}
	network.Restore()
	eventually(t, "the revocation is replayed", func() bool {
		_, err := witness.Get(t.Context(), second.ID)
		return errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable)
	})
	allRefuse(second)

	t.Log("only hashes are kept")
	a.admin("DELETE /admin/keys/"+kept.Key, "").want(http.StatusNotFound) // a key sent in place of its ID
	g.signal(g.cmd.Process.Pid, syscall.SIGTERM)
	if err := g.wait(); err != nil {
		t.Errorf("the gateway ended with %v", err)
	}
	must(direct.Save(t.Context()).Result())
	redisDir := must(direct.ConfigGet(t.Context(), "dir").Result())["dir"]
	for place, content := range map[string]string{
		"the log":      g.log.String(),
		"Redis":        readFiles(filepath.Join(redisDir, "*.rdb")),
		"the database": readFiles(dbPath + "*"),
	} {
		if !strings.Contains(content, digest(kept.ID).short()) {
			t.Errorf("%s lacks the key's hash", place)
		}
		for _, secret := range []string{first.Key, second.Key, kept.Key, testAdminToken, redisPassword} {
			if strings.Contains(content, secret) {
				t.Errorf("%s holds the secret %s", place, secret)
			}
		}
	}
}

func TestPlainSQLRevokesAKeyOnEveryProcess(t *testing.T) {
	dbPath := filepath.Join(t.TempDir(), "gateway.db")
	g := startGateway(t, startRedis(t).URL(), "-db", dbPath)
	a := g.replicas[0]
	updated, deleted, kept := a.newKey("acme", "clerk"), a.newKey("acme", "clerk"), a.newKey("acme", "clerk")
	for _, replica := range g.replicas {
		replica.warm(updated, deleted, kept)
	}

	shell := must(openPool(dbPath, 1))
	defer func() { _ = shell.Close() }()
	must(shell.ExecContext(t.Context(), "UPDATE api_keys SET revoked = 1 WHERE id = ?", updated.ID))
	must(shell.ExecContext(t.Context(), "DELETE FROM api_keys WHERE id = ?", deleted.ID))
	for _, replica := range g.replicas {
		for _, key := range []apiKey{updated, deleted} {
			eventually(t, "the key is refused", func() bool { return replica.verify(key).status == http.StatusUnauthorized })
		}
		replica.verify(kept).want(http.StatusOK)
	}
}

func TestRevocationOutlivesEveryProcess(t *testing.T) {
	server := startRedis(t)
	var network outage.Switch
	dbPath := filepath.Join(t.TempDir(), "gateway.db")
	g := startGateway(t, "redis://"+startProxy(t, server.Addr, &network), "-db", dbPath)
	a := g.replicas[0]
	key := a.newKey("acme", "clerk")
	a.warm(key)

	network.Cut()
	a.admin("PUT /admin/tenants/acme", `{"rate_limit":1000,"suspended":true}`).want(http.StatusAccepted)
	g.signal(-g.cmd.Process.Pid, syscall.SIGKILL)
	if err := g.wait(); err == nil {
		t.Fatal("the gateway was not killed")
	}

	a = startGateway(t, server.URL(), "-db", dbPath).replicas[0]
	a.sync()
	eventually(t, "the key is refused", func() bool { return a.verify(key).status == http.StatusForbidden })
}

func TestShutdownFinishesRequestsAndLeavesNothing(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	g := startGateway(t, "")
	g.replicas[0].sync()

	// "100 Continue" shows that the handler is running, and waiting for the body.
	const body = `{"rate_limit":1}`
	addr := strings.TrimPrefix(g.replicas[0].url, "http://")
	conn := must(net.Dial("tcp", addr))
	defer func() { _ = conn.Close() }()
	must(io.WriteString(conn, "PUT /admin/tenants/acme HTTP/1.1\r\nHost: gateway\r\nExpect: 100-continue\r\n"+
		"Authorization: Bearer "+testAdminToken+"\r\nContent-Length: "+strconv.Itoa(len(body))+"\r\n\r\n"))
	replies := bufio.NewReader(conn)
	wantStatus := func(want int) {
		t.Helper()
		resp, err := http.ReadResponse(replies, nil)
		if err != nil {
			t.Fatal(err)
		}
		if _ = resp.Body.Close(); resp.StatusCode != want {
			t.Fatalf("got %s; want %d", resp.Status, want)
		}
	}
	wantStatus(http.StatusContinue)

	g.signal(-g.cmd.Process.Pid, syscall.SIGINT) // to the whole group, as Ctrl-C does
	eventually(t, "the replica stops listening", func() bool { return g.replicas[0].send("GET /", "", "", "").status == 0 })
	must(io.WriteString(conn, body))
	wantStatus(http.StatusOK) // not 202, so Redis has outlived the replica

	if err := g.wait(); err != nil {
		t.Errorf("the gateway ended with %v", err)
	}
	if left := must(os.ReadDir(tmp)); len(left) > 0 {
		t.Errorf("the gateway left %v behind", left)
	}
}

func TestReplicasStopWhenTheSupervisorIsKilled(t *testing.T) {
	g := startGateway(t, startRedis(t).URL(), "-db", filepath.Join(t.TempDir(), "gateway.db"))
	g.signal(g.cmd.Process.Pid, syscall.SIGKILL)
	if err := g.wait(); g.cmd.ProcessState.Exited() || strings.Count(g.log.String(), "stopping") != replicaCount {
		t.Errorf("the gateway ended with %v; want it killed, and three replicas stopping", err)
	}
}

func TestStartFailuresNameTheCause(t *testing.T) {
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = taken.Close() }()
	_, port, _ := net.SplitHostPort(taken.Addr().String())
	redisURL := startRedis(t).URL()

	for want, cmd := range map[string]*exec.Cmd{
		"choose another with -port": gatewayCommand(t, redisURL, "-port", port),
		"out of range":              gatewayCommand(t, redisURL, "-port", "65534"),
		"not from 0 to 1":           gatewayCommand(t, redisURL, "-audit", "NaN"),
		"open database":             gatewayCommand(t, redisURL, "-db", filepath.Join(t.TempDir(), "missing", "gateway.db")),
		"-single needs":             gatewayCommand(t, redisURL, "-single"),
		"bad Redis URL":             gatewayCommand(t, "localhost"),
	} {
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
			t.Errorf("the gateway ended with %v, saying:\n%s\nwant %q", err, out, want)
		}
	}
}

// A gateway is the supervisor's process, with its three replicas.
type gateway struct {
	t        *testing.T
	cmd      *exec.Cmd
	log      strings.Builder // to be read only after wait
	replicas []api
}

// gatewayCommand turns the audit off, which would mend a lost invalidation and so hide it from a test.
func gatewayCommand(t *testing.T, redisURL string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), append([]string{"-port", "0", "-audit", "0"}, args...)...)
	cmd.Env = append(os.Environ(), envBeGateway+"=1", envRedisURL+"="+redisURL, envAdminToken+"="+testAdminToken,
		"GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = shutdownTimeout
	return cmd
}

func startGateway(t *testing.T, redisURL string, args ...string) *gateway {
	g := &gateway{t: t, cmd: gatewayCommand(t, redisURL, args...)}
	g.cmd.Stderr = &g.log
	stdout := bufio.NewScanner(must(g.cmd.StdoutPipe()))
	if err := g.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _ = g.cmd.Wait(); t.Failed() { // the test's context has killed it, if it still ran
			t.Log(g.log.String())
		}
	})

	for len(g.replicas) == 0 && stdout.Scan() {
		for _, url := range regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindAllString(stdout.Text(), -1) {
			g.replicas = append(g.replicas, api{t, url})
		}
	}
	if len(g.replicas) != replicaCount {
		t.Fatalf("the gateway announced %d replicas", len(g.replicas))
	}
	return g
}

func (g *gateway) signal(pid int, signal syscall.Signal) {
	if err := syscall.Kill(pid, signal); err != nil {
		g.t.Fatal(err)
	}
}

// wait returns once the supervisor has exited and the replicas, which share its stderr, have too.
func (g *gateway) wait() error {
	g.t.Helper()
	err := g.cmd.Wait()
	pids := map[string]bool{}
	for _, pid := range regexp.MustCompile(`pid=\d+`).FindAllString(g.log.String(), -1) {
		pids[pid] = true
	}
	if len(pids) != replicaCount {
		g.t.Errorf("the replicas ran as %v; want three processes", pids)
	}
	return err
}

// startProxy relays connections to target through the switch, and returns its own address.
func startProxy(t *testing.T, target string, network *outage.Switch) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	dial := network.Wrap(new(net.Dialer).DialContext)
	relay := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := dial(t.Context(), "tcp", target)
			if err != nil {
				_ = client.Close()
				continue
			}
			go relay(client, server)
			go relay(server, client)
		}
	}()
	return listener.Addr().String()
}

func readFiles(pattern string) string {
	var all []byte
	for _, path := range must(filepath.Glob(pattern)) {
		all = append(all, must(os.ReadFile(path))...)
	}
	return string(all)
}
