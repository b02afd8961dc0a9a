package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge"
)

// A fleet is nodes in one process, each with a client of its own.
type fleet []*replica

func fleetGrowth(e *env) (*table, error) {
	t := newTable("Growth with the number of nodes", "Nodes", "Delete reaches all, p50", "p99", "Loads per key", "Idle Redis, share of a core", "Idle commands a second")
	sizes := []int{0, 2, 20, 200}
	if e.quick {
		sizes = []int{0, 2, 5}
	}
	var f fleet
	worst := 0.0
	for _, size := range sizes {
		more, err := e.keep(slices.Repeat([]entrant{plainGorge}, size-len(f))...)
		if err != nil {
			return nil, err
		}
		f = append(f, more...)
		cpu, commands, err := idleCost(e)
		if err != nil {
			return nil, err
		}
		row := []string{count(size), "", "", "", percent(cpu), count(commands)}
		if size > 0 {
			delays, loads, err := f.exercise(e, names(fmt.Sprint("user", size), e.size(200)))
			if err != nil {
				return nil, err
			}
			row[1], row[2], row[3] = duration(delays.median()), duration(delays.quantile(0.99)), fmt.Sprintf("%.2f", loads)
			worst = max(worst, loads)
		}
		t.add(row...)
	}
	t.targets = []target{{claim: "One load per key", measured: fmt.Sprintf("%.2f", worst), met: worst == 1}}
	return t, nil
}

// idleCost returns the CPU seconds that Redis uses, and the commands that it runs, in a second without traffic.
func idleCost(e *env) (cpu, commands float64, err error) {
	sample := func() (cpu, commands float64, err error) {
		cpu, errCPU := e.info("used_cpu_sys", "used_cpu_user")
		commands, err = e.info("total_commands_processed")
		return cpu, commands, errors.Join(err, errCPU)
	}
	cpuBefore, commandsBefore, errBefore := sample()
	began := time.Now()
	time.Sleep(time.Duration(e.size(3_000)) * time.Millisecond)
	cpu, commands, err = sample()
	const ownCommands = 3
	seconds := time.Since(began).Seconds()
	return (cpu - cpuBefore) / seconds, (commands - commandsBefore - ownCommands) / seconds, errors.Join(err, errBefore)
}

// exercise has all nodes miss each key together, and then deletes it.
func (f fleet) exercise(e *env, keys []string) (delays series, loadsPerKey float64, err error) {
	var loads atomic.Int64
	slowLoad := func(context.Context) (user, error) {
		loads.Add(1)
		time.Sleep(2 * time.Millisecond)
		return newUser(0), nil
	}
	for _, key := range keys {
		if _, err := share(len(f), len(f), func(ctx context.Context, i, _ int) error {
			u, err := f[i].gorge.Fetch(ctx, key, ttl, slowLoad)
			return checked(&u, err)
		}); err != nil {
			return nil, 0, err
		}
		delay, err := f.delete(e.ctx, key)
		if err != nil {
			return nil, 0, err
		}
		delays = append(delays, float64(delay))
	}
	return delays, float64(loads.Load()) / float64(len(keys)), nil
}

// delete returns the time until every other node has received the message.
func (f fleet) delete(ctx context.Context, key string) (time.Duration, error) {
	others := f[1:]
	received := make([]uint64, len(others))
	for i, r := range others {
		received[i] = r.gorge.Stats().InvalidationsReceived
	}
	began := time.Now()
	if err := f[0].remove(ctx, key); err != nil {
		return 0, err
	}
	for i, r := range others {
		for ; r.gorge.Stats().InvalidationsReceived == received[i]; runtime.Gosched() {
			if time.Since(began) > patience {
				return 0, errors.New("a node never received the delete")
			}
		}
	}
	took, last := time.Since(began), others[len(others)-1].gorge
	if err := last.Sync(ctx); err != nil {
		return 0, err
	}
	if _, err := last.Get(ctx, key); !errors.Is(err, gorge.ErrMiss) {
		return 0, errors.Join(errors.New("wrong path: a node did not miss the deleted key"), err)
	}
	return took, nil
}
