package write

import (
	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

// applyAndNotify makes the program's changes take effect on this node, and then tells its watchers.
func (w *Writer) applyAndNotify(changes ...invalidation.Change) {
	w.applyFrom(activity.Origin{Cause: activity.OwnWrite}, changes...)
}

// applyFrom is applyAndNotify for changes of any origin.
func (w *Writer) applyFrom(origin activity.Origin, changes ...invalidation.Change) {
	w.applyQuietly(changes)
	w.notify(origin, changes)
}

// Notify tells the watchers of the program's changes, which already hold on this node.
func (w *Writer) Notify(changes ...invalidation.Change) {
	w.notify(activity.Origin{Cause: activity.OwnWrite}, changes)
}

func (w *Writer) notify(origin activity.Origin, changes []invalidation.Change) {
	if log := w.cfg.Counters.Writes.Load(); log != nil {
		log.Add(origin, changes)
	}
	w.watchers.notify(changes)
}

// applyQuietly is for changes that Redis does not have yet: a watcher that read again now could get the old value.
// Those who wait for a lease that they cover are woken, since a write removes the lease.
func (w *Writer) applyQuietly(changes []invalidation.Change) {
	w.cfg.Memory.AsOneChange(func() {
		for _, change := range changes {
			w.apply(change)
		}
	})
}

func (w *Writer) apply(change invalidation.Change) {
	memory := w.cfg.Memory
	switch change.Kind {
	case invalidation.KindKeys:
		for _, key := range change.Names {
			memory.InvalidateKey(key)
		}
		//guard:write-wakes skip -> read.TestWriteWakesAWaiter
		w.cfg.LeaseWaiters.Wake(change.Names...)
	case invalidation.KindTags:
		for _, tag := range change.Names {
			memory.InvalidateTag(tag)
		}
	case invalidation.KindPrefixes:
		for _, prefix := range change.Names {
			memory.InvalidatePrefix(prefix)
			w.cfg.LeaseWaiters.WakePrefix(prefix)
		}
	case invalidation.KindAll:
		memory.InvalidateAll()
		w.cfg.LeaseWaiters.WakePrefix("")
	}
}

// Receive takes in another node's write.
func (w *Writer) Receive(m invalidation.Message, role format.Role) {
	w.cfg.Counters.InvalidationsReceived.Add(uint64(len(m.Names)))
	w.applyFrom(activity.OriginOf(m), m.Change)
	//guard:notices-are-not-inherited true operand 1 -> TestAnAddIsNotInherited
	if role != format.Notice && len(m.Names) > 0 {
		publishedAfter := w.cfg.Memory.Beat()
		w.ledger.Hear(m.Origin, format.Names(m.Change), publishedAfter, w.cfg.Memory.Now())
	}
}

// MissedMessages says that some may have been lost, and that Redis may not be the server that it was.
func (w *Writer) MissedMessages() {
	w.messageGaps.Add(1)
	w.applyFrom(activity.Origin{Cause: activity.MessageGap}, invalidation.Change{Kind: invalidation.KindAll})
	w.ledger.NoteMessageGap(w.cfg.Memory.Now())
	w.ReplayNow()
}
