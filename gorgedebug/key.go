package gorgedebug

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/inspect"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/invalidation"
)

// A keyReport is the page of one key. Without WithNames it holds no other name, so the template cannot show one.
type keyReport struct {
	Key string
	// Verdict says what a read on this node would get, and Advice what follows from that.
	Verdict, Advice string
	L1, Redis       tier
	Writes          []writeRow
	// Each name that was written in the last WritesCovered has its latest WritesPerName writes in Writes.
	WritesCovered time.Duration
	WritesPerName int
	HidesNames    bool
}

// A tier says what L1 or Redis holds for a key.
type tier struct {
	Title, State string
	Level        level
	Note         string
	// Entry is nil if there is none.
	Entry *entry
}

func (t tier) isServed() bool { return t.Entry != nil && t.Level == good }

type entry struct {
	Facts   []fact
	Tags    []tag
	LifeBar []rect

	age      time.Duration
	absent   bool
	tagNames []string
}

type fact struct{ Name, Value string }

type tag struct {
	Label         string
	IsInvalidated bool
}

type writeRow struct {
	At  time.Time
	Ago time.Duration
	// Name is ready to be shown.
	Kind, Name, By string
}

func (h *handler) explain(ctx context.Context, key string) *keyReport {
	r := &keyReport{Key: key, WritesPerName: activity.WritesPerName, HidesNames: !h.showsNames}
	r.Redis = h.inRedis(ctx, key) // first, since it may be slow, and L1's times would be out of date
	r.Redis.Title = "In Redis"
	r.L1 = h.inL1(key)
	r.L1.Title = "In this node's L1"
	r.Verdict, r.Advice = h.verdict(r)

	var tags []string
	for _, t := range []tier{r.L1, r.Redis} {
		if t.Entry != nil {
			tags = append(tags, t.Entry.tagNames...)
		}
	}
	slices.Sort(tags)
	tags = slices.Compact(tags)
	label := func(name string) string { return h.tagLabel(name, tags) }
	r.L1.labelTags(label)
	r.Redis.labelTags(label)

	writes, since := h.writes.Covering(key, tags)
	r.WritesCovered = time.Since(since)
	for _, w := range writes {
		r.Writes = append(r.Writes, h.newWriteRow(w, tags))
	}
	return r
}

func (h *handler) verdict(r *keyReport) (verdict, advice string) {
	const ifChanged = "If the source has changed since, its invalidation is missing, is still on its way, or named something else."
	switch {
	case h.node.Stats().Closed:
		return "The node is closed, and answers no read.", ""
	case h.inside.Debug.ReadDisabled:
		return "A Fetch on this node calls its loader.", "WithCacheReadDisabled is on, so it uses neither tier."
	case r.L1.isServed():
		return "A read on this node gets " + r.L1.Entry.summary() + " from L1.", ifChanged
	case r.Redis.isServed():
		return "A read on this node gets " + r.Redis.Entry.summary() + " from Redis.", ifChanged
	case r.L1.Entry == nil && r.Redis.Entry == nil && r.Redis.Level == neutral:
		return "This key is not cached: a Fetch on this node calls its loader.",
			"If you expected an entry, check that the key is whole, with its view's prefix. Another node may still have a copy in its L1."
	}
	return "A Fetch on this node calls its loader.", "Neither tier has a value that this node would serve now, unless as a stale one."
}

func (e *entry) summary() string {
	what := "a value"
	if e.absent {
		what = "a “not found”"
	}
	if e.age == format.NoAge {
		return what + " of unknown age"
	}
	return fmt.Sprintf("%s that is %s old", what, duration(e.age))
}

func (h *handler) inL1(key string) tier {
	d := h.inside.Debug.InL1(key)
	switch {
	case h.inside.Debug.L1Disabled:
		return tier{State: "off", Level: neutral, Note: "This node has no L1."}
	case d == nil:
		return tier{State: "missing", Level: neutral, Note: "This node has no copy."}
	}
	t := tier{State: "valid", Entry: newEntry(d.Age, d.Remaining, d.Absent, d.MayBeSet, d.Tags)}
	t.Entry.Facts = append(t.Entry.Facts, fact{"Left in L1", timeLeft(d.RemainingInL1)}, fact{"Type", d.Type})
	switch {
	case d.Invalidated:
		t.State, t.Level, t.Note = "invalidated", neutral, "It is never served again, and will soon be dropped."
	case d.RemainingInL1 <= 0:
		t.State, t.Level, t.Note = "expired", neutral, "At most it stands in for a load that fails or is slow."
	case d.MayHaveMissedWrite:
		t.State, t.Level, t.Note = "not trusted", warning, "This node is not hearing its peers, so it may have missed a write."
	}
	return t
}

