package activity

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

const (
	// A WriteLog has two generations of so many names. When the newer is full, the older is dropped.
	namesPerGeneration = 25_000
	// WritesPerName are kept, so that a name which is written all the time pushes no other out.
	WritesPerName = 4
)

// A Cause says why a node applied a change.
type Cause uint8

// The zero Cause marks an empty place.
const (
	// OwnWrite is one that the program made on this node, confirmed or not.
	OwnWrite Cause = iota + 1
	// PeerWrite came in a message.
	PeerWrite
	// Replay is a queued write of this node that has reached Redis.
	Replay
	// Repair is a write that Redis had lost, and this node applies again. A PeerRepair is another node's.
	Repair
	PeerRepair
	// MessageGap and Distrust are no writes: the node dropped its L1, since it may have missed one, or since Redis lacks many.
	MessageGap
	Distrust
)

// An Origin says where a change came from.
type Origin struct {
	Cause Cause
	// Peer is set for a PeerWrite and a PeerRepair.
	Peer format.NodeID
}

// OriginOf returns that of another node's message.
func OriginOf(m invalidation.Message) Origin {
	sender, role := format.ParseOrigin(m.Origin)
	if role == format.Repair {
		return Origin{PeerRepair, sender}
	}
	return Origin{PeerWrite, sender}
}

// A Write is one name in a change that the node has applied.
type Write struct {
	format.Name
	Origin
	At time.Time
}

type loggedWrite struct {
	Origin
	// at runs from the start of the log.
	at time.Duration
}

// A generation has the latest writes of each name, the newest first, by the name's hash. It holds no name, since those may be secrets.
type generation struct {
	began  time.Time
	writes map[uint64][WritesPerName]loggedWrite
}

func newGeneration(began time.Time) generation {
	return generation{began, make(map[uint64][WritesPerName]loggedWrite)}
}

// A WriteLog remembers the latest writes of the names that were written last. It is safe for concurrent use.
//
// The ledger cannot stand in for it. That leaves out Adds and the writes of older releases or of a node
// without Redis, and finding one name in it would hold up the node's writes.
type WriteLog struct {
	seed  maphash.Seed
	began time.Time

	mu           sync.Mutex
	newer, older generation
	// ranking is nil until Ranking is called. It has been offered so many names.
	ranking *Ranking
	offered uint64
}

// NewWriteLog returns an empty one.
func NewWriteLog() *WriteLog {
	now := time.Now()
	return &WriteLog{seed: maphash.MakeSeed(), began: now, newer: newGeneration(now), older: newGeneration(now)}
}

// Ranking returns the names that are written most often, counted from its first call.
func (l *WriteLog) Ranking() *Ranking {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ranking == nil {
		l.ranking = NewRanking()
	}
	return l.ranking
}

// Add notes changes that the node has just applied.
func (l *WriteLog) Add(origin Origin, changes []invalidation.Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	write := loggedWrite{origin, time.Since(l.began)}
	for _, change := range changes {
		if change.Kind == invalidation.KindAll {
			l.add(format.Everything, write)
			continue
		}
		for _, text := range change.Names {
			l.add(format.Name{Kind: change.Kind, Text: text}, write)
		}
	}
}

func (l *WriteLog) add(name format.Name, write loggedWrite) {
	if len(l.newer.writes) >= namesPerGeneration {
		l.older = l.newer
		l.newer = newGeneration(l.began.Add(write.at))
	}
	hash := l.hash(name)
	writes := l.find(hash)
	copy(writes[1:], writes[:])
	writes[0] = write
	l.newer.writes[hash] = writes

	if l.ranking == nil || write.Cause != OwnWrite && write.Cause != PeerWrite {
		return
	}
	l.offered++
	l.ranking.Offer(name.Kind, name.Text, l.offered)
}

func (l *WriteLog) find(hash uint64) [WritesPerName]loggedWrite {
	if writes, found := l.newer.writes[hash]; found {
		return writes
	}
	return l.older.writes[hash]
}

func (l *WriteLog) hash(name format.Name) uint64 {
	return maphash.String(l.seed, name.Text) + uint64(name.Kind)
}

// Covering returns the remembered writes of key, of its prefixes, of tags and of everything, the newest first.
// Each of those names that was written after since is among them.
func (l *WriteLog) Covering(key string, tags []string) (writes []Write, since time.Time) {
	look := func(name format.Name, hash uint64) {
		l.mu.Lock() // for each name by itself, so that a long key holds up no write
		defer l.mu.Unlock()
		for _, logged := range l.find(hash) {
			if logged.Cause != 0 {
				writes = append(writes, Write{name, logged.Origin, l.began.Add(logged.at)})
			}
		}
		since = l.older.began
	}
	names := []format.Name{{Kind: invalidation.KindKeys, Text: key}, format.Everything}
	for _, tag := range tags {
		names = append(names, format.Name{Kind: invalidation.KindTags, Text: tag})
	}
	for _, name := range names {
		look(name, l.hash(name))
	}
	var prefix maphash.Hash // grows by a byte at a time, which spares a long key quadratic time
	prefix.SetSeed(l.seed)
	for i := range len(key) {
		prefix.WriteByte(key[i])
		look(format.Name{Kind: invalidation.KindPrefixes, Text: key[:i+1]}, prefix.Sum64()+uint64(invalidation.KindPrefixes))
	}
	slices.SortStableFunc(writes, func(a, b Write) int { return b.At.Compare(a.At) })
	return writes, since
}
