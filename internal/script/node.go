package script

import (
	"errors"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/memredis"
)

// Long is a time that outlasts a script. It is the TTL of what the steps store.
const Long = time.Hour

// Nothing stands for the value of a key that is not cached.
const Nothing = "(nothing)"

// A Node is one replica. Each of its calls begins at once, and runs as far as it can.
type Node struct {
	// Cache is for what has no step of its own. Use it through Do or Try.
	Cache  *gorge.Cache[string]
	script *Script
	link   *memredis.Link
	log    Log
	// closing is the Close that the script has begun, if any.
	closing *Call

	mu       sync.Mutex
	holds    []*Hold
	faults   []*fault
	counters []*counter
}

// Node starts a replica that has subscribed. Its log is kept for Logged.
func (s *Script) Node(opts ...gorge.Option) *Node {
	s.t.Helper()
	n := &Node{script: s}
	n.link = s.redis.Link(n.route)
	client := redis.NewClient(n.link.Options())
	s.t.Cleanup(func() { _ = client.Close() })
	n.start(client, opts)
	s.t.Cleanup(func() { n.link.Cut() }) // or Close would wait for what is still held
	return n
}

// PatientNode is Node with timers that do not run out, unless opts say otherwise.
// So a timer cannot do the work of the message or the token that a script is about.
func (s *Script) PatientNode(opts ...gorge.Option) *Node {
	s.t.Helper()
	return s.Node(slices.Concat([]gorge.Option{
		gorge.WithRedisTimeout(2 * patience), gorge.WithMaxStaleness(Long), gorge.WithL1TTL(Long), gorge.WithLoadTimeout(Long),
		gorge.WithLockTTL(Long), gorge.WithLockSleep(Long), gorge.WithCircuitBreakerTimeout(Long),
	}, opts)...)
}

// LocalNode starts a node without Redis. It has no link to hold packets on, or to cut.
func (s *Script) LocalNode(opts ...gorge.Option) *Node {
	s.t.Helper()
	n := &Node{script: s}
	n.start(nil, opts)
	return n
}

func (n *Node) start(client *redis.Client, opts []gorge.Option) {
	t := n.script.t
	t.Helper()
	var err error
	n.Cache, err = gorge.New[string](client, slices.Concat([]gorge.Option{gorge.WithNamespace(Namespace), n.log.Option()}, opts)...)
	expect.NoError(t, err)
	t.Cleanup(n.stop)
	synctest.Wait()
}

func (n *Node) stop() {
	if n.closing != nil {
		<-n.closing.done // a second Close would wait for the first on a mutex, which stops the clock
		return
	}
	_ = n.Cache.Close() // a script may end with writes that wait for replay
}

// View returns another view of the same node, for its calls. Holds, faults and the log stay with n.
func (n *Node) View(opts ...gorge.Option) *Node {
	n.script.t.Helper()
	view, err := gorge.For[string](n.Cache.Node, opts...)
	expect.NoError(n.script.t, err)
	return &Node{Cache: view, script: n.script}
}

// Recover lets time pass until the node hears its peers, uses Redis, and has replayed its writes.
func (n *Node) Recover() {
	n.script.t.Helper()
	n.script.PassUntil("the node has recovered", func() bool {
		stats := n.Cache.Stats()
		_, err := n.Sync().Wait()
		return err == nil && stats.QueuedWrites == 0 && stats.OpenBreakers == 0
	})
}

// Logged expects so many lines of the node's log to hold text.
func (n *Node) Logged(text string, want int) {
	n.script.t.Helper()
	if got := n.log.Count(text); got != want {
		n.script.t.Fatalf("the log has %q %d times, want %d:\n%s", text, got, want, &n.log)
	}
}

// Repaired expects the node's counts of losses, and of the names that it has repaired.
func (n *Node) Repaired(losses, names uint64) {
	n.script.t.Helper()
	if stats := n.Cache.Stats(); stats.RedisLosses != losses || stats.WritesRepaired != names {
		n.script.t.Fatalf("the node counts %d losses and %d repairs, want %d and %d", stats.RedisLosses, stats.WritesRepaired, losses, names)
	}
}

// Has expects Get to return value, or to miss if that is Nothing. A miss for want of Redis does not count.
func (n *Node) Has(key, value string) {
	n.script.t.Helper()
	get := n.Get(key)
	if value != Nothing {
		get.Returns(value)
		return
	}
	get.Fails(gorge.ErrMiss)
	if errors.Is(get.err, gorge.ErrUnavailable) {
		n.script.t.Fatalf("%s returned the error %v, want a plain miss", get.name, get.err)
	}
}

// Loads expects Fetch to go to the source, which holds value.
func (n *Node) Loads(key, value string, tags ...string) {
	n.script.t.Helper()
	n.Fetch(key, value, tags...).returnsFrom(value, gorge.SourceLoader)
}

// Hits expects Fetch to find value in that tier.
func (n *Node) Hits(key, value string, tier gorge.Source, tags ...string) {
	n.script.t.Helper()
	n.Fetch(key, "not cached", tags...).returnsFrom(value, tier)
}
