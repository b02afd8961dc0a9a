package loading

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
)

// Notes are what a loader has said about its entries, and what it has read.
type Notes struct {
	Tags []string
	// TagsByKey holds the tags of single entries, under the keys as the loader knows them.
	TagsByKey map[string][]string
	TTL       time.Duration
	HasTTL    bool

	Reads Reads
	// Oldest is the oldest stamp of what the loader read from L1 in an outage. It is nil if there was none.
	Oldest *l1.Stamp
	// HasReadStale is set if the loader was given a value past its TTL, or one that was built from such a value.
	HasReadStale bool
	// UnknownTags holds the keys that it has read without getting a value, or all of that value's tags.
	UnknownTags map[string]bool
	// Preparation is nil if the loader never read the cache.
	Preparation *Preparation
}

// Notes returns what has been noted so far.
func (l *Load) Notes() Notes {
	l.mu.Lock()
	defer l.mu.Unlock()
	notes := l.notes
	notes.Preparation = l.preparation.Load()
	if !l.ended.Load() {
		notes.TagsByKey = maps.Clone(notes.TagsByKey)
		notes.UnknownTags = maps.Clone(notes.UnknownTags)
		notes.Reads.tokens = maps.Clone(notes.Reads.tokens)
	}
	return notes
}

// OwnTags returns those that the load's call has named, and that its loader has added so far to whichever of its entries.
func (l *Load) OwnTags() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	tags := slices.Concat(l.Tags, l.notes.Tags)
	for _, own := range l.notes.TagsByKey {
		tags = append(tags, own...)
	}
	return tags
}

// AddTags adds tags to all of the load's entries. Like the other notes, it does nothing on a nil Load.
func (l *Load) AddTags(tags []string) {
	l.note(func(n *Notes) { n.Tags = appendClones(n.Tags, tags) })
}

// AddTagsFor adds tags to the entry of one key.
func (l *Load) AddTagsFor(key string, tags []string) {
	l.note(func(n *Notes) {
		if n.TagsByKey == nil {
			n.TagsByKey = make(map[string][]string)
		}
		n.TagsByKey[strings.Clone(key)] = appendClones(n.TagsByKey[key], tags)
	})
}

// SetTTL replaces the TTL of the load's entries.
func (l *Load) SetTTL(ttl time.Duration) {
	l.note(func(n *Notes) {
		n.TTL = ttl
		n.HasTTL = true
	})
}

// NoteTags says that the loader has read, or tried to read, an entry with tags from the node with this graph.
// The tokens are those of the first tags, as far as they are known.
func (l *Load) NoteTags(from *Graph, tags, tokens []string) {
	l.running().note(func(n *Notes) {
		for i, tag := range tags {
			token := ""
			if i < len(tokens) {
				token = tokens[i]
			}
			n.Reads.add(NodeTag{from, tag}, token)
		}
	})
}

// NoteL1Read says that the loader has read a value that Redis did not confirm.
func (l *Load) NoteL1Read(from *Graph, stamp l1.Stamp) {
	load := l.running()
	load.note(func(n *Notes) {
		if load.Graph != from {
			stamp = l1.Stamp{} // another node's stamp means nothing here, so assume the worst
		}
		if n.Oldest != nil {
			stamp = stamp.Oldest(*n.Oldest)
		}
		n.Oldest = &stamp
	})
}

// NoteStale sets HasReadStale.
func (l *Load) NoteStale() { l.running().note(func(n *Notes) { n.HasReadStale = true }) }

// NoteUnknownTags adds key to UnknownTags, and NoteKnownTags takes it out.
func (l *Load) NoteUnknownTags(key string) {
	l.running().note(func(n *Notes) {
		if n.UnknownTags == nil {
			n.UnknownTags = make(map[string]bool)
		}
		n.UnknownTags[key] = true
	})
}

// NoteKnownTags is called after a read of key that gave a value.
func (l *Load) NoteKnownTags(key string) {
	l.running().note(func(n *Notes) { delete(n.UnknownTags, key) })
}

// NoteLoad says that l's loader has waited for inner, and so depends on all that inner has read.
// It does not matter whose call started inner, or how it ended.
func (l *Load) NoteLoad(inner *Load) {
	notes := inner.Notes()
	if len(notes.UnknownTags) > 0 {
		l.NoteUnknownTags("") // no key is empty, so no later read takes it out
	}
	if notes.Oldest != nil {
		l.NoteL1Read(inner.Graph, *notes.Oldest)
	}
	l.running().note(func(n *Notes) {
		n.Reads.addNested(notes.Reads)
		n.HasReadStale = n.HasReadStale || notes.HasReadStale
	})
}

func (l *Load) note(change func(*Notes)) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.ended.Load() {
		change(&l.notes)
	}
}

func appendClones(list, texts []string) []string {
	for _, text := range texts {
		list = append(list, strings.Clone(text))
	}
	return list
}
