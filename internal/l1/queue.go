package l1

// A queue says where an entry waits, and so who decides whether it stays.
type queue uint8

const (
	// loaded and written entries are new, and wait in a queue. A written one exists nowhere else.
	loaded queue = iota
	written
	// offered entries have left their queue for Ristretto.
	offered
)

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
