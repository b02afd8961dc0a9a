package l2

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

const scanCount = 1_000

var errSlotsMoved = errors.New("slots were migrating, or changed masters, during the scan")

type progressKey struct{}

// WithProgress makes DeletePrefix and Clear add the keys that they remove to removed, as they go.
func WithProgress(ctx context.Context, removed *atomic.Int64) context.Context {
	return context.WithValue(ctx, progressKey{}, removed)
}

// A scan keeps to one connection: its cursor means nothing to another server.
type scan struct {
	*Store
	conn *transport.Conn
	// role is the server's line in CLUSTER NODES: its flags, epoch and slots.
	role []string
	// mark is sent with the last check. It is nil until then.
	mark *transport.Op
}

// A selection is the keys that some prefixes, or a Clear, cover.
type selection struct {
	pattern string
	// prefixes, if set, pick among the keys that match.
	prefixes []string
}

func (s *Store) selectionOf(names []format.Name) selection {
	if slices.Contains(names, format.Everything) {
		return selection{pattern: s.names.clearPattern()}
	}
	var prefixes []string
	shared := names[0].Text
	for _, name := range names {
		prefixes = append(prefixes, s.names.entries+name.Text)
		shared = sharedStart(shared, name.Text)
	}
	return selection{s.names.prefixPattern(shared), prefixes}
}

func (sel selection) spares(key string) bool {
	startsKey := func(prefix string) bool { return strings.HasPrefix(key, prefix) }
	return sel.prefixes != nil && !slices.ContainsFunc(sel.prefixes, startsKey)
}

// Unlink removes what names cover, in one scan of every master. It then sends each the Op that newMark
// gives for one of its keys, if any. That goes on the scan's own connection, and so to the server that was scanned.
func (s *Store) Unlink(ctx context.Context, mode transport.Mode, names []format.Name, newMark func(key string) *transport.Op) error {
	selected := s.selectionOf(names)
	id, err := s.redis.Identify(ctx, mode)
	if err != nil {
		return err
	}
	masters, err := s.redis.ConnectAll(ctx, mode)
	if err != nil {
		return err
	}
	scans := make([]*scan, len(masters))
	for i, master := range masters {
		scans[i] = &scan{Store: s, conn: master}
		defer master.Close()
	}
	each := func(step func(*scan) error) error {
		var group errgroup.Group
		for _, sc := range scans {
			group.Go(func() error { return step(sc) })
		}
		return group.Wait()
	}
	// A key that moves from a master not yet scanned to one that is done would be
	// missed, so the masters must hold the same slots, all of them, before and after.
	confirm := func() error {
		err := each(func(sc *scan) error { return sc.confirm(ctx, id.Sharded, mode&transport.Durable != 0) })
		if err == nil && id.Sharded {
			err = coverAllSlots(scans)
		}
		return err
	}
	// The caller's own attempt removes what it can. A replay that is bound to fail
	// does not, or it would wipe the prefix again and again.
	early := confirm()
	//guard:doomed-scan false -> TestReplayDoesNotWipeAPrefixWhileASlotMigrates/cluster
	if early != nil && mode&transport.Urgent != 0 {
		return early
	}
	err = each(func(sc *scan) error { return sc.unlink(ctx, selected) })
	if err != nil || early != nil {
		return cmp.Or(early, err)
	}
	for _, sc := range scans {
		sc.mark = newMark(transport.SlotTag(sc.conn.Slot()))
	}
	return confirm()
}

func (sc *scan) unlink(ctx context.Context, selected selection) error {
	removed, _ := ctx.Value(progressKey{}).(*atomic.Int64)
	for cursor := uint64(0); ; {
		page := redis.NewScanCmd(ctx, nil, "scan", cursor, "match", selected.pattern, "count", scanCount)
		err := sc.conn.Do(ctx, page)
		if err != nil {
			return err
		}
		var keys []string
		keys, cursor = page.Val()
		keys = slices.DeleteFunc(keys, selected.spares)
		err = sc.conn.Do(ctx, sc.unlinks(ctx, keys)...)
		if err != nil {
			return err
		}
		if removed != nil {
			removed.Add(int64(len(keys)))
		}
		if cursor == 0 {
			return nil
		}
	}
}

// confirm checks that the server is a master, the same as before, and that its replicas have caught up.
func (sc *scan) confirm(ctx context.Context, sharded, durable bool) (err error) {
	if sharded {
		err = sc.checkRole(ctx)
	} else {
		// A server that has become a replica allows SCAN, but refuses this.
		//guard:scan-of-a-master replace arg 2 of arg 3 with "exists" -> TestScanOfAServerThatTakesNoWritesIsUnconfirmed
		err = sc.conn.DoThen(ctx, sc.mark, redis.NewCmd(ctx, "del", sc.names.guards))
	}
	if err != nil || !durable {
		return err
	}
	wait := sc.redis.Wait(ctx)
	if wait == nil {
		return nil
	}
	// A scan that found nothing has written nothing, and WAIT would not cover the deletions that came before it.
	//guard:scan-writes-before-wait false arg 5 -> TestWriteThatFindsNothingStillWritesBeforeItWaits/cluster
	write := dropScript.Command(ctx, sc.names.guards+transport.SlotTag(sc.conn.Slot()), "", "", true)
	err = sc.conn.Do(ctx, write, wait)
	if err != nil {
		return err
	}
	return sc.redis.Replicated(wait)
}

func (sc *scan) unlinks(ctx context.Context, keys []string) (cmds []redis.Cmder) {
	perCommand := scanCount
	if sc.redis.Clustered() {
		perCommand = 1
	}
	for chunk := range slices.Chunk(keys, perCommand) {
		args := []any{"unlink"}
		for _, key := range chunk {
			args = append(args, key)
		}
		cmds = append(cmds, redis.NewCmd(ctx, args...))
	}
	return cmds
}

// checkRole notes the server's role, and fails if it differs from the one noted before.
func (sc *scan) checkRole(ctx context.Context) error {
	nodes := redis.NewStringCmd(ctx, "cluster", "nodes")
	err := sc.conn.DoThen(ctx, sc.mark, nodes)
	if err != nil {
		return err
	}
	for line := range strings.Lines(nodes.Val()) {
		// id, address, flags, master, ping, pong, epoch, link, slots...
		fields := strings.Fields(line)
		if len(fields) < 8 || !strings.Contains(fields[2], "myself") {
			continue
		}
		role := append([]string{fields[2], fields[6]}, fields[8:]...)
		//guard:scan-same-role false -> TestKeyThatMovesBehindTheScanIsNotMissed
		if sc.role != nil && !slices.Equal(role, sc.role) {
			return errSlotsMoved
		}
		sc.role = role
		return nil
	}
	return errors.New("CLUSTER NODES does not list the server itself")
}

func coverAllSlots(scans []*scan) error {
	var covered [transport.Slots]bool
	for _, sc := range scans {
		for _, span := range sc.role[2:] {
			from, to, isRange := strings.Cut(span, "-")
			if !isRange {
				to = from
			}
			first, err1 := strconv.ParseUint(from, 10, 14)
			last, err2 := strconv.ParseUint(to, 10, 14)
			if err1 != nil || err2 != nil {
				//guard:scan-no-migration skip -> TestKeyThatMovesBehindTheScanIsNotMissed
				return errSlotsMoved // a migration shows as "[slot->-id]"
			}
			for slot := first; slot <= last; slot++ {
				covered[slot] = true
			}
		}
	}
	slot := slices.Index(covered[:], false)
	if slot >= 0 {
		return fmt.Errorf("no master that was scanned holds slot %d", slot)
	}
	return nil
}
