package read

import (
	"slices"

	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/logging"
)

// warnings are logged once for each view. They are about loaders that work, but are unlikely to do what was meant.
type warnings struct {
	otherKeys, sharedTags, unknownTags, lostTags logging.Once
	largeValues                                  largeValues
}

// answersOtherKeys reports whether a batch loader returned values, but none for a key that it was given.
// It has likely used other keys, such as bare IDs, and all would be cached as absent.
func (a *attempt[T]) answersOtherKeys(keys []*keyState[T], got *answer[T]) bool {
	if len(got.many) == 0 || got.notFound != nil {
		return false
	}
	for _, k := range keys {
		if _, answered := got.many[a.view.shortKey(k.key())]; answered {
			return false
		}
	}
	a.view.warnings.otherKeys.Warn(a.node.Logger, "gorge: a FetchMany loader returned values, but none under a key that it was given, "+
		"so nothing is cached; key its map by the strings in missing", "asked", len(keys), "returned", len(got.many))
	return true
}

// warnOfSharedTags finds a batch loader that gives each row's tag to every row, at a cost that grows as their square.
func (a *attempt[T]) warnOfSharedTags(keys, addedTags int) {
	const many = 100
	if keys >= many && addedTags >= many {
		a.view.warnings.sharedTags.Warn(a.node.Logger, "gorge: every entry of a batch gets all the tags that its loader added or inherited; "+
			"use AddTagsFor for the tags of one key", "keys", keys, "tags", addedTags)
	}
}

func (a *attempt[T]) warnOfUnknownTags() {
	a.view.warnings.unknownTags.Warn(a.node.Logger, "gorge: an entry cannot inherit the tags of a part that its loader read, because that read "+
		"gave no value and named no tags, or went to another node; name the tags in the part's Fetch, add them with AddTags, or keep the entry briefly with SetTTL")
}

// warnOfLostTags finds a section between a page that inherits tags and a part that has some. Once the section is cached, a page gets only its own.
func (a *attempt[T]) warnOfLostTags(notes *loading.Notes, tags []string) {
	outer, warning := a.caller.load, &a.view.warnings.lostTags
	if outer == nil || !outer.InheritsTags || a.view.settings.InheritedTags || warning.IsLogged() {
		return
	}
	tags = slices.Concat(tags, notes.AddedTags())
	slices.Sort(tags)
	for read := range notes.Reads.All {
		if _, hasTag := slices.BinarySearch(tags, read.Tag); !hasTag {
			warning.Warn(a.node.Logger, "gorge: a view with WithInheritedTags reads an entry that is built from tagged parts, and lacks their tags; "+
				"give WithInheritedTags to that entry's view too")
			return
		}
	}
}
