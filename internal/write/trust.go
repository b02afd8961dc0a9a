package write

import (
	"sync"

	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/invalidation"
)

// A Trust says for which entries an answer from Redis can be believed: not for
// those that a queued write supersedes, since Redis may not have heard of it.
type Trust struct {
	// Stamp is from before the question to Redis.
	Stamp l1.Stamp

	writer *Writer
	// isPartial is set if anything was queued, or all was distrusted, when the stamp was taken.
	isPartial bool
}

// Trust is called before asking Redis.
func (w *Writer) Trust() Trust {
	stamp := w.cfg.Memory.Stamp()
	return Trust{Stamp: stamp, writer: w, isPartial: w.Queued() > 0 || w.distrusts.Load() > 0}
}

// Believes reports whether Redis's answer for an entry may be used.
//
// It looks at the queue first. A write that was replayed while the answer was
// on its way has left the queue, but only after it was applied here once more.
func (t Trust) Believes(key string, tags []string) bool {
	//guard:distrust-replayed drop operand 3 -> write.TestReplayOvertakesARead
	return !t.isPartial || !t.writer.distrustsEntry(key, tags) && !t.writer.cfg.Memory.Superseded(key, tags, t.Stamp)
}

func (w *Writer) distrustsEntry(key string, tags []string) bool {
	//guard:distrust-queued drop operand 2 -> write.TestL2IsNotTrustedForARefusedWrite/Delete
	return w.distrusts.Load() > 0 || w.ledger.Queue.Covers(key, tags)
}

// Distrust makes reads believe nothing from Redis until release is called.
// It is for changes that Redis lacks, and that are too many for the queue.
func (w *Writer) Distrust() (release func()) {
	everything := invalidation.Change{Kind: invalidation.KindAll}
	origin := activity.Origin{Cause: activity.Distrust}
	w.distrusts.Add(1)
	w.applyFrom(origin, everything)
	return sync.OnceFunc(func() {
		w.applyFrom(origin, everything)
		w.distrusts.Add(-1)
	})
}
