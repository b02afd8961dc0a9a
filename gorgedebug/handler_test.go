package gorgedebug_test

import (
	"html"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestBadRequestsAreRefused(t *testing.T) {
	h := gorgedebug.Handler(nodeWithoutRedis(t), nil)
	for _, c := range []struct {
		method, target string
		status         int
	}{
		{http.MethodHead, "/", http.StatusOK},
		{http.MethodGet, "/any/path?key=", http.StatusOK},
		{http.MethodGet, "/?key=" + strings.Repeat("k", 64<<10), http.StatusOK},
		{http.MethodGet, "/?key=" + strings.Repeat("k", 64<<10+1), http.StatusBadRequest},
		{http.MethodGet, "/?key=100%", http.StatusBadRequest},
		{http.MethodGet, "/?key=a;b", http.StatusBadRequest},
		{http.MethodPost, "/", http.StatusMethodNotAllowed},
		{http.MethodDelete, "/?key=a", http.StatusMethodNotAllowed},
	} {
		w := request(h, c.method, c.target)
		if w.Code != c.status || w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%s %.20s: got status %d and %v", c.method, c.target, w.Code, w.Header())
		}
	}
	expect.Equal(t, request(gorgedebug.Handler(nil), http.MethodGet, "/").Code, http.StatusInternalServerError)
}

func TestWithoutNamesNoOtherNameIsShown(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := newFleet(t).Node()
		hiding, naming := gorgedebug.Handler(node), gorgedebug.Handler(node, gorgedebug.WithNames())
		view := viewOf(t, node)
		expect.NoError(t, node.DeletePrefix(t.Context(), "session:"))
		fetch(t, view, "session:abc", "owner-7", "owner-8")
		expect.NoError(t, node.InvalidateTags(t.Context(), "owner-8"))

		get(t, hiding, "/").lacks("session:", "owner-")
		p := explain(t, hiding, "session:abc")
		p.says("redis", "Tags #1 #2 invalidated")
		p.says("writes", "prefix this node")
		p.says("writes", "tag #2 this node")
		p.source = strings.ReplaceAll(p.source, "session:abc", "")
		p.lacks("session:", "owner-")

		explain(t, naming, "session:abc").says("redis", "Tags owner-7 owner-8 invalidated")
	})
}

func TestNamesStayText(t *testing.T) {
	link := regexp.MustCompile(`href="(\?key=[^"]*)"`)
	for _, name := range []string{
		`<script>alert(1)</script>`, `"><img src=x>`, `' autofocus x='`, "a&key=b#c;d%41+e", "javascript:alert(1)", " padded ",
		"line\r\nbreak\x00\x1b[2J\x7f", "\u202eright\u2066to left\u200b", "not\xffUTF-8", "{{.}}", "ключ",
	} {
		bubble.Test(t, func(t *testing.T) {
			node := newFleet(t).Node(gorge.WithNamespace(name))
			h := gorgedebug.Handler(node, gorgedebug.WithNames())
			expect.NoError(t, node.DeletePrefix(t.Context(), name))
			expect.NoError(t, node.InvalidateTags(t.Context(), name))
			fetch(t, viewOf(t, node, gorge.WithName(name)), name, name)

			overview := get(t, h, "/")
			p := get(t, h, "/"+html.UnescapeString(link.FindStringSubmatch(overview.source)[1]))
			overview.lacks("<img", "' autofocus")
			p.lacks("<img", "' autofocus")
			quoted := strconv.Quote(name)
			shown := quoted[1 : len(quoted)-1]
			overview.says("busiest", shown)
			overview.says("invalidated", "tag", shown, "prefix", shown)
			p.says("verdict", shown, "from L1")
			p.says("redis", "valid", "Tags", shown)
			p.says("writes", "prefix", shown)
		})
	}
}

