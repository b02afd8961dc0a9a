package main

import (
	"context"
	"fmt"
	"time"
)

// redisCost measures what one node asks of Redis for a write, and for doing nothing.
func redisCost(e *env) (*table, error) {
	nodes, err := e.keep(plainGorge)
	if err != nil {
		return nil, err
	}
	node := nodes[0]
	t := newTable("What one node asks of Redis", "", "Commands sent", "Commands inside scripts", "Round trips", "Redis CPU")
	keys := names("user", e.size(1_000))
	// Each Set finds no value, and each Delete finds one.
	writes := []timedWrite{
		{name: "One `Set`", prepare: node.remove, call: node.set, leaves: len(keys)},
		{name: "One `Delete`", prepare: node.set, call: node.remove, leaves: 0},
	}
	usages, err := interleave(e, len(writes), func(i, _ int) (used usage, err error) {
		err = writes[i].run(e, keys, func(calls func() error) (err error) {
			used, err = node.using(calls)
			return err
		})
		return used, err
	})
	if err != nil {
		return nil, err
	}
	each := func(total float64) string { return fmt.Sprintf("%.2f", total/float64(len(keys))) }
	for i, write := range writes {
		var sent, inScripts int
		err := write.run(e, keys, func(calls func() error) (err error) {
			sent, inScripts, err = e.commandsDuring(calls)
			return err
		})
		if err != nil {
			return nil, err
		}
		trips := seriesOf(usages[i], func(u usage) float64 { return float64(u.trips) })
		cpu := seriesOf(usages[i], func(u usage) float64 { return float64(u.redisCPU) })
		t.add(write.name, each(float64(sent)), each(float64(inScripts)), each(trips.median()), duration(cpu.median()/float64(len(keys))))
	}

	idle := time.Duration(e.size(10_000)) * time.Millisecond
	sent, inScripts, err := e.commandsDuring(func() error {
		time.Sleep(idle)
		return nil
	})
	perSecond := func(total int) string { return fmt.Sprintf("%.1f", float64(total)/idle.Seconds()) }
	t.add("One idle second", perSecond(sent), perSecond(inScripts), "", "")
	return t, err
}

type keyCall = func(ctx context.Context, key string) error

// A timedWrite is a call, and the call that puts its key in the state that it is to find.
type timedWrite struct {
	name          string
	prepare, call keyCall
	// leaves is the number of the keys that have a value afterwards.
	leaves int
}

// run prepares the keys, has measure run the calls, and checks what they left.
func (w timedWrite) run(e *env, keys []string, measure func(calls func() error) error) error {
	if err := callEach(e, w.prepare, keys); err != nil {
		return err
	}
	if err := measure(func() error { return callEach(e, w.call, keys) }); err != nil {
		return err
	}
	return expectStored(e, keys, w.leaves)
}

func callEach(e *env, call keyCall, keys []string) error {
	for _, key := range keys {
		if err := call(e.ctx, key); err != nil {
			return err
		}
	}
	return nil
}
