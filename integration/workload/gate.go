package workload

import "sync"

// A gate keeps writers out while it has a bolt. Its zero value is open.
// It is no RWMutex, since a fake clock stops while anyone waits for one.
type gate struct {
	mu     sync.Mutex
	bolts  int
	inside sync.WaitGroup
}

// pass runs write, unless the gate is bolted.
func (g *gate) pass(write func()) {
	if g.enter() {
		defer g.inside.Done()
		write()
	}
}

func (g *gate) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.bolts == 0 {
		g.inside.Add(1)
	}
	return g.bolts == 0
}

func (g *gate) addBolts(n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.bolts += n
}

// StopWriters returns once no write of the traffic is under way. None starts until resume is called. Stops may overlap.
func (r *Run) StopWriters() (resume func()) {
	r.writers.addBolts(1)
	r.writers.inside.Wait()
	return func() { r.writers.addBolts(-1) }
}
