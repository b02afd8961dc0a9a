package read_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

const (
	queryTime = 10 * time.Millisecond
	window    = 2 * time.Millisecond
)

// table is a Loader, and the queries that it has made. It has no row for an ID below 0.
type table struct {
	*gorge.Loader[int, string]
	node *script.Node
	// during, if set, is called inside each query, and fails it with its error.
	during func(ctx context.Context, ids []int) error

	mu      sync.Mutex
	queries [][]int
}

func newTable(s *script.Script, n *script.Node, opts ...gorge.LoaderOption) *table {
	rows := &table{node: n}
	var err error
	rows.Loader, err = gorge.NewLoader(n.Cache, time.Minute, rows.query, opts...)
	expect.NoError(s.T(), err)
	return rows
}

func (t *table) query(ctx context.Context, ids []int) (map[int]string, error) {
	t.mu.Lock()
	t.queries = append(t.queries, slices.Sorted(slices.Values(ids)))
	t.mu.Unlock()
	time.Sleep(queryTime)
	if t.during != nil {
		if err := t.during(ctx, ids); err != nil {
			return nil, err
		}
	}
	rows := make(map[int]string)
	for _, id := range ids {
		if id >= 0 {
			rows[id] = fmt.Sprint("row ", id)
		}
	}
	return rows, nil
}

func (t *table) load(id int) *script.Call {
	return t.node.Do(fmt.Sprint("Load of ", id), func(ctx context.Context) (string, error) { return t.Load(ctx, id) })
}

func (t *table) asked() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return fmt.Sprint(t.queries)
}

func (t *table) sizes() (sizes []int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, query := range t.queries {
		sizes = append(sizes, len(query))
	}
	return sizes
}

func withAndWithoutRedis(t *testing.T, steps func(*script.Script, *script.Node), opts ...gorge.Option) {
	script.RunAs(t, "with Redis", func(s *script.Script) { steps(s, s.Node(opts...)) })
	script.RunAs(t, "without Redis", func(s *script.Script) { steps(s, s.LocalNode(opts...)) })
}

func TestMissesThatComeTogetherShareAQuery(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		t, rows := s.T(), newTable(s, n)
		first := rows.load(1)
		expect.Equal(t, rows.asked(), "[[1]]") // with no wait
		second, same, absent := rows.load(2), rows.load(2), rows.load(-3)
		s.Pass(window - 1)
		expect.Equal(t, rows.asked(), "[[1]]")
		s.Pass(1)
		expect.Equal(t, rows.asked(), "[[1] [-3 2]]")
		first.Returns("row 1")
		second.Returns("row 2")
		same.Returns("row 2")
		absent.Fails(gorge.ErrNotFound)

		rows.load(-3).Fails(gorge.ErrNotFound)
		n.Has(rows.Key(2), "row 2")
		expect.NoError(t, rows.Delete(t.Context(), 2))
		rows.load(2)
		expect.Equal(t, rows.asked(), "[[1] [-3 2] [2]]")
		s.Pass(queryTime)
	})
}

func TestABatchStartsWhenThoseBeforeItAreDone(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n, gorge.WithBatchWindow(time.Second))
		rows.load(1)
		rows.load(2)
		s.Pass(queryTime)
		expect.Equal(s.T(), rows.asked(), "[[1] [2]]")
		s.Pass(queryTime)
	})
}

func TestNoQueryHasMoreThanMaxBatch(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		t, rows := s.T(), newTable(s, n, gorge.WithMaxBatch(2))
		for id := range 5 {
			rows.load(id)
		}
		expect.Equal(t, rows.asked(), "[[0] [1 2] [3 4]]")
		s.Pass(queryTime)
		for _, ctx := range []context.Context{t.Context(), gorge.Bypass(t.Context())} {
			got, err := rows.LoadMany(ctx, []int{5, 0, 6, 6, -1, 7})
			expect.NoError(t, err)
			expect.Equal(t, maps.Equal(got, map[int]string{0: "row 0", 5: "row 5", 6: "row 6", 7: "row 7"}), true)
		}
		expect.Equal(t, rows.asked(), "[[0] [1 2] [3 4] [5 6] [-1 7] [0 5] [-1 6] [7]]")
	})
}

func TestACallerThatLeavesFailsNoOther(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		rows.during = func(ctx context.Context, _ []int) error { return ctx.Err() }
		rows.load(1)
		rows.load(2).Cancel().Fails(context.Canceled)
		stays, leaves := rows.load(3), rows.load(4)
		s.Pass(window)
		leaves.Cancel().Fails(context.Canceled)
		stays.Returns("row 3")
		expect.Equal(s.T(), rows.asked(), "[[1] [2 3 4]]")
	})
}

func TestOneBadKeyFailsNoOtherCaller(t *testing.T) {
	for name, c := range map[string]struct {
		fail func(context.Context) error
		says string
	}{
		"error":     {func(context.Context) error { return script.ErrSource }, script.ErrSource.Error()},
		"not found": {func(context.Context) error { return gorge.ErrNotFound }, "not found"},
		"panic":     {func(context.Context) error { panic("bad row") }, "bad row"},
		"bad tag":   {func(ctx context.Context) error { gorge.AddTagsFor(ctx, "13", ""); return nil }, "AddTagsFor"},
	} {
		t.Run(name, func(t *testing.T) {
			withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
				rows := newTable(s, n)
				rows.during = func(ctx context.Context, ids []int) error {
					if slices.Contains(ids, 13) {
						return c.fail(ctx)
					}
					return nil
				}
				rows.load(1)
				good, bad, joined := rows.load(2), rows.load(13), n.Fetch("2", "row 2")
				good.Returns("row 2")
				joined.Returns("row 2")
				bad.FailsSaying(c.says)
			}, gorge.WithLoadBackoff(time.Minute))
		})
	}
}

