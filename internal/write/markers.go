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

// A markerTable holds one node's markers: one in each master's home slot, and those in former ones. The channel must have been located.
type markerTable struct {
	store *l2.Store

	mu       sync.RWMutex
	byHome   map[string]*ledger.MarkerState
	byMaster map[string]*ledger.MarkerState
	// wasHome is when each slot was last found to be a home.
	wasHome   map[string]time.Time
	refreshed time.Time
}

// beside returns the marker on the master of key, or nil if key has no master.
func (mt *markerTable) beside(key string) *ledger.MarkerState {
	master, err := mt.store.Redis.Owner(key)
	if err != nil {
		return nil
	}
	if m := mt.on(master); m != nil {
		return m
	}
	mt.refresh()
	return mt.on(master)
}

func (mt *markerTable) on(master string) *ledger.MarkerState {
	mt.mu.RLock()
	m := mt.byMaster[master]
	mt.mu.RUnlock()
	if m == nil {
		return nil
	}
	owner, err := mt.store.Redis.Owner(m.Home)
	if err != nil || owner != master {
		return nil
	}
	return m
}

// all returns the markers that are to be checked.
func (mt *markerTable) all() []*ledger.MarkerState {
	mt.mu.RLock()
	isDue := len(mt.byMaster) == 0 || time.Since(mt.refreshed) > homesLife
	mt.mu.RUnlock()
	if isDue {
		mt.refresh()
	}
	mt.mu.RLock()
	defer mt.mu.RUnlock()
	return slices.Collect(maps.Values(mt.byHome))
}

func (mt *markerTable) homes() []string {
	mt.mu.RLock()
	defer mt.mu.RUnlock()
	return slices.Collect(maps.Keys(mt.byHome))
}

// refresh follows the masters. After a failover a slot has a new one, and its marker goes on counting.
func (mt *markerTable) refresh() {
	homes := mt.store.Markers.Homes()
	mt.mu.Lock()
	defer mt.mu.Unlock()
	if mt.byHome == nil {
		mt.byHome = make(map[string]*ledger.MarkerState)
		mt.wasHome = make(map[string]time.Time)
	}
	mt.refreshed = time.Now()
	mt.byMaster = make(map[string]*ledger.MarkerState)
	for master, home := range homes {
		if mt.byHome[home] == nil {
			mt.byHome[home] = &ledger.MarkerState{Home: home, Holds: func(name format.Name) bool { return mt.mayShareMaster(home, name) }}
		}
		mt.byMaster[master] = mt.byHome[home]
		mt.wasHome[home] = mt.refreshed
	}
	for home, when := range mt.wasHome {
		if mt.refreshed.Sub(when) > formerHomeLife {
			delete(mt.byHome, home)
			delete(mt.wasHome, home)
		}
	}
}

func (mt *markerTable) mayShareMaster(home string, name format.Name) bool {
	ours, ourErr := mt.store.Redis.Owner(home)
	its, itsErr := mt.store.Redis.Owner(mt.store.Keys.Of(name))
	return name.NeedsScan() || ourErr != nil || itsErr != nil || ours == its
}
