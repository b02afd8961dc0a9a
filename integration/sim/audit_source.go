//go:build !second

package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

const (
	// absent is the version of a row that the source lacks.
	absent = 0
	// rowTTL outlasts a seed, so that expiry mends nothing.
	rowTTL      = time.Hour
	slowestLoad = 100 * time.Millisecond
)

// A row is what the audited views hold. ReadAt differs at every load, which must neither raise an alarm nor hide a stale Version.
type row struct {
	Version int
	ReadAt  int64
}

// A shelf is a few rows of the source. Each has views of its own, since a node counts its mismatches by view, and never names a key.
type shelf struct {
	world  *world
	number int
	prefix string

	mu sync.Mutex
	// rows has the version of each, by its ID.
	rows   []int
	newest int

	// The rest is about the present round.
	began ledger.Moment
	// earlierMismatches were counted before it.
	earlierMismatches uint64
	// isExcused is set if some change had no invalidation that was acknowledged in time.
	isExcused              atomic.Bool
	changes, outdatedReads atomic.Int64
}

func newShelf(w *world, number, rows int) *shelf {
	return &shelf{world: w, number: number, prefix: fmt.Sprintf("stock:%d:", number), rows: slices.Repeat([]int{1}, rows), newest: 1}
}

func (s *shelf) key(id int) string   { return s.prefix + strconv.Itoa(id) }
func (s *shelf) tag() string         { return "all of " + s.prefix }
func (s *shelf) tagOf(id int) string { return "row " + s.key(id) }

func (s *shelf) beginRound(mismatches uint64) {
	s.began = s.world.Now()
	s.earlierMismatches = mismatches
	s.isExcused.Store(false)
	s.changes.Store(0)
	s.outdatedReads.Store(0)
}

func (s *shelf) versions() []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.rows)
}

// change gives a row a new version, or removes it, and returns when that was.
func (s *shelf) change(d workload.Dice, id int) ledger.Moment {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rows[id] != absent && d.Percent(25) {
		s.rows[id] = absent
	} else {
		s.newest++
		s.rows[id] = s.newest
	}
	s.changes.Add(1)
	s.world.note("the source changes %s to %s", s.key(id), versionName(s.rows[id]))
	return s.world.Now()
}

func versionName(version int) string {
	if version == absent {
		return `"not found"`
	}
	return fmt.Sprint("version ", version)
}

// A shelfView is how one node reads a shelf.
type shelfView struct {
	*gorge.Cache[row]
	loader *gorge.Loader[int, row]
	shelf  *shelf
	node   *workload.Node
}

func (s *shelf) viewOn(n *workload.Node) *shelfView {
	v := &shelfView{shelf: s, node: n}
	var err error
	v.Cache, err = gorge.For[row](n.GorgeNode(),
		gorge.WithKeyPrefix(s.prefix), gorge.WithAudit(1), gorge.WithL1TTL(rowTTL), gorge.WithNegativeCacheTTL(rowTTL))
	if err == nil {
		v.loader, err = gorge.NewLoader(v.Cache, rowTTL, v.load)
	}
	if err != nil {
		panic(fmt.Errorf("opening %s on node %d: %w", s.prefix, n.ID, err))
	}
	return v
}

// load is the Loader's function. It gives each row its tags, whether it is there or not.
func (v *shelfView) load(ctx context.Context, ids []int) (map[int]row, error) {
	for _, id := range ids {
		gorge.AddTagsFor(ctx, strconv.Itoa(id), v.shelf.tag(), v.shelf.tagOf(id))
	}
	return v.query(ids), nil
}

// query is slow only during faults. The source may then change both before and after it is read.
func (v *shelfView) query(ids []int) map[int]row {
	v.dawdle()
	defer v.dawdle()
	versions, found := v.shelf.versions(), map[int]row{}
	for _, id := range ids {
		if versions[id] != absent {
			found[id] = row{Version: versions[id], ReadAt: time.Now().UnixNano()}
		}
	}
	return found
}

func (v *shelfView) dawdle() {
	if w := v.shelf.world; w.Tally.Faulty.Load() {
		share := fraction(w.network.chance.about(fmt.Sprint("load", v.node.ID, v.shelf.prefix)))
		time.Sleep(time.Duration(share * share * share * float64(slowestLoad/2)))
	}
}

// A readMethod reads some of ids, and returns the version of each that it has read. It returns none beside an error.
type readMethod func(v *shelfView, ids []int) (map[int]int, error)

var readMethods = []readMethod{(*shelfView).fetchOne, (*shelfView).loadOne, (*shelfView).fetchMany, (*shelfView).loadMany}

func (v *shelfView) fetchOne(ids []int) (map[int]int, error) {
	id := ids[0]
	got, err := v.Fetch(context.Background(), strconv.Itoa(id), rowTTL, func(context.Context) (row, error) {
		if found, ok := v.query([]int{id})[id]; ok {
			return found, nil
		}
		return row{}, gorge.ErrNotFound
	}, v.shelf.tag(), v.shelf.tagOf(id))
	return versionOf(id, got, err)
}

func (v *shelfView) loadOne(ids []int) (map[int]int, error) {
	got, err := v.loader.Load(context.Background(), ids[0])
	return versionOf(ids[0], got, err)
}

func versionOf(id int, got row, err error) (map[int]int, error) {
	if err != nil && !errors.Is(err, gorge.ErrNotFound) {
		return nil, err
	}
	return map[int]int{id: got.Version}, nil
}

func (v *shelfView) fetchMany(ids []int) (map[int]int, error) {
	var keys []string
	idOf := map[string]int{}
	for _, id := range ids {
		keys = append(keys, strconv.Itoa(id))
		idOf[strconv.Itoa(id)] = id
	}
	got, err := v.FetchMany(context.Background(), keys, rowTTL, func(ctx context.Context, missing []string) (map[string]row, error) {
		var wanted []int
		for _, key := range missing {
			wanted = append(wanted, idOf[key])
			gorge.AddTagsFor(ctx, key, v.shelf.tagOf(idOf[key]))
		}
		byKey := map[string]row{}
		for id, found := range v.query(wanted) {
			byKey[strconv.Itoa(id)] = found
		}
		return byKey, nil
	}, v.shelf.tag())
	return versionsOf(ids, func(id int) row { return got[strconv.Itoa(id)] }, err)
}

func (v *shelfView) loadMany(ids []int) (map[int]int, error) {
	got, err := v.loader.LoadMany(context.Background(), ids)
	return versionsOf(ids, func(id int) row { return got[id] }, err)
}

func versionsOf(ids []int, rowOf func(id int) row, err error) (map[int]int, error) {
	if err != nil {
		return nil, err
	}
	versions := map[int]int{}
	for _, id := range ids {
		versions[id] = rowOf(id).Version
	}
	return versions, nil
}

// mismatches returns what the node has counted for the shelf. A view is named after its prefix.
func (v *shelfView) mismatches() uint64 {
	all := v.ViewStats()
	return all[slices.IndexFunc(all, func(s gorge.ViewStats) bool { return s.Name == v.shelf.prefix })].AuditMismatches
}