func TestAWriteDuringASharedQueryHolds(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, w script.Write) {
		a, b, gate := s.Node(), s.Node(), s.Gate()
		rows, err := gorge.NewLoader(a.Cache, 0, func(ctx context.Context, keys []string) (map[string]string, error) {
			gorge.AddTagsFor(ctx, "k", "t")
			gate.Enter()
			return script.AllSetTo(keys, "old"), nil
		})
		expect.NoError(s.T(), err)
		var last *script.Call
		for _, key := range []string{"first", "other", "k"} {
			last = a.Do("Load", func(ctx context.Context) (string, error) { return rows.Load(ctx, key) })
		}
		s.Pass(window)
		gate.Reached(2)
		b.Write(w).Succeeds()
		gate.Open()
		last.Returns("old")
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestAReadInsideALoaderIsNotMerged(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		rows.load(1)
		rows.load(2)
		page := n.FetchWith("page", func(ctx context.Context) (string, error) { return rows.Load(ctx, 3) })
		expect.Equal(s.T(), rows.asked(), "[[1] [3]]")
		page.Returns("row 3")
		s.Pass(queryTime)
	})
}

func TestKeysThatAreDueTogetherShareARefresh(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		t, rows := s.T(), newTable(s, n, gorge.WithMaxBatch(80))
		var ids []int
		for id := range 100 {
			ids = append(ids, id)
		}
		expect.NoError(t, expect.ErrOf(rows.LoadMany(t.Context(), ids)))
		s.Pass(45 * time.Second)
		for _, id := range ids {
			rows.load(id).Returns(fmt.Sprint("row ", id))
		}
		s.Pass(window + queryTime)
		expect.Equal(t, fmt.Sprint(rows.sizes()), "[80 20 80 20]")
		expect.Equal(t, n.Cache.Stats().Refreshes, 100)
	}, gorge.WithStaleWhileRevalidate(true))
}

func TestCloseEndsABatchThatHasNotStarted(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		rows.load(1)
		waiting := rows.load(2)
		n.Close().Succeeds()
		waiting.Fails(gorge.ErrClosed)
		rows.load(1).Fails(gorge.ErrClosed)
	})
}

func TestALoadersHitsAreAudited(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, n *script.Node) {
		rows := newTable(s, n)
		n.Loads("1", "changed")
		rows.load(1).Returns("changed")
		s.Pass(2 * patience)
		audited(s.T(), n, 1, 1)
	}, auditAll)
}

func loaderOf[K comparable](t *testing.T, opts ...gorge.LoaderOption) (*gorge.Loader[K, string], error) {
	return gorge.NewLoader(script.Local[string](t, gorge.WithKeyPrefix("row:")), 0, func(_ context.Context, keys []K) (map[K]string, error) {
		return map[K]string{keys[0]: fmt.Sprint(keys[0])}, nil
	}, opts...)
}

func hasText[K comparable](t *testing.T, key K, text string) {
	t.Helper()
	rows, err := loaderOf[K](t)
	expect.NoError(t, err)
	expect.Equal(t, rows.Key(key), text)
	for range 2 {
		got, err := rows.Load(t.Context(), key)
		expect.NoError(t, err)
		expect.Equal(t, got, fmt.Sprint(key))
	}
}

type textless struct{}

var errNoText = errors.New("no text")

func (textless) MarshalText() ([]byte, error) { return nil, errNoText }

func TestTheKeysOfALoader(t *testing.T) {
	type (
		name string
		id   int32
	)
	hasText(t, name("a b"), "a b")
	hasText(t, id(-7), "-7")
	hasText(t, int8(-128), "-128")
	hasText(t, uint16(65535), "65535")
	hasText(t, int64(-1<<63), "-9223372036854775808")
	hasText(t, uint64(1<<64-1), "18446744073709551615")
	hasText(t, netip.MustParseAddr("192.0.2.1"), "192.0.2.1")

	for what, err := range map[string]error{
		"float64":         expect.ErrOf(loaderOf[float64](t)),
		"struct":          expect.ErrOf(loaderOf[struct{ A int }](t)),
		"*netip.Addr":     expect.ErrOf(loaderOf[*netip.Addr](t)),
		"WithMaxBatch":    expect.ErrOf(loaderOf[int](t, gorge.WithMaxBatch(0))),
		"WithBatchWindow": expect.ErrOf(loaderOf[int](t, gorge.WithBatchWindow(-1))),
	} {
		if err == nil || !strings.Contains(err.Error(), what) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	names, _ := loaderOf[string](t)
	expect.Error(t, expect.ErrOf(names.Load(t.Context(), "")), gorge.ErrEmptyKey)
	expect.Error(t, expect.ErrOf(names.LoadMany(t.Context(), []string{strings.Repeat("k", 600)})), gorge.ErrKeyTooLong)
	broken, _ := loaderOf[textless](t)
	expect.Error(t, expect.ErrOf(broken.Load(t.Context(), textless{})), errNoText)
}

func TestALoadersHitAllocatesNothing(t *testing.T) {
	rows, err := loaderOf[int64](t)
	expect.NoError(t, err)
	ctx := t.Context()
	load := func() { expect.NoError(t, expect.ErrOf(rows.Load(ctx, 1234567))) }
	load()
	expect.Equal(t, testing.AllocsPerRun(1000, load), 0)
}
