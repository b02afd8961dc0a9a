package redistest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"
)

// patience bounds every wait of this package. It is long, because machines that run tests are busy.
const patience = time.Minute

var shared = struct {
	sync.Mutex
	deployments map[Topology]*Deployment
}{deployments: map[Topology]*Deployment{}}

// Main runs the tests with go-redis's global logger silenced, removes the shared deployments, and exits.
// Call it from TestMain.
func Main(m *testing.M) {
	redis.SetLogger(&logging.VoidLogger{})
	code := m.Run()
	for _, d := range shared.deployments {
		if err := d.close(); err != nil {
			fmt.Fprintln(os.Stderr, "redistest:", err)
			code = 1
		}
	}
	os.Exit(code)
}

// Shared returns the test binary's one deployment of a topology, with default [Config], and starts it on first use.
// It refuses server faults.
func Shared(t testing.TB, topology Topology) *Deployment {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.deployments[topology] == nil {
		d, err := deploy(topology, Config{})
		must(t, err)
		d.shared = true
		shared.deployments[topology] = d
	}
	return shared.deployments[topology]
}

// Start returns a healthy deployment that belongs to the test, and ends with it.
func Start(t testing.TB, topology Topology, config Config) *Deployment {
	t.Helper()
	d, err := deploy(topology, config)
	must(t, err)
	t.Cleanup(func() { must(t, d.close()) })
	return d
}

// Each runs test as a subtest on the shared deployment of every topology.
// With -imitations it runs [EachImitation] instead.
func Each(t *testing.T, test func(t *testing.T, d *Deployment)) {
	t.Helper()
	eachOf(t, Topologies(), test)
}

// EachSharded is [Each] for the topologies that spread keys over several masters: Cluster, or the imitations.
func EachSharded(t *testing.T, test func(t *testing.T, d *Deployment)) {
	t.Helper()
	eachOf(t, []Topology{Cluster}, test)
}

func eachOf(t *testing.T, topologies []Topology, test func(t *testing.T, d *Deployment)) {
	t.Helper()
	if *onImitations {
		EachImitation(t, test)
		return
	}
	for _, topology := range topologies {
		t.Run(string(topology), func(t *testing.T) { test(t, Shared(t, topology)) })
	}
}

// Namespace returns a name that no other test uses.
func Namespace() string { return "t" + strings.ToLower(rand.Text()[:12]) }

// NoLeaks fails the test if a goroutine started after the call, other than this package's own, outlives
// the cleanups registered after the call. It cannot be used beside parallel tests.
func NoLeaks(t testing.TB) {
	t.Helper()
	const pkg = "github.com/gorgecache/gorge/integration/redistest."
	ignored := []goleak.Option{goleak.IgnoreCurrent()}
	for _, function := range []string{
		"net/http.(*persistConn).readLoop", "net/http.(*persistConn).writeLoop", // to the container engine
		pkg + "(*process).wait", "os/exec.(*Cmd).Start.func2",
		pkg + "readFrames", pkg + "(*wire).forward", pkg + "(*relay).accept", pkg + "(*relay).copy",
	} {
		ignored = append(ignored, goleak.IgnoreAnyFunction(function))
	}
	t.Cleanup(func() { goleak.VerifyNone(t, ignored...) })
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("redistest: %v", err)
	}
}

// do runs step with a deadline. Its context is not the test's, which is over by the time of cleanups.
func do(t testing.TB, step func(context.Context) error) {
	t.Helper()
	must(t, bounded(step))
}

func bounded(step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return step(ctx)
}

// poll calls try until it succeeds. When ctx ends it returns the last failure that came before.
func poll(ctx context.Context, try func() error) error {
	var last error
	for {
		err := try()
		if err == nil {
			return nil
		}
		if ctx.Err() != nil {
			return fmt.Errorf("gave up waiting: %w", errors.Join(last, err))
		}
		last = err
		time.Sleep(20 * time.Millisecond)
	}
}

// together runs step for all servers at once.
func together(servers []*Server, step func(*Server) error) error {
	errs := make([]error, len(servers))
	var wg sync.WaitGroup
	for i, s := range servers {
		wg.Go(func() { errs[i] = step(s) })
	}
	wg.Wait()
	return errors.Join(errs...)
}
