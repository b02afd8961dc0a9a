package read

import (
	"reflect"
	"slices"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/logging"
)

// typeWarnings are about entries that are not what their reader expects. They are
// logged once for each type, since a program may have a view for each of thousands of tenants.
type typeWarnings struct{ otherShape, lackingTag logging.Once }

// hasOurShape reports whether the value that a lookup has found is of the view's type.
// A loaded value of another shape is simply loaded again, but one that was Set is lost.
func (v *View[T]) hasOurShape(found *l2.Lookup) bool {
	if found.Value.Schema == v.coder.Schema() {
		return true
	}
	isDeliberate := v.settings.HasSchemaVersion
	if warning := &v.shared.warnings.otherShape; found.HasLiveValue() && found.Header.MayBeSet() && !isDeliberate && !warning.IsLogged() {
		warning.Warn(v.node.Logger, "gorge: an entry that may have come from Set or Add was stored with other fields or another codec, and reads as a miss; "+
			"give WithSchemaVersion to a view whose values no loader can make again, such as logins", "type", reflect.TypeFor[T]().String())
	}
	return false
}

// checkTags finds a value that lacks one of the tags that its reader has named, and so outlives that tag's invalidation.
func (v *View[T]) checkTags(got *result[T], named []string) {
	if len(named) == 0 || got.cached == nil || v.shared.warnings.lackingTag.IsLogged() {
		return
	}
	if !containsAll(got.cached.Tags, named) {
		v.warnOfLackingTag()
	}
}

func containsAll(tags, wanted []string) bool {
	const few = 16
	if len(wanted) > few {
		return len(distinct(slices.Concat(tags, cloneAll(wanted)))) == len(tags)
	}
	return !slices.ContainsFunc(wanted, func(tag string) bool { return !slices.Contains(tags, tag) })
}

func (v *View[T]) warnOfLackingTag() {
	if warning := &v.shared.warnings.lackingTag; !warning.IsLogged() {
		warning.Warn(v.node.Logger, "gorge: a Fetch names a tag that the cached entry was stored without, so invalidating that tag will not remove it; "+
			"give the same tags to every Fetch and Set of a key, and change WithSchemaVersion in the deploy that adds one", "type", reflect.TypeFor[T]().String())
	}
}

// tagBitsOf sets one bit for each tag, so that a hit can tell of most tags that its entry lacks them, without reading the entry's.
func tagBitsOf(tags []string) (bits uint32) {
	for _, tag := range tags {
		if tag != "" {
			bits |= 1 << ((uint(len(tag))*7 + uint(tag[0])*3 + uint(tag[len(tag)-1])) % 32)
		}
	}
	return bits
}
