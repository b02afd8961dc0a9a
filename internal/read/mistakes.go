package read

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/logging"
)

// warnings are logged once for each view. They are about loaders that work, but are unlikely to do what was meant.
type warnings struct {
	otherKeys, wholeKeys, sharedTags, unknownTags, lostTags logging.Once
}

// answersOtherKeys reports whether a batch loader returned values, but none for a key that it was given.
// It has likely used other keys, such as bare IDs, and all would be cached as absent.
func (a *attempt[T]) answersOtherKeys(keys []*keyState[T], got *answer[T]) bool {
	if len(got.many) == 0 || got.notFound != nil {
		return false
	}
	for _, k := range keys {
		if _, answered := got.many[a.view.shortKey(k.key)]; answered {
			return false
		}
	}
	a.view.warnings.otherKeys.Warn(a.node.Logger, "gorge: the loader of a batch returned values, but none under a key that it was given, "+
		"so nothing is cached; key its map by the very keys that it is given", "asked", len(keys), "returned", len(got.many))
	return true
}

// warnOfWholeKeys finds a loader that has given AddTagsFor one of its keys with the view's prefix, and so has tagged nothing.
func (a *attempt[T]) warnOfWholeKeys(keys []*keyState[T], tagsByKey map[string][]string) {
	if len(tagsByKey) == 0 {
		return
	}
	isTagged := func(k *keyState[T]) bool { return tagsByKey[a.view.shortKey(k.key)] != nil }
	isTaggedWhole := func(k *keyState[T]) bool { return tagsByKey[k.key] != nil }
	if !slices.ContainsFunc(keys, isTagged) && slices.ContainsFunc(keys, isTaggedWhole) {
		a.view.warnings.wholeKeys.Warn(a.node.Logger, "gorge: AddTagsFor was given a key with the view's prefix, so the entry lacks those tags; "+
			"name the key as the loader was given it, or with a Loader's Key")
	}
}

// warnOfSharedTags finds a batch loader that gives each row's tag to every row, at a cost that grows as their square.
func (a *attempt[T]) warnOfSharedTags(keys, addedTags int) {
	const many = 100
	if keys >= many && addedTags >= many {
		a.view.warnings.sharedTags.Warn(a.node.Logger, "gorge: every entry of a batch gets all the tags that its loader added or inherited; "+
			"use AddTagsFor for the tags of one key", "keys", keys, "tags", addedTags)
	}
}

// briefTTL is short enough for an entry that may lack a tag.
const briefTTL = time.Minute

// warnOfMissingTags finds a page that will not be invalidated with one of its parts, though its view has WithInheritedTags.
// That includes a section between the two whose view has not: once that is cached, a page gets only the section's own tags.
func (a *attempt[T]) warnOfMissingTags(got *answer[T], entries []entry[T]) {
	isSection := a.caller.load != nil && a.caller.load.InheritsTags
	inherits := a.view.settings.InheritedTags
	if !inherits && !isSection || a.ttlFor(got, false) <= briefTTL {
		return
	}
	tags := make(map[string]bool)
	for _, tag := range slices.Concat(entries[0].result.cached.Tags, got.load.OwnTags()) {
		tags[tag] = true
	}
	lacksTag := false
	for read := range got.notes.Reads.All {
		lacksTag = lacksTag || !tags[read.Tag]
	}
	switch {
	case inherits && (lacksTag || len(got.notes.UnknownTags) > 0):
		a.view.warnings.unknownTags.Warn(a.node.Logger, "gorge: an entry cannot inherit the tags of a part whose read gave no value, or went to another node; "+
			"name the part's tags in its Fetch, or if it was slow or missing keep the entry for at most a minute with SetTTL; add another node's with AddTags")
	case lacksTag:
		a.view.warnings.lostTags.Warn(a.node.Logger, "gorge: a view with WithInheritedTags reads an entry that is built from tagged parts, and lacks their tags; "+
			"give WithInheritedTags to that entry's view too")
	}
}
