package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
)

// A recovery is a fleet with full ledgers, and a Redis that can be made to forget.
type recovery struct {
	env   *env
	redis *restartable
	node  entrant
	nodes fleet
}

// fleetRecovery kills Redis under nodes that have default options, and share one process and its cores.
//
// Each node calls Get ten times a second, and a read fails if it returns ErrUnavailable. Those that began while Redis was away
// are left out. Counts run from when the nodes can reach Redis again. Commands include those inside scripts, and the beats and
// checks that a node sends anyway, which the column with no fault shows alone. Messages are those on the namespace's channel,
// so no beats. A name is delivered once for each node that receives it.
func fleetRecovery(e *env) (*table, error) {
	r, err := newRecovery(e)
	if err != nil {
		return nil, err
	}
	calm, err := r.nothingHappens()
	if err != nil {
		return nil, fmt.Errorf("without a fault: %w", err)
	}
	loss, err := r.realLoss()
	if err != nil {
		return nil, fmt.Errorf("real loss: %w", err)
	}
	empty, err := r.emptyRestart()
	if err != nil {
		return nil, fmt.Errorf("empty restart: %w", err)
	}
	return recoveryTable(len(r.nodes), calm, empty, loss), nil
}

func newRecovery(e *env) (r *recovery, err error) {
	// Every node warns of every restart. Only errors are news.
	errorsOnly := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	r = &recovery{env: e, node: plainGorge}
	r.node.options = []gorge.Option{gorge.WithLogger(errorsOnly)}
	if e.quick {
		r.node.options = append(r.node.options, gorge.WithMaxStaleness(time.Second))
	}
	r.redis, err = e.useRestartable()
	if err != nil {
		return nil, err
	}
	r.nodes, err = fleet{}.grow(e, r.node, e.size(100))
	if err != nil {
		return nil, err
	}
	return r, r.nodes.fillOwnLedgers(e)
}

// nothingHappens shows what beats and checks cost, and how slow a read gets without a fault.
func (r *recovery) nothingHappens() (aftermath, error) {
	a, err := r.nodes.watch(r.env, func() (*env, func() error, error) {
		return r.env, func() error { return nil }, nil
	})
	a.down = 0
	return a, err
}

// realLoss takes Redis back to a snapshot from before some deletes, and checks that all of them are repaired.
func (r *recovery) realLoss() (aftermath, error) {
	deleted, err := r.deleteAfterSnapshot()
	if err != nil {
		return aftermath{}, err
	}
	a, err := r.nodes.watch(r.env, func() (*env, func() error, error) {
		early, err := r.redis.restart(true)
		if err != nil {
			return nil, nil, err
		}
		return early, func() error { return r.redis.reopen(early) }, expectStored(early, deleted, len(deleted))
	})
	if err != nil {
		return a, err
	}
	a.lost = len(deleted)
	if err := expectStored(r.env, deleted, 0); err != nil {
		return a, err
	}
	if a.published.names < a.lost {
		return a, fmt.Errorf("wrong path: %d names were lost, and only %d announced", a.lost, a.published.names)
	}
	return a, nil
}

// deleteAfterSnapshot stores values, takes a snapshot, and has every node delete its share of them.
// So do a few more nodes, which then exit. It returns the keys.
func (r *recovery) deleteAfterSnapshot() (deleted []string, err error) {
	// Together the deletes are fewer than a node remembers of what it hears.
	const prefix, leavers, deletesEach = "lost", 5, 900
	e := r.env
	writers, err := slices.Clone(r.nodes).grow(e, r.node, len(r.nodes)+leavers)
	if err != nil {
		return nil, err
	}
	for i, writer := range writers {
		keys := ownNames(prefix, i, e.size(deletesEach))
		if err := storeValues(writer, keys); err != nil {
			return nil, err
		}
		deleted = append(deleted, keys...)
	}
	if err := r.nodes.fillHeardLedgers(e, "heard"); err != nil {
		return nil, err
	}
	// A node also repairs what it cannot place before the snapshot, which here would be the whole burst that filled its ledger.
	time.Sleep(r.nodes[0].gorge.Stats().MaxStaleness)
	if err := e.admin.Save(e.ctx).Err(); err != nil {
		return nil, err
	}
	if err := writers.deleteOwn(prefix, e.size(deletesEach)); err != nil {
		return nil, err
	}
	for _, leaver := range writers[len(r.nodes):] {
		if err := leaver.gorge.Close(); err != nil {
			return nil, err
		}
	}
	return deleted, errors.Join(r.nodes.catchUp(e), expectStored(e, deleted, 0))
}

