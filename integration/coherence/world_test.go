package coherence

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
)

const (
	// patience bounds the wait for something that is sure to happen.
	patience = 30 * time.Second
	// long is a duration that no test outlasts.
	long = time.Hour
	// brief is a TTL that a test sleeps through.
	brief = 50 * time.Millisecond
)

var errSource = errors.New("the source is down")

// A world is one test's namespace in a deployment.
type world struct {
	*testing.T
	*redistest.Deployment
	ns string
	// redis goes around Gorge and around every link.
	redis redis.UniversalClient
}

func newWorld(t *testing.T, d *redistest.Deployment) *world {
	return &world{T: t, Deployment: d, ns: redistest.Namespace(), redis: d.Client(t)}
}

// each runs test on the shared deployment of every topology.
func each(t *testing.T, test func(*world)) {
	t.Parallel()
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		t.Parallel()
		test(newWorld(t, d))
	})
}

// sharded runs test where keys are spread over several masters, and a message travels apart from its change.
// It is for a race whose form on one server is a script in internal/read, internal/write or internal/peers.
func sharded(t *testing.T, test func(*world)) {
	t.Parallel()
	redistest.EachSharded(t, func(t *testing.T, d *redistest.Deployment) {
		t.Parallel()
		test(newWorld(t, d))
	})
}

// eachOwn runs test on deployments that it may break: of the given topologies, or else of all.
func eachOwn(t *testing.T, config redistest.Config, test func(*world), topologies ...redistest.Topology) {
	t.Parallel()
	if len(topologies) == 0 {
		topologies = redistest.Topologies()
	}
	for _, topology := range topologies {
		t.Run(string(topology), func(t *testing.T) {
			t.Parallel()
			test(newWorld(t, redistest.Start(t, topology, config)))
		})
	}
}

// single is for what does not depend on the topology.
func single(t *testing.T) *world {
	t.Parallel()
	return newWorld(t, redistest.Shared(t, redistest.Single))
}

// run runs a subtest in a namespace of its own.
func (w *world) run(name string, test func(*world)) {
	w.Run(name, func(t *testing.T) { test(newWorld(t, w.Deployment)) })
}

func (w *world) entryKey(key string) string { return w.ns + ":e#" + key }
func (w *world) tagKey(tag string) string   { return w.ns + ":t#" + tag }
func (w *world) channel() string            { return w.ns + ":c#{" + w.ns + "/0}" }

// lookup matches the command with which Fetch or Get reads key.
func (w *world) lookup(key string) redistest.Match {
	claim, peek := redistest.Cmd("set", w.entryKey(key)), redistest.Cmd("getex", w.entryKey(key))
	return func(c redistest.Command) bool { return claim(c) || peek(c) }
}

// script matches the scripts that run on key's entry, and have each of parts in an argument.
func (w *world) script(key string, parts ...string) redistest.Match {
	return redistest.Script(append(parts, w.entryKey(key))...)
}

// announcement matches the scripts that publish to all nodes, which beats do not.
func (w *world) announcement() redistest.Match {
	return func(c redistest.Command) bool {
		return strings.HasPrefix(c[0], "eval") && slices.Contains(c, w.channel())
	}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) wantErr(err, want error) {
	w.Helper()
	if !errors.Is(err, want) {
		w.Fatalf("the error is %v, want %v", err, want)
	}
}

func (w *world) wantErrText(err error, want string) {
	w.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		w.Fatalf("the error is %v, want one that says %q", err, want)
	}
}

func equal[T comparable](w *world, what string, got, want T) {
	w.Helper()
	if got != want {
		w.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func (w *world) eventually(what string, holds func() bool) {
	w.Helper()
	for giveUp := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUp) {
			w.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (w *world) await(what string, event <-chan struct{}) {
	w.Helper()
	select {
	case <-event:
	case <-time.After(patience):
		w.Fatalf("gave up waiting until %s", what)
	}
}

// outlast sleeps until a TTL that has begun is over, on Redis's coarser clock too.
func outlast(ttl time.Duration) { time.Sleep(ttl + 5*time.Millisecond) }

// together runs work n times at once.
func together(n int, work func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { work(i) })
	}
	wg.Wait()
}

func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return names
}

func allSetTo(keys []string, value string) map[string]string {
	values := make(map[string]string, len(keys))
	for _, key := range keys {
		values[key] = value
	}
	return values
}

// ttlOf returns the time for which Redis will keep one of its keys: -1 for ever, or -2 if it is not there.
func (w *world) ttlOf(redisKey string) time.Duration {
	w.Helper()
	ttl, err := w.redis.PTTL(w.Context(), redisKey).Result()
	w.must(err)
	return ttl
}

// age moves the deadline in the header of key's entry, as if all of its TTL but left had passed.
func (w *world) age(key string, left time.Duration) {
	w.Helper()
	const deadlineOffset = 15
	deadline := binary.BigEndian.AppendUint64(nil, uint64(time.Now().Add(left).UnixMilli()))[2:]
	w.must(w.redis.SetRange(w.Context(), w.entryKey(key), deadlineOffset, string(deadline)).Err())
}

// keyOn returns a name whose Redis key, as redisKey makes it, is or is not on server.
func (w *world) keyOn(server *redistest.Server, on bool, redisKey func(string) string) string {
	w.Helper()
	for _, name := range numbered("k", 1000) {
		if (w.MasterOf(w.T, redisKey(name)) == server) == on {
			return name
		}
	}
	w.Fatal("no key has the master that is wanted")
	return ""
}
