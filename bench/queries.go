package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/gorgecache/gorge"
)

// A database answers a query for any number of rows in 2 ms, and counts what it is asked.
type database struct {
	mu      sync.Mutex
	queries int
	asked   map[int]bool
}

func (d *database) query(_ context.Context, ids []int) (map[int]user, error) {
	d.mu.Lock()
	d.queries++
	for _, id := range ids {
		d.asked[id] = true
	}
	d.mu.Unlock()
	time.Sleep(2 * time.Millisecond)
	return usersOf(ids), nil
}

// counts returns the queries, and the different rows that they asked for, since the last reset.
func (d *database) counts() (queries, rows int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.queries, len(d.asked)
}

func (d *database) reset() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.queries, d.asked = 0, make(map[int]bool)
}

// A rowReader reads rows of a database by ID, through a node of its own.
type rowReader struct {
	db     *database
	loader *gorge.Loader[int, user]
	// read is Loader.Load, or else Fetch with a query for one row.
	read func(ctx context.Context, id int) (user, error)
}

func newRowReader(e *env, namespace string, usesLoader bool, life time.Duration) (*rowReader, error) {
	node := plainGorge
	node.options = []gorge.Option{gorge.WithNamespace(namespace), gorge.WithStaleWhileRevalidate(true)}
	nodes, err := e.keep(node)
	if err != nil {
		return nil, err
	}
	r, view := &rowReader{db: new(database)}, nodes[0].gorge
	r.db.reset()
	if r.loader, err = gorge.NewLoader(view, life, r.db.query); err != nil {
		return nil, err
	}
	r.read = r.loader.Load
	if !usesLoader {
		r.read = func(ctx context.Context, id int) (user, error) {
			return view.Fetch(ctx, strconv.Itoa(id), life, func(ctx context.Context) (user, error) {
				users, err := r.db.query(ctx, []int{id})
				return users[id], err
			})
		}
	}
	return r, nil
}

// readAll has so many callers share the n rows from first on, and start together.
func (r *rowReader) readAll(callers, first, n int) error {
	_, err := share(callers, n, func(ctx context.Context, from, to int) (err error) {
		for id := first + from; id < first+to && err == nil; id++ {
			u, errRead := r.read(ctx, id)
			err = checked(&u, errRead)
		}
		return err
	})
	return err
}

const (
	burstRows, busyRows = 100, 1_000
	// busyLife is the TTL of the busy rows, which are due for refresh in its second half.
	busyLife = 3 * time.Second
)

func queries(e *env) (*table, error) {
	var bursts, refreshes [2]float64
	for i, usesLoader := range []bool{false, true} {
		var errBurst, errRefresh error
		bursts[i], errBurst = queriesOfABurst(e, usesLoader)
		refreshes[i], errRefresh = queriesOfARefresh(e, usesLoader)
		if err := errors.Join(errBurst, errRefresh); err != nil {
			return nil, err
		}
	}
	t := newTable("Queries that reach the source", "", "`Fetch`", "`Loader`")
	addRow := func(name string, counts [2]float64, required, aim float64) {
		t.add(name, count(counts[0]), count(counts[1]))
		within := func(limit float64) target {
			return target{claim: fmt.Sprintf("At most %g", limit), measured: count(counts[1]), met: counts[1] <= limit}.of(name)
		}
		t.targets = append(t.targets, within(required), within(aim).asAim())
	}
	addRow(count(burstRows)+" reads of different missing keys at once", bursts, 5, 1)
	addRow(count(busyRows)+" busy keys due for refresh together", refreshes, 20, 2)
	return t, nil
}

// queriesOfABurst returns the median of several bursts.
func queriesOfABurst(e *env, usesLoader bool) (float64, error) {
	r, err := newRowReader(e, fmt.Sprint("burst-", usesLoader), usesLoader, ttl)
	if err != nil {
		return 0, err
	}
	var counts series
	for burst := range e.rounds {
		r.db.reset()
		if err := r.readAll(burstRows, burst*burstRows, burstRows); err != nil {
			return 0, err
		}
		queries, rows := r.db.counts()
		if rows != burstRows {
			return 0, fmt.Errorf("wrong path: %d of %d rows were loaded", rows, burstRows)
		}
		counts = append(counts, float64(queries))
	}
	return counts.median(), nil
}

// queriesOfARefresh loads rows together, waits until they are due, and reads them again and again until all are reloaded.
func queriesOfARefresh(e *env, usesLoader bool) (float64, error) {
	r, err := newRowReader(e, fmt.Sprint("refresh-", usesLoader), usesLoader, busyLife)
	if err != nil {
		return 0, err
	}
	ids := make([]int, e.size(busyRows))
	for i := range ids {
		ids[i] = i
	}
	began := time.Now()
	if _, err := r.loader.LoadMany(e.ctx, ids); err != nil {
		return 0, err
	}
	r.db.reset()
	time.Sleep(busyLife / 2)
	errWait := await("every row is reloaded", func() bool {
		err = r.readAll(8, 0, len(ids))
		_, rows := r.db.counts()
		return err != nil || rows == len(ids)
	})
	if usesLoader && !e.quick && time.Since(began) > busyLife {
		return 0, errors.New("wrong path: rows expired before they were refreshed")
	}
	queries, _ := r.db.counts()
	return float64(queries), errors.Join(err, errWait)
}