func TestLookingCountsNothingAndLeavesNothing(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := newFleet(t)
		node := fleet.Node()
		h := gorgedebug.Handler(node, gorgedebug.WithNames())
		fetch(t, viewOf(t, node), "here", "tag")
		fetch(t, viewOf(t, fleet.Node()), "there", "tag")
		synctest.Wait()
		stats, views, overview := node.Stats(), node.ViewStats(), get(t, h, "/").source

		for range 2 {
			explain(t, h, "here").says("l1", "valid")
			explain(t, h, "there").says("l1", "missing")
			explain(t, h, "nowhere").says("redis", "missing Redis has no entry")
		}
		expect.Equal(t, node.Stats(), stats)
		expect.Equal(t, slices.Equal(node.ViewStats(), views), true)
		expect.Equal(t, get(t, h, "/").source, overview)
	})
}

func TestNodeRecordsOnlyWhatAHandlerHasAskedFor(t *testing.T) {
	node := nodeWithoutRedis(t)
	counters := access.Of(node).Debug.Counters
	expect.Equal(t, counters.Writes.Load(), nil)
	gorgedebug.Handler(node)
	expect.Equal(t, counters.BusyKeys.Load(), nil)
}

func TestLaterHandlerSharesTheRecord(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := nodeWithoutRedis(t)
		first := gorgedebug.Handler(node, gorgedebug.WithNames())
		fetch(t, viewOf(t, node), "k")
		expect.NoError(t, node.Delete(t.Context(), "k"))
		time.Sleep(time.Minute)
		synctest.Wait()
		before := get(t, first, "/").source
		expect.Equal(t, get(t, gorgedebug.Handler(node, gorgedebug.WithNames()), "/").source, before)
	})
}

func TestAfterClose(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		node := newFleet(t).Node()
		early := gorgedebug.Handler(node)
		fetch(t, viewOf(t, node), "k")
		expect.NoError(t, node.Close())
		time.Sleep(time.Minute)
		for _, h := range []http.Handler{early, gorgedebug.Handler(node, gorgedebug.WithNames())} {
			p := get(t, h, "/")
			p.says("health", "Closed")
			p.says("views", "string 1")
			explain(t, h, "k").says("redis", "unknown", "closed")
		}
	})
}

func TestPagesBesideReadsWritesAndClose(t *testing.T) {
	node := nodeWithoutRedis(t)
	view := viewOf(t, node)
	var workers sync.WaitGroup
	for range 3 {
		workers.Go(func() {
			h := gorgedebug.Handler(node, gorgedebug.WithNames())
			for i := range 10 {
				_, _ = view.Fetch(t.Context(), "k", time.Hour, load, "tag") // these fail after Close
				_ = view.InvalidateTags(t.Context(), "tag")
				if w := request(h, http.MethodGet, []string{"/", "/?key=k"}[i%2]); w.Code != http.StatusOK {
					t.Errorf("got status %d: %s", w.Code, w.Body)
				}
			}
			if err := node.Close(); err != nil {
				t.Error(err)
			}
		})
	}
	workers.Wait()
}

func TestSampledHitAllocatesNothing(t *testing.T) {
	node := nodeWithoutRedis(t)
	gorgedebug.Handler(node, gorgedebug.WithNames())
	view := viewOf(t, node)
	fetch(t, view, "k")
	ctx := t.Context()
	expect.Equal(t, testing.AllocsPerRun(100, func() { _, _ = view.Fetch(ctx, "k", time.Hour, load) }), 0)
}

// BenchmarkCost shows what a handler adds to an L1 hit, and to a write on a node without Redis.
func BenchmarkCost(b *testing.B) {
	keys := make([]string, 4096)
	for i := range keys {
		keys[i] = "user:" + strconv.Itoa(i)
	}
	for _, c := range []struct {
		name  string
		mount func(*gorge.Node)
	}{
		{"no handler", func(*gorge.Node) {}},
		{"handler", func(node *gorge.Node) { gorgedebug.Handler(node) }},
		{"names", func(node *gorge.Node) { gorgedebug.Handler(node, gorgedebug.WithNames()) }},
	} {
		node := nodeWithoutRedis(b)
		c.mount(node)
		view, ctx := viewOf(b, node), b.Context()
		b.Run("hit/"+c.name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if _, err := view.Fetch(ctx, keys[i%len(keys)], time.Hour, load); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run("delete/"+c.name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if err := view.Delete(ctx, keys[i%len(keys)]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
