package transport

import "context"

// A topology knows which master holds which key. There are two: [single] and [cluster].
type topology interface {
	// route returns the master of key, without using the network.
	route(key string) (*master, error)
	// split sorts ops by their masters, and fails those that have none.
	split(ctx context.Context, mode Mode, ops []*Op) []batch
	// owners returns each master that owns slots, with one of them.
	owners() map[*master]int
	// used returns the masters that have been used, and retire forgets those of them that own no slot any more.
	used() []*master
	retire() (names []string)

	// awaitMap fails if the masters are not known yet.
	awaitMap(ctx context.Context, mode Mode) error
	// reloadMap asks again who the masters are. refreshMap also waits a little for the answer.
	reloadMap()
	refreshMap(ctx context.Context)
	// isRerouted reports whether a reply says that the map is out of date.
	isRerouted(reply error) bool
}

// single is the topology of a plain client: one server, or whichever one Sentinel names.
type single struct{ master *master }

func (s single) route(string) (*master, error) { return s.master, nil }
func (s single) owners() map[*master]int       { return map[*master]int{s.master: 0} }
func (s single) used() []*master               { return []*master{s.master} }

func (s single) split(_ context.Context, mode Mode, ops []*Op) []batch {
	return []batch{{lane: s.master.laneFor(mode), ops: ops}}
}

func (single) retire() []string                     { return nil }
func (single) awaitMap(context.Context, Mode) error { return nil }
func (single) reloadMap()                           {}
func (single) refreshMap(context.Context)           {}
func (single) isRerouted(error) bool                { return false }
