package write

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

// probes say which masters could not confirm a write now. They remove nothing.
type probes struct {
	store    *l2.Store
	byMaster map[string]*transport.Op
	// err is set if any has failed, or a name has no master.
	err error
}

// probeMasters tries the masters that names need. The probe of the channel is enough for a Redis that has only one.
func (w *Writer) probeMasters(ctx context.Context, names []format.Name) *probes {
	p := &probes{store: w.store, byMaster: make(map[string]*transport.Op)}
	if !p.store.Redis.IsSharded() {
		return p
	}
	if slices.ContainsFunc(names, format.Name.NeedsScan) {
		for _, home := range p.store.Markers.Homes() {
			p.add(home)
		}
	}
	for _, name := range names {
		if !name.NeedsScan() {
			p.add(p.store.Keys.Of(name))
		}
	}
	ops := slices.Collect(maps.Values(p.byMaster))
	p.store.Redis.Do(ctx, replaying, ops...)
	p.err = cmp.Or(p.err, transport.FirstError(ops))
	return p
}

func (p *probes) add(key string) {
	master, err := p.store.Redis.Owner(key)
	p.err = cmp.Or(p.err, err)
	if err == nil && p.byMaster[master] == nil {
		p.byMaster[master] = p.store.ProbeOp(format.SlotTag(format.Slot(key)))
	}
}

func (p *probes) blocks(name format.Name) bool {
	if p.err == nil || name.NeedsScan() {
		return p.err != nil
	}
	master, err := p.store.Redis.Owner(p.store.Keys.Of(name))
	probe := p.byMaster[master]
	return err != nil || probe == nil || probe.Err != nil
}
