package inspect

import (
	"context"
	"iter"
	"strings"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

// Keys yields the key of each entry that starts with prefix, valid or not, as the masters list them.
// As with SCAN, a key may come twice. An error ends the sequence.
func Keys(ctx context.Context, s *l2.Store, prefix string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		err := s.Redis.WithConns(ctx, transport.Urgent, func(masters []*transport.Conn) error {
			for _, master := range masters {
				for page, err := range l2.Scan(ctx, master, s.Keys.PrefixPattern(prefix)) {
					if err == nil {
						page, err = keysWithValues(ctx, s, page)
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

// keysWithValues takes Redis keys of entries, and returns the keys as a program knows them.
func keysWithValues(ctx context.Context, s *l2.Store, page []string) (keys []string, err error) {
	lengths := make([]*transport.Op, len(page))
	for i, key := range page {
		lengths[i] = transport.Command("strlen", key)
	}
	err = ask(ctx, s, lengths)
	for i, key := range page {
		if holdsValue(lengths[i]) {
			keys = append(keys, strings.TrimPrefix(key, s.Keys.Entry("")))
		}
	}
	return keys, err
}
