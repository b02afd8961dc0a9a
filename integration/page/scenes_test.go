package page

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
)

// scenes are pages that were recorded on the fake clock, where a quarter of an hour can pass. Each is served under its name.
type scenes map[string]*httptest.ResponseRecorder

func (s scenes) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	scene := s[strings.TrimPrefix(r.URL.Path, "/")]
	maps.Copy(w.Header(), scene.Header())
	host, _ := os.Hostname()
	fmt.Fprint(w, strings.Replace(scene.Body.String(), "<bdi>"+host+"</bdi>", "<bdi>shop-1</bdi>", 1)) // keeps it out of the manual
}

func recordScenes(t *testing.T) scenes {
	s := scenes{}
	bubble.Test(t, func(t *testing.T) {
		ctx := t.Context()
		fleet := gorgetest.NewFleet(t, quiet, gorge.WithNamespace("shop"))
		node, peer := fleet.Node(gorge.WithL1TTL(3*time.Minute)), fleet.Node()
		h := gorgedebug.Handler(node, gorgedebug.WithNames())
		s["empty"] = record(gorgedebug.Handler(node), "/")
		runShop(t, node, peer)
		s["overview"] = record(h, "/")
		s["key"] = record(h, "/?key=user:0")

		long := strings.Repeat("W", 400)
		view := viewOf(t, node, gorge.WithName(long))
		for range 5000 {
			expect.NoError(t, expect.ErrOf(view.Fetch(ctx, long, time.Hour, load, long, "a tag")))
		}
		expect.NoError(t, peer.InvalidateTags(ctx, long))
		fleet.Settle()
		s["long-key"] = record(h, "/?key="+long)
		fleet.Outage()
		expect.Error(t, node.Delete(ctx, "user:0"), gorge.ErrUnavailable)
		time.Sleep(20 * time.Second)
		s["outage"] = record(h, "/")
	})
	return s
}

func viewOf(t *testing.T, node *gorge.Node, opts ...gorge.Option) *gorge.Cache[string] {
	t.Helper()
	view, err := gorge.For[string](node, opts...)
	expect.NoError(t, err)
	return view
}

// runShop has a source of stock that fails for a minute, and prices that change once without an invalidation.
func runShop(t *testing.T, node, peer *gorge.Node) {
	ctx, began := t.Context(), time.Now()
	users := viewOf(t, node, gorge.WithName("users"), gorge.WithKeyPrefix("user:"), gorge.WithAudit(0.01))
	prices := viewOf(t, node, gorge.WithName("prices"), gorge.WithKeyPrefix("price:"), gorge.WithAudit(0.02))
	stock := viewOf(t, node, gorge.WithName("stock"), gorge.WithKeyPrefix("stock:"))
	var minute atomic.Int64
	source := func(took time.Duration, answer func() (string, error)) func(context.Context) (string, error) {
		return func(context.Context) (string, error) {
			time.Sleep(took)
			return answer()
		}
	}
	loadUser := source(4*time.Millisecond, func() (string, error) { return "user", nil })
	loadPrice := source(12*time.Millisecond, func() (string, error) { return fmt.Sprint(minute.Load() > 11), nil })
	loadStock := source(45*time.Millisecond, func() (string, error) {
		if minute.Load() == 6 {
			return "", errors.New("down")
		}
		return "stock", nil
	})

	random := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(random, 1.3, 2, 99)
	for round := 0; time.Since(began) < 15*time.Minute+10*time.Second; round++ {
		minute.Store(int64(time.Since(began) / time.Minute))
		for range 10 + int(4*math.Sin(float64(round)/70)) + random.IntN(4) {
			id := zipf.Uint64()
			expect.NoError(t, expect.ErrOf(users.Fetch(ctx, fmt.Sprint(id), time.Hour, loadUser, fmt.Sprint("team:", id%7), "users")))
			if id%2 == 1 {
				expect.NoError(t, expect.ErrOf(prices.Fetch(ctx, fmt.Sprint(id), time.Hour, loadPrice)))
			}
		}
		_, _ = stock.Fetch(ctx, fmt.Sprint(zipf.Uint64()%12), 20*time.Second, loadStock) // it fails for a minute
		switch {
		case round%40 == 39:
			expect.NoError(t, peer.InvalidateTags(ctx, fmt.Sprint("team:", zipf.Uint64()%7)))
		case round%25 == 24:
			expect.NoError(t, users.Delete(ctx, fmt.Sprint(zipf.Uint64())))
		case round == 600:
			expect.NoError(t, peer.DeletePrefix(ctx, "user:"))
		}
		time.Sleep(time.Second)
	}
}
