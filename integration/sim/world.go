package sim

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/memredis"
)

const (
	namespace = "sim"
	// maxNodes counts those with an L1 that run at one time.
	maxNodes = 4
)

// A world is one seed's fleet, Redis and network.
type world struct {
	*workload.Run
	t        *testing.T
	redis    *memredis.Server
	network  *network
	recorder *recorder
	scenario scenario

	redisTimeout time.Duration
	l1Items      int64
	// downtimes is the percentage of restarts after which Redis stays down for a while.
	downtimes int
	// A round has up to so many faults.
	mostFaults int
	// forgot is set from when Redis goes back until the nodes have recovered.
	forgot     atomic.Bool
	judgesLogs bool

	// changingFleet is held by the one fault that may start or end a node.
	changingFleet sync.Mutex

	mu        sync.Mutex
	hosts     []*host // by node
	snapshots []*snapshot
}

// A host is what a node runs on.
type host struct {
	link   *memredis.Link
	client *redis.Client
	// dead is set once the node has vanished. What it had sent still arrives, and nothing else.
	dead atomic.Bool
}

// newWorld draws the size of everything, so that seeds differ in more than their order of events.
func newWorld(t *testing.T, j job, d workload.Dice, shared *chance) *world {
	w := &world{t: t, redis: memredis.NewServer(t), l1Items: 1_000, judgesLogs: !j.IgnoresLogs}
	w.redisTimeout = d.Between(50*time.Millisecond, 200*time.Millisecond)
	w.downtimes = workload.Pick(d, []int{0, 20, 60})
	w.mostFaults = 2 + d.IntN(7)
	if d.Percent(10) {
		w.l1Items = 4
	}
	w.Run = workload.NewRun(workload.Config{
		Names:          workload.NewNames(1+d.IntN(2), 1+d.IntN(4), 1, 2+d.IntN(5)),
		Seed:           j.Seed,
		MaxStaleness:   d.Between(150*time.Millisecond, 400*time.Millisecond),
		Patience:       time.Minute,
		PatientWriters: j.PatientWriters,
		Pace: workload.Pace{
			Readers: 1 + d.IntN(2), Burst: 1 + d.IntN(3),
			ReaderNap: d.Between(10*time.Millisecond, 100*time.Millisecond),
			WriterNap: d.Between(50*time.Millisecond, 500*time.Millisecond),
		},
		Weights: anyWeights(d),
	})
	w.recorder = &recorder{run: w.Run, chance: shared, tracing: j.Trace, markers: map[int]string{}}
	w.OnAnswer = w.recorder.answered
	w.network = &network{chance: shared, latency: d.Between(200*time.Microsecond, 8*time.Millisecond), onSend: w.recorder.sent}
	w.redis.PageSize = 4 + d.IntN(30)
	w.redis.OnChange = func(c memredis.Change) { w.recorder.changed(w.nodeOf(c.By), c) }

	w.scenario = usualTraffic{w.Run}
	if j.Audit {
		w.scenario = newAuditScenario(w, d)
	}

	// The traffic needs a node with an L1, so the auditor's waits for one.
	auditor := w.join(workload.Auditing)
	for range 1 + d.IntN(3) {
		w.startNode(anyKind(d))
	}
	w.scenario.admit(auditor)
	w.Witness()
	return w
}

// anyWeights gives half of the seeds the usual mix of writes. Each of the others has a few kinds, in equal shares.
func anyWeights(d workload.Dice) workload.Weights {
	weights := workload.UsualWeights()
	if d.Percent(50) {
		return weights
	}
	var byWeight []string
	for _, method := range slices.Sorted(maps.Keys(weights)) {
		byWeight = append(byWeight, slices.Repeat([]string{method}, 1+weights[method]/50)...)
	}
	clear(weights)
	for range 2 + d.IntN(2) {
		weights[workload.Pick(d, byWeight)] = 1
	}
	return weights
}

func anyKind(d workload.Dice) workload.Kind {
	return workload.Pick(d, []workload.Kind{workload.Inheriting, workload.Prefixed, workload.Impatient, workload.Compressed})
}

func (w *world) startNode(kind workload.Kind) { w.scenario.admit(w.join(kind)) }

// join returns once the node has subscribed, or has given up waiting for that. Calls must not overlap.
func (w *world) join(kind workload.Kind) *workload.Node {
	id, h := w.addHost()
	n, err := w.Join(kind, workload.OpenGorge, h.client,
		gorge.WithNamespace(namespace),
		gorge.WithRedisTimeout(w.redisTimeout),
		gorge.WithCircuitBreakerTimeout(300*time.Millisecond),
		gorge.WithLockTTL(400*time.Millisecond),
		gorge.WithLockSleep(20*time.Millisecond),
		gorge.WithL1MaxItems(w.l1Items),
		gorge.WithLogger(slog.New(nodeLog{w, id})),
	)
	if err != nil {
		panic(fmt.Errorf("starting node %d: %w", id, err))
	}
	return n
}

func (w *world) addHost() (node int, h *host) {
	w.mu.Lock()
	defer w.mu.Unlock()
	node, h = len(w.hosts), new(host)
	route := w.network.routerFor(node)
	h.link = w.redis.Link(func(p *memredis.Packet) {
		if !h.dead.Load() {
			route(p)
		}
	})
	h.client = redis.NewClient(h.link.Options())
	w.hosts = append(w.hosts, h)
	return node, h
}

func (w *world) hostOf(node int) *host {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.hosts[node]
}

func (w *world) nodeOf(link *memredis.Link) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.IndexFunc(w.hosts, func(h *host) bool { return h.link == link })
}

// closeNode is what a process does last. A dead one only frees its goroutines by that.
func (w *world) closeNode(n *workload.Node) {
	w.Leave(n)()
	if err := w.hostOf(n.ID).client.Close(); err != nil {
		w.t.Errorf("closing the client of node %d: %v", n.ID, err)
	}
}

// close leaves no goroutine in the bubble.
func (w *world) close() {
	w.StopWriters() // for good: a loader may outlive the nodes, and would write on one
	w.Stop()
	w.redis.Outage()
	w.network.drain()
	for _, n := range w.Nodes() {
		w.closeNode(n)
	}
	time.Sleep(time.Minute) // for the loaders that sleep whatever their contexts say
}

// note puts an event in the history of every key.
func (w *world) note(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	w.Ledger.Note(text)
	w.recorder.trace("%s", text)
}

// scopeOf returns what is gone with a Redis key, if that is an entry or a tag's token.
func scopeOf(redisKey string) (ledger.Scope, bool) {
	for prefix, kind := range map[string]ledger.ScopeKind{namespace + ":e#": ledger.Key, namespace + ":t#": ledger.Tag} {
		if name, found := strings.CutPrefix(redisKey, prefix); found {
			return ledger.Scope{Kind: kind, Name: name}, true
		}
	}
	return ledger.Scope{}, false
}
