package stats

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

const (
	// maxViews bounds the names that are counted apart, since each becomes a label.
	maxViews = 100
	// OtherViews is the name under which the rest are counted together.
	OtherViews = "(other)"
)

// A View has the counts of the views that share a name.
type View struct {
	L1Hits Striped
	Name   string

	L2Hits, Misses, StaleServes  atomic.Uint64
	Loads, LoadErrors            atomic.Uint64
	AuditChecks, AuditMismatches atomic.Uint64
	// LoadTime is in nanoseconds.
	LoadTime atomic.Int64
}

// Views holds a node's View for each name. Its zero value has none.
type Views struct {
	mu     sync.Mutex
	byName map[string]*View
}

// Named returns the View that counts for name.
func (v *Views) Named(name string) *View {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.byName == nil {
		v.byName = make(map[string]*View)
	}
	if v.byName[name] == nil && len(v.byName) >= maxViews {
		name = OtherViews
	}
	if v.byName[name] == nil {
		v.byName[name] = &View{Name: name}
	}
	return v.byName[name]
}

// All returns the Views in the order of their names.
func (v *Views) All() []*View {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.SortedFunc(maps.Values(v.byName), func(a, b *View) int { return strings.Compare(a.Name, b.Name) })
}
