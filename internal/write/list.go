package write

import (
	"context"
	"slices"
	"sync"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

// List returns the keys with prefix for which Redis holds anything, sorted and each once.
// It scans as DeletePrefix does, and so fails where that could miss a key.
func (w *Writer) List(ctx context.Context, prefix string) ([]string, error) {
	ctx, leave, open := w.enter(ctx)
	if !open {
		return nil, errs.ErrClosed
	}
	defer leave()

	var mu sync.Mutex
	var keys []string
	collect := func(sc *masterScan) error {
		for page, err := range l2.Scan(ctx, sc.conn, w.store.Keys.PrefixPattern(prefix)) {
			if err != nil {
				return err
			}
			mu.Lock()
			for _, name := range page {
				keys = append(keys, w.store.Keys.KeyOfEntry(name))
			}
			mu.Unlock()
		}
		return nil
	}
	noMark := func(string) *transport.Op { return nil }
	err := w.channel.Locate(ctx, 0)
	if err == nil {
		err = w.redis.WithConns(ctx, 0, func(conns []*transport.Conn) error { return w.scanMasters(ctx, 0, conns, collect, noMark) })
	}
	if err != nil {
		return nil, w.unavailable(err)
	}
	slices.Sort(keys)
	return slices.Compact(keys), nil
}
