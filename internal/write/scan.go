package write

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

type progressKey struct{}

// WithProgress makes DeletePrefix and Clear add the keys that they remove to removed, as they go.
func WithProgress(ctx context.Context, removed *atomic.Int64) context.Context {
	return context.WithValue(ctx, progressKey{}, removed)
}

// scan removes prefixes, or everything, in one pass over each master.
func (rw *redisWrite) scan(ctx context.Context, results []ledger.NameResult) {
	if len(results) == 0 {
		return
	}
	if rw.isMasterUnreachable {
		rw.fail(results, rw.err)
		return
	}
	var err error
	marks := rw.withMarks(func(newMark func(string) *transport.Op) {
		err = rw.redis.WithConns(ctx, rw.mode, func(conns []*transport.Conn) error {
			selected := selectionOf(rw.store.Keys, namesOf(results))
			unlink := func(sc *masterScan) error { return sc.unlink(ctx, selected) }
			return rw.scanMasters(ctx, rw.mode, conns, unlink, newMark)
		})
	})
	if rw.mode == bestEffort && transport.IsRedisError(err) && len(results) > 1 {
		for one := range slices.Chunk(results, 1) {
			rw.scan(ctx, one) // a prefix that Redis refuses must not take others with it
		}
		return
	}
	for _, m := range marks {
		err = cmp.Or(err, rw.ensureMark(m.op, m.marker.Home))
	}
	rw.note(err)
	for i := range results {
		results[i].Err = err
		results[i].Applied = err == nil
	}
}

// A masterScan keeps to one connection: its cursor means nothing to another server.
type masterScan struct {
	store *l2.Store
	conn  *transport.Conn
	// node is set on Cluster, by the first check.
	node clusterNode
	// mark is sent with the last check, and so to the server that was scanned. It is nil until then.
	mark *transport.Op
}

// scanMasters runs scan on each master, and fails if a key may have been missed.
func (w *Writer) scanMasters(ctx context.Context, mode transport.Mode, conns []*transport.Conn, scan func(*masterScan) error, newMark func(key string) *transport.Op) error {
	identity, _ := w.redis.Identity() // known since the channel was located
	scans := make([]*masterScan, len(conns))
	for i, conn := range conns {
		scans[i] = &masterScan{store: w.store, conn: conn}
	}
	each := func(step func(*masterScan) error) error {
		var group errgroup.Group
		for _, sc := range scans {
			group.Go(func() error { return step(sc) })
		}
		return group.Wait()
	}
	// A key that moves from a master not yet scanned to one that is done would be
	// missed, so the masters must hold the same slots, all of them, before and after.
	checkMasters := func() error {
		err := each(func(sc *masterScan) error { return sc.check(ctx, mode, identity.IsCluster) })
		if err == nil && identity.IsCluster {
			err = coverAllSlots(scans)
		}
		return err
	}

	// The caller's own attempt removes what it can. A replay that is bound to fail
	// does not, or it would wipe the prefix again and again.
	earlyErr := checkMasters()
	//guard:doomed-scan false -> TestReplayDoesNotWipeAPrefixWhileASlotMigrates/cluster
	if earlyErr != nil && mode != firstTry {
		return earlyErr
	}
	err := each(scan)
	if err != nil || earlyErr != nil {
		return cmp.Or(earlyErr, err)
	}
	for _, sc := range scans {
		sc.mark = newMark(sc.conn.SlotTag())
	}
	return checkMasters()
}

func (sc *masterScan) unlink(ctx context.Context, selected selection) error {
	removed, _ := ctx.Value(progressKey{}).(*atomic.Int64)
	for keys, err := range l2.Scan(ctx, sc.conn, selected.pattern) {
		keys = slices.DeleteFunc(keys, selected.spares)
		if err == nil {
			err = sc.store.Unlink(ctx, sc.conn, keys)
		}
		if err != nil {
			return err
		}
		if removed != nil {
			removed.Add(int64(len(keys)))
		}
	}
	return nil
}

// check makes sure that the server is a master, the same as before, and that its replicas have caught up.
func (sc *masterScan) check(ctx context.Context, mode transport.Mode, isCluster bool) error {
	// A server that has become a replica allows SCAN, but refuses this.
	//guard:scan-of-a-master replace arg 1 with "exists" -> TestScanOfAServerThatTakesNoWritesIsUnconfirmed
	question := transport.Command("del", sc.store.Keys.Unused(""))
	if isCluster {
		question = transport.Command("cluster", "nodes")
	}
	ops := []*transport.Op{question}
	if sc.store.Redis.WaitsForReplicas() {
		// A scan that found nothing has written nothing, and WAIT would not cover the deletions that came before it.
		ops = append(ops, sc.store.ProbeOp(sc.conn.SlotTag()))
	}
	required := len(ops)
	if sc.mark != nil {
		ops = append(ops, sc.mark)
	}
	sc.conn.Do(ctx, mode, ops...)
	err := transport.FirstError(ops[:required])
	if err != nil || !isCluster {
		return err
	}
	now, err := parseClusterNode(question.Text())
	//guard:scan-same-role false -> TestKeyThatMovesBehindTheScanIsNotMissed
	if err == nil && sc.node.flags != "" && !now.equals(sc.node) {
		return errSlotsMoved
	}
	sc.node = now
	return err
}

// A selection is the keys that some prefixes, or a Clear, cover.
type selection struct {
	pattern string
	// prefixes, if set, pick among the keys that match.
	prefixes []string
}

func selectionOf(keys format.Keys, names []format.Name) selection {
	if slices.Contains(names, format.Everything) {
		return selection{pattern: keys.ClearPattern()}
	}
	var prefixes []string
	shared := names[0].Text
	for _, name := range names {
		prefixes = append(prefixes, keys.Entry(name.Text))
		shared = format.SharedStart(shared, name.Text)
	}
	return selection{keys.PrefixPattern(shared), prefixes}
}

func (sel selection) spares(key string) bool {
	startsKey := func(prefix string) bool { return strings.HasPrefix(key, prefix) }
	return sel.prefixes != nil && !slices.ContainsFunc(sel.prefixes, startsKey)
}
