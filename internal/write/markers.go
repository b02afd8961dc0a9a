package write

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
)

const (
	// homesLife is how long it may take for a Cluster's new master to be checked, if the node writes nothing there.
	homesLife = 10 * time.Second
	// A marker whose slot is no master's home any more is still checked for so long, since Redis may go back to when it was.
	formerHomeLife = 24 * time.Hour
)

// markers are one node's: one in each master's home slot, and those in former ones. The channel must have been located.
type markers struct {
	store *l2.Store

	mu       sync.RWMutex
	byHome   map[string]*ledger.Marker
	byMaster map[string]*ledger.Marker
	// wasHome is when each slot was last found to be a home.
	wasHome   map[string]time.Time
	refreshed time.Time
}

// beside returns the marker on the master of key, or nil if key has no master.
func (ms *markers) beside(key string) *ledger.Marker {
	master, err := ms.store.Redis.Owner(key)
	if err != nil {
		return nil
	}
	if m := ms.on(master); m != nil {
		return m
	}
	ms.refresh()
	return ms.on(master)
}

func (ms *markers) on(master string) *ledger.Marker {
	ms.mu.RLock()
	m := ms.byMaster[master]
	ms.mu.RUnlock()
	if m == nil {
		return nil
	}
	owner, err := ms.store.Redis.Owner(m.Home)
	if err != nil || owner != master {
		return nil
	}
	return m
}

// all returns the markers that are to be checked.
func (ms *markers) all() []*ledger.Marker {
	ms.mu.RLock()
	isDue := len(ms.byMaster) == 0 || time.Since(ms.refreshed) > homesLife
	ms.mu.RUnlock()
	if isDue {
		ms.refresh()
	}
	ms.mu.RLock()
	defer ms.mu.RUnlock()
	return slices.Collect(maps.Values(ms.byHome))
}

func (ms *markers) homes() []string {
	ms.mu.RLock()
	defer ms.mu.RUnlock()
	return slices.Collect(maps.Keys(ms.byHome))
}

// refresh follows the masters. After a failover a slot has a new one, and its marker goes on counting.
func (ms *markers) refresh() {
	homes := ms.store.Markers.Homes()
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if ms.byHome == nil {
		ms.byHome = make(map[string]*ledger.Marker)
		ms.wasHome = make(map[string]time.Time)
	}
	ms.refreshed = time.Now()
	ms.byMaster = make(map[string]*ledger.Marker)
	for master, home := range homes {
		if ms.byHome[home] == nil {
			ms.byHome[home] = &ledger.Marker{Home: home, Holds: func(name format.Name) bool { return ms.mayShareMaster(home, name) }}
		}
		ms.byMaster[master] = ms.byHome[home]
		ms.wasHome[home] = ms.refreshed
	}
	for home, when := range ms.wasHome {
		if ms.refreshed.Sub(when) > formerHomeLife {
			delete(ms.byHome, home)
			delete(ms.wasHome, home)
		}
	}
}

func (ms *markers) mayShareMaster(home string, name format.Name) bool {
	ours, ourErr := ms.store.Redis.Owner(home)
	its, itsErr := ms.store.Redis.Owner(ms.store.Keys.Of(name))
	return name.Scans() || ourErr != nil || itsErr != nil || ours == its
}
