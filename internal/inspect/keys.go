package inspect

import (
	"context"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

// A Filter passes the entries whose key starts with Prefix and has each text of Contains, and that carry all of Tags.
type Filter struct {
	Prefix         string
	Contains, Tags []string
}

// Keys yields the key of each entry that passes the filter, valid or not, as the masters list them.
// As with SCAN, a key may come twice. An error ends the sequence.
func Keys(ctx context.Context, s *l2.Store, filter Filter) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		err := s.Redis.WithConns(ctx, transport.Urgent, func(masters []*transport.Conn) error {
			for _, master := range masters {
				for page, err := range l2.Scan(ctx, master, s.Keys.PrefixPattern(filter.Prefix)) {
					if err == nil {
						page, err = filter.matching(ctx, s, page)
					}
					if err != nil {
						return err
					}
					for _, key := range page {
						if !yield(key, nil) {
							return nil
						}
					}
				}
			}
			return nil
		})
		if err != nil {
			yield("", err)
		}
	}
}

// matching takes Redis keys of entries, and returns those that pass the filter, as a program knows them.
func (f Filter) matching(ctx context.Context, s *l2.Store, page []string) ([]string, error) {
	var keys []string
	for _, name := range page {
		key := s.Keys.KeyOfEntry(name)
		isLacking := func(text string) bool { return !strings.Contains(key, text) }
		if !slices.ContainsFunc(f.Contains, isLacking) {
			keys = append(keys, key)
		}
	}
	if len(f.Tags) > 0 {
		return keysWithTags(ctx, s, keys, f.Tags)
	}
	return keysWithValues(ctx, s, keys)
}

func keysWithValues(ctx context.Context, s *l2.Store, keys []string) (found []string, err error) {
	lengths := make([]*transport.Op, len(keys))
	for i, key := range keys {
		lengths[i] = transport.Command("strlen", s.Keys.Entry(key))
	}
	err = ask(ctx, s, transport.Urgent, lengths)
	for i, key := range keys {
		if holdsValue(lengths[i]) {
			found = append(found, key)
		}
	}
	return found, err
}

// keysWithTags reads only the start of each entry, and more of those whose tags go on beyond it.
// Store.PeekMany does so too, but counts as a write, and hides an entry that has lost a tag.
func keysWithTags(ctx context.Context, s *l2.Store, keys, tags []string) (found []string, err error) {
	const firstSize, growth = 512, 8
	for size := firstSize; len(keys) > 0; size *= growth {
		starts := make([]*transport.Op, len(keys))
		for i, key := range keys {
			starts[i] = transport.Command("getrange", s.Keys.Entry(key), 0, size-1)
		}
		if err := ask(ctx, s, transport.Urgent, starts); err != nil {
			return nil, err
		}
		var unread []string
		for i, key := range keys {
			entry, isRead := format.ParseEntryStart(starts[i].Text(), time.Now())
			isLacking := func(tag string) bool { return !slices.Contains(entry.Value.Tags.Names, tag) }
			switch {
			case isRead && !slices.ContainsFunc(tags, isLacking):
				found = append(found, key)
			case !isRead && len(starts[i].Text()) == size:
				unread = append(unread, key)
			}
		}
		keys = unread
	}
	return found, nil
}