func (h *handler) inRedis(ctx context.Context, key string) tier {
	store := h.inside.Debug.Store
	switch {
	case store == nil:
		return tier{State: "off", Level: neutral, Note: "This node has no Redis."}
	case h.node.Stats().Closed:
		return tier{State: "unknown", Level: neutral, Note: "The node is closed, so Redis was not asked."}
	}
	// The ordinary mode, since an urgent call would pass an open breaker, and might close it.
	found, err := inspect.Entry(ctx, store, 0, key)
	switch {
	case errors.Is(err, format.ErrDamaged):
		return tier{State: "damaged", Level: warning, Note: "It is damaged or of an unknown version. Nodes take it for a miss."}
	case err != nil:
		return tier{State: "unknown", Level: fault, Note: h.describeFailure(err)}
	case found.Value == nil && found.Size > 0:
		return tier{State: "missing", Level: neutral, Note: "A load or a write of it is under way, or was a moment ago."}
	case found.Value == nil:
		return tier{State: "missing", Level: neutral, Note: "Redis has no entry."}
	}

	tags := found.Value.Tags.Names
	t := tier{State: found.State(), Entry: newEntry(found.Age, found.Remaining, found.Value.Absent, found.MayBeSet, tags)}
	t.Entry.Facts = append(t.Entry.Facts, fact{"Size", size(int64(found.Size))}, fact{"Schema", fmt.Sprintf("%016x", found.Value.Schema)})
	for i, name := range tags {
		t.Entry.Tags[i].IsInvalidated = slices.Contains(found.DeadTags, name)
	}
	switch {
	case len(found.DeadTags) > 0:
		t.Level, t.Note = neutral, "It has lost a tag, and is never served again."
	case found.Remaining <= 0:
		t.Level, t.Note = neutral, "At most it stands in for a load that fails or is slow."
	case !h.inside.Debug.BelievesRedis(key, tags):
		t.State, t.Level, t.Note = "not trusted", warning, "A write that covers it is waiting for Redis. Other nodes may still serve it."
	}
	return t
}

// describeFailure keeps Redis's own words back without WithNames, since they may quote a tag.
func (h *handler) describeFailure(err error) string {
	if transport.IsRedisError(err) && !h.showsNames {
		return "Redis refused the command. Run gorge doctor."
	}
	return "Redis did not say: " + printable(err.Error())
}

func newEntry(age, remaining time.Duration, absent, mayBeSet bool, tags []string) *entry {
	e := &entry{Tags: make([]tag, len(tags)), age: age, absent: absent, tagNames: tags}
	ageText := "unknown, since it was stored with no expiry"
	if age != format.NoAge {
		ageText = fmt.Sprintf("%s, since %s UTC", duration(age), clock(time.Now().Add(-age)))
	}
	if age != format.NoAge && remaining != ttl.Forever {
		e.LifeBar = bar(float64(age+max(remaining, 0)), part{"amount", float64(age)})
	}
	origin := "a loader"
	switch {
	case absent:
		origin = "a loader, which said “not found”"
	case mayBeSet:
		origin = "Set, Add or Update, or a reload after one"
	}
	e.Facts = []fact{{"Age", ageText}, {"Time left", timeLeft(remaining)}, {"From", origin}}
	return e
}

func timeLeft(d time.Duration) string {
	switch {
	case d > ttl.Longest/2:
		return "no expiry"
	case d <= 0:
		return fmt.Sprintf("none, since %s ago", duration(-d))
	}
	return duration(d)
}

func (t tier) labelTags(label func(name string) string) {
	if t.Entry == nil {
		return
	}
	for i, name := range t.Entry.tagNames {
		t.Entry.Tags[i].Label = label(name)
	}
}

// tagLabel returns a tag's name, or without WithNames its number among all, which are sorted.
func (h *handler) tagLabel(name string, all []string) string {
	if h.showsNames {
		return inspect.Quote(name)
	}
	i, _ := slices.BinarySearch(all, name)
	return fmt.Sprintf("#%d", i+1)
}

func (h *handler) newWriteRow(w activity.Write, tags []string) writeRow {
	row := writeRow{At: w.At, Ago: time.Since(w.At), Kind: kindNames[w.Kind], By: author(w.Origin)}
	switch {
	case w.Kind == invalidation.KindTags:
		row.Name = h.tagLabel(w.Text, tags)
	case w.Kind == invalidation.KindPrefixes && h.showsNames:
		row.Name = inspect.Quote(w.Text)
	}
	return row
}

func author(origin activity.Origin) string {
	const repairing = ", repairing a write that Redis had lost"
	switch origin.Cause {
	case activity.PeerWrite:
		return "peer " + nodeName(origin.Peer)
	case activity.PeerRepair:
		return "peer " + nodeName(origin.Peer) + repairing
	case activity.Repair:
		return "this node" + repairing
	case activity.Replay:
		return "this node, replaying a write that Redis had missed"
	case activity.MessageGap:
		return "no write: this node dropped its L1, in case it had missed one"
	case activity.Distrust:
		return "no write: this node dropped its L1, since the outbox had a backlog"
	}
	return "this node"
}
