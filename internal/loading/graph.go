package loading

import "sync"

// A Graph knows which of a node's loaders wait for which keys, and so finds the waits that would never end.
// A load enters it only while its loader reads the cache. Its zero value is empty.
type Graph struct {
	mu sync.Mutex
	// loading and wanting list the waits by the keys of their load, and by the keys that they wait for.
	loading index[*Load]
	wanting index[*wait]
	waits   map[*Load]map[*wait]struct{}
	// queued lists, by key, the loads that wait for a Limiter's permit.
	queued index[*queuedLoad]
}

// A wait is one read that a loader is making.
type wait struct {
	load *Load
	keys []string
}

// Wait notes that the loader of inner, or the nearest around it on this node, waits for keys until done is called.
// It returns as circular the keys whose load is in turn waiting for that loader. The read must load
// those itself, and is then waiting for that load instead.
func (g *Graph) Wait(inner *Load, keys []string) (circular map[string]bool, done func()) {
	w := &wait{load: g.nearest(inner)}
	if w.load == nil {
		return nil, func() {}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.add(w)
	circular = make(map[string]bool)
	for _, key := range keys {
		if g.leadsTo(key, w.load, make(map[*Load]bool)) {
			circular[key] = true
		}
	}
	//guard:circle-through-own-load replace with func() (rest []string) { for i := range keys { if !circular[keys[i]] { rest = append(rest, keys[i]) } }; return rest }() -> TestABatchMayFetchItsOwnKeysAtAnyDepth
	w.keys = keys
	g.wanting.add(w.keys, w)
	if len(g.queued) > 0 {
		g.admitQueued(w.keys, make(map[*Load]bool))
	}
	return circular, func() { g.remove(w) }
}

func (g *Graph) nearest(inner *Load) *Load {
	for load := range inner.AndOuter() {
		if load.Graph == g {
			return load
		}
	}
	return nil
}

func (g *Graph) add(w *wait) {
	if g.waits == nil {
		g.waits = make(map[*Load]map[*wait]struct{})
	}
	if g.waits[w.load] == nil {
		g.waits[w.load] = make(map[*wait]struct{})
		g.loading.add(w.load.Keys, w.load)
	}
	g.waits[w.load][w] = struct{}{}
}

func (g *Graph) remove(w *wait) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.wanting.remove(w.keys, w)
	delete(g.waits[w.load], w)
	if len(g.waits[w.load]) == 0 {
		delete(g.waits, w.load)
		g.loading.remove(w.load.Keys, w.load)
	}
}

// leadsTo reports whether key is target's, or that of a load that waits for target, however indirectly.
func (g *Graph) leadsTo(key string, target *Load, visited map[*Load]bool) bool {
	for load := range g.loading[key] {
		if load == target {
			return true
		}
		for _, next := range g.wantedBy(load, visited) {
			//guard:circle-on-one-node false -> TestLoadersThatFetchEachOtherFinish/one
			if g.leadsTo(next, target, visited) {
				return true
			}
		}
	}
	return false
}

// wantedBy returns the keys that load waits for, the first time that it is visited.
func (g *Graph) wantedBy(load *Load, visited map[*Load]bool) (keys []string) {
	if visited[load] {
		return nil
	}
	visited[load] = true
	for w := range g.waits[load] {
		keys = append(keys, w.keys...)
	}
	return keys
}

// An index is a set for each key. Its zero value is empty.
type index[V comparable] map[string]map[V]struct{}

func (x *index[V]) add(keys []string, v V) {
	if *x == nil {
		*x = make(index[V])
	}
	for _, key := range keys {
		if (*x)[key] == nil {
			(*x)[key] = make(map[V]struct{})
		}
		(*x)[key][v] = struct{}{}
	}
}

func (x *index[V]) remove(keys []string, v V) {
	for _, key := range keys {
		delete((*x)[key], v)
		if len((*x)[key]) == 0 {
			delete(*x, key)
		}
	}
}
