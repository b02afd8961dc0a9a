package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

const patience = time.Minute

var binary string

func TestMain(m *testing.M) { redistest.Main(m) }

// TestCommand holds every test that runs the program, so that it is built once and then removed.
func TestCommand(t *testing.T) {
	t.Parallel()
	binary = filepath.Join(t.TempDir(), "gorge")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", binary, "./cmd/gorge")
	build.Dir = "../.."
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}
	for name, test := range map[string]func(*testing.T){
		"get": testGet, "escaping": testEscaping, "usage": testUsage, "passwords": testPasswords,
		"writes": testWrites, "unconfirmed": testUnconfirmed, "stalled": testStalledWrites, "wrong namespace": testWrongNamespace,
		"watch": testWatch, "watch loss": testWatchLoss, "watch refused": testWatchRefused,
		"doctor healthy": testDoctorHealthy, "doctor acl": testDoctorACL, "doctor eviction": testDoctorEviction,
		"doctor replication": testDoctorReplication, "doctor cluster": testDoctorCluster, "doctor connection": testDoctorConnection,
		"doctor tls": testDoctorTLS, "documented rule": testDocumentedRule,
		"age": testAge, "keys filtered": testKeysFiltered,
		"keys": testKeys, "locks": testLocks, "mistaken names": testMistakenNames, "long names": testLongNames,
		"doctor ignores watch": testDoctorIgnoresWatch, "doctor persistence": testDoctorPersistence, "doctor managed": testDoctorManaged,
		"sharded endpoints": testShardedEndpoints, "plain URL for Cluster clients": testPlainURLForClusterClients,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

// A tool runs the program with one REDIS_URL and namespace.
type tool struct{ url, namespace string }

func toolFor(d *redistest.Deployment) tool { return tool{urlOf(d, ""), redistest.Namespace()} }

// urlOf takes credentials in the form "user:password@".
func urlOf(d *redistest.Deployment, credentials string) string {
	hosts := credentials + strings.Join(d.Addrs(), ",")
	switch d.Topology() {
	case redistest.Sentinel:
		return "redis+sentinel://" + hosts + "/" + redistest.MasterName
	case redistest.Cluster:
		return "redis+cluster://" + hosts
	}
	return "redis://" + hosts
}

// newUser adds a user of a new name, which is safe on a shared deployment.
func newUser(t *testing.T, d *redistest.Deployment, rules string) (user string) {
	t.Helper()
	user = redistest.Namespace()
	setUser(t, d, user, rules)
	return user
}

func setUser(t *testing.T, d *redistest.Deployment, user, rules string) {
	t.Helper()
	admin(t, d.Servers(), strings.Fields("acl setuser "+user+" reset on "+rules)...)
}

// A stream is output that can be read while it is written.
type stream struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *stream) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func (s *stream) await(t *testing.T, want string) {
	t.Helper()
	for deadline := time.Now().Add(patience); !strings.Contains(s.String(), want); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%q never appeared in:\n%s", want, s)
		}
	}
}

type process struct {
	cmd            *exec.Cmd
	stdout, stderr stream
}

func (g tool) start(t *testing.T, args ...string) *process {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	p := &process{cmd: exec.CommandContext(ctx, binary, append([]string{"--namespace", g.namespace, "--timeout", "30s"}, args...)...)}
	p.cmd.Env = append(os.Environ(), "REDIS_URL="+g.url)
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	t.Cleanup(func() {
		cancel()
		_ = p.cmd.Wait() // fails if the test has waited
	})
	must(t, p.cmd.Start())
	return p
}

type output struct{ stdout, stderr string }

// wait checks the exit status, that a failure is explained, and that nothing printed could steer a terminal.
func (p *process) wait(t *testing.T, status int) output {
	t.Helper()
	err := p.cmd.Wait()
	out := output{p.stdout.String(), p.stderr.String()}
	if p.cmd.ProcessState.ExitCode() != status || status != 0 && out.stderr == "" {
		t.Fatalf("%q: got %v, want status %d\nstdout: %s\nstderr: %s", p.cmd.Args[1:], err, status, out.stdout, out.stderr)
	}
	all := out.stdout + out.stderr
	if !utf8.ValidString(all) || strings.ContainsFunc(all, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
		t.Errorf("%q printed unescaped text: %q", p.cmd.Args[1:], all)
	}
	t.Logf("gorge %.100q\n%.4000s", p.cmd.Args[5:], all)
	return out
}

func (p *process) interrupt(t *testing.T, status int) output {
	t.Helper()
	must(t, p.cmd.Process.Signal(os.Interrupt))
	return p.wait(t, status)
}

func (g tool) run(t *testing.T, status int, args ...string) output {
	t.Helper()
	return g.start(t, args...).wait(t, status)
}

// view starts a node in the tool's namespace. It stays trustful for long enough that only a message can empty its L1.
func view[T any](t *testing.T, d *redistest.Deployment, g tool, opts ...gorge.Option) *gorge.Cache[T] {
	t.Helper()
	cache, err := gorge.New[T](d.Client(t), append(patientOptions(g.namespace), opts...)...)
	must(t, err)
	t.Cleanup(func() { _ = cache.Close() }) // fails if the test has broken Redis
	must(t, cache.Sync(t.Context()))
	return cache
}

func patientOptions(namespace string) []gorge.Option {
	return []gorge.Option{gorge.WithNamespace(namespace), gorge.WithRedisTimeout(patience), gorge.WithMaxStaleness(time.Hour)}
}

func admin(t *testing.T, servers []*redistest.Server, args ...string) {
	t.Helper()
	command := make([]any, len(args))
	for i, arg := range args {
		command[i] = arg
	}
	for _, server := range servers {
		must(t, server.Admin().Do(t.Context(), command...).Err())
	}
}

func decode[T any](t *testing.T, line string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(line), &value); err != nil {
		t.Fatalf("%v in %q", err, line)
	}
	return value
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	wantError(t, err, nil)
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}
