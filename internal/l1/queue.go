package l1

// A segment says where an entry is, and so who decides whether it stays.
type segment uint8

const (
	// loaded and written entries are new. A written one exists nowhere else.
	loaded segment = iota
	written
	// protected entries have shown that they are wanted.
	protected
	// offered and demoted entries are on probation, in Ristretto. The former were new before, and the latter protected.
	offered
	demoted
	// dropped entries are about to leave the index.
	dropped
)

func (s segment) isQueue() bool     { return s < offered }
func (s segment) isProbation() bool { return s == offered || s == demoted }

// links are an entry's neighbours in its queue.
type links struct{ older, newer *Entry }

// A fifo holds the entries of one queue in the order of their arrival, and knows what they cost together.
type fifo struct {
	oldest, newest *Entry
	cost           int64
}

func (q *fifo) push(e *Entry, cost int64) {
	e.links = links{older: q.newest}
	if q.newest == nil {
		q.oldest = e
	} else {
		q.newest.links.newer = e
	}
	q.newest = e
	q.cost += cost
}

func (q *fifo) remove(e *Entry, cost int64) {
	older, newer := e.links.older, e.links.newer
	if older == nil {
		q.oldest = newer
	} else {
		older.links.newer = newer
	}
	if newer == nil {
		q.newest = older
	} else {
		newer.links.older = older
	}
	e.links = links{}
	q.cost -= cost
}
