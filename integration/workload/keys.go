package workload

import (
	"fmt"
	"strings"
)

const keyRoot = "shop:"

// Names are the keys and tags of a run.
//
// Keys are "shop:<group>:<kind><n>". The loader of a site fetches a page, its part, and that of
// a page fetches an item. The three are in one group, so that a prefix covers them all.
type Names struct {
	Keys, Tags []string
	partOf     map[string]string
	// ownTag is a tag that a key's values often have, so that a write can aim at them by tag.
	ownTag map[string]string
}

// NewNames returns so many groups, each with so many items and sites, and a page for each site.
func NewNames(groups, items, sites, tags int) *Names {
	n := &Names{partOf: map[string]string{}, ownTag: map[string]string{}}
	for i := range items {
		for group := range groups {
			item := fmt.Sprintf("%s%d:item%d", keyRoot, group, i)
			n.Keys = append(n.Keys, item)
			if i%(items/sites) != 0 {
				continue
			}
			page := strings.Replace(item, "item", "page", 1)
			site := strings.Replace(item, "item", "site", 1)
			n.partOf[page] = item
			n.partOf[site] = page
			n.Keys = append(n.Keys, page, site)
		}
	}
	for i := range tags {
		n.Tags = append(n.Tags, fmt.Sprint("tag", i))
	}
	for i, key := range n.Keys {
		n.ownTag[key] = n.Tags[i%tags]
	}
	return n
}

// WithParts returns the key, its part, and so on.
func (n *Names) WithParts(key string) (keys []string) {
	for ; key != ""; key = n.partOf[key] {
		keys = append(keys, key)
	}
	return keys
}

func groupOf(key string) (prefix string) { return key[:strings.LastIndexByte(key, ':')+1] }

// Key favours the first keys, so that calls race on some while others stay quiet for long enough to go stale.
func (n *Names) Key(d Dice) string {
	x := d.Float64()
	return n.Keys[int(x*x*x*float64(len(n.Keys)))]
}

// Tag returns any tag.
func (n *Names) Tag(d Dice) string { return Pick(d, n.Tags) }

// someKeys may repeat one.
func (n *Names) someKeys(d Dice, most int) []string {
	keys := make([]string, 1+d.IntN(most))
	for i := range keys {
		keys[i] = n.Key(d)
	}
	return keys
}

func (n *Names) tagsFor(d Dice, key string) []string {
	tags := make([]string, d.IntN(3))
	for i := range tags {
		tags[i] = n.Tag(d)
	}
	if len(tags) > 0 && n.ownTag[key] != "" && d.Percent(75) {
		tags[0] = n.ownTag[key]
	}
	return tags
}

// A Target is a key and a tag, of which a write covers the one that its kind can.
type Target struct{ Key, Tag string }

// Target returns one for any write.
func (n *Names) Target(d Dice) Target { return Target{n.Key(d), n.Tag(d)} }

// Site returns a key with two levels of parts, and its own tag.
func (n *Names) Site(d Dice) Target {
	for {
		if key := n.Key(d); n.partOf[n.partOf[key]] != "" {
			return Target{key, n.ownTag[key]}
		}
	}
}