// emptyRestart has Redis lose everything, and checks that values stored afterwards stay.
func (r *recovery) emptyRestart() (aftermath, error) {
	const prefix = "again"
	if err := r.nodes.fillHeardLedgers(r.env, prefix); err != nil {
		return aftermath{}, err
	}
	// Each of these keys is in the ledger of one node as its own, and in the others' as heard.
	var keys []string
	for i := range r.nodes {
		keys = append(keys, ownNames(prefix, i, 1)...)
	}
	a, err := r.nodes.watch(r.env, func() (*env, func() error, error) {
		early, err := r.redis.restart(false)
		if err != nil {
			return nil, nil, err
		}
		return early, func() error { return r.redis.reopen(early) }, r.storeFirst(early, keys)
	})
	if err != nil {
		return a, err
	}
	return a, expectStored(r.env, keys, len(keys))
}

// storeFirst has a new node store keys in a Redis that must be empty.
func (r *recovery) storeFirst(early *env, keys []string) error {
	held, err := early.admin.DBSize(early.ctx).Result()
	if err != nil {
		return err
	}
	if held > 0 {
		return fmt.Errorf("wrong path: Redis restarted with %d keys", held)
	}
	newcomer, err := early.open(r.node)
	if err != nil {
		return err
	}
	defer newcomer.close()
	return storeValues(newcomer, keys)
}

func storeValues(node *replica, keys []string) error {
	value := newUser(0)
	values := make(map[string]user, len(keys))
	for _, key := range keys {
		values[key] = value
	}
	return node.gorge.SetMany(node.env.ctx, values, ttl)
}

// expectStored fails unless Redis has entries for so many of the keys. It asks Redis itself, since a node might hide an old value.
func expectStored(e *env, keys []string, want int) error {
	entries := make([]string, len(keys))
	for i, key := range keys {
		entries[i] = "gocache:e#" + key
	}
	found, err := e.admin.Exists(e.ctx, entries...).Result()
	if err == nil && found != int64(want) {
		return fmt.Errorf("wrong path: Redis holds %d of %d values, not %d", found, len(keys), want)
	}
	return err
}

func recoveryTable(nodes int, calm, empty, loss aftermath) *table {
	t := newTable(fmt.Sprintf("%s nodes with full ledgers, once Redis is back", count(nodes)), "", "No fault", "Empty restart", "Real loss")
	row := func(name string, cell func(aftermath) string) { t.add(name, cell(calm), cell(empty), cell(loss)) }
	idleRate := calm.commands / calm.watched.Seconds()

	row("Redis was away for", func(a aftermath) string { return durationIfAny(a.down) })
	row("Watched for", func(a aftermath) string { return durationIfAny(a.watched) })
	row("Redis commands, without the reads", func(a aftermath) string { return count(a.commands) })
	row("Of those, beyond the rate with no fault", func(a aftermath) string { return count(a.commands - idleRate*a.watched.Seconds()) })
	row("Redis CPU, with the reads", func(a aftermath) string { return durationIfAny(a.redisCPU) })
	row("Messages published", func(a aftermath) string { return count(a.published.messages) })
	row("Names delivered", func(a aftermath) string { return count(a.delivered) })
	row("Names whose old value came back", func(a aftermath) string { return count(a.lost) })
	row("Names repaired", func(a aftermath) string { return count(a.repaired) })
	row("Time until the last repair", func(a aftermath) string { return durationIfAny(a.lastRepair) })
	row("Reads", func(a aftermath) string { return count(a.reads.made) })
	row("Reads that failed", func(a aftermath) string { return count(a.reads.failed) })
	row(fmt.Sprintf("Other reads that took over %v", readLimit), func(a aftermath) string { return count(a.reads.timedOut) })
	row("Slowest read", func(a aftermath) string { return durationIfAny(a.reads.slowest) })
	row("Longest wait for a core, before a read", func(a aftermath) string { return durationIfAny(a.reads.latest) })
	t.targets = []target{readsGoOn(empty.reads).of("Empty restart"), readsGoOn(loss.reads).of("Real loss")}
	return t
}

func readsGoOn(reads readTally) target {
	bad := reads.failed + reads.timedOut
	return target{claim: "No read fails or times out", measured: count(bad) + " of " + count(reads.made), met: bad == 0}
}

func durationIfAny(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return duration(float64(d))
}
