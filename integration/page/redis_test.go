package page

import (
	"context"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestMain(m *testing.M) { redistest.Main(m) }

const patience = time.Minute

var quiet = gorge.WithLogger(slog.New(slog.DiscardHandler))

func load(context.Context) (string, error) { return "hunter2", nil }

func newCache(t *testing.T, d *redistest.Deployment, namespace string, tweaks ...redistest.Tweak) *gorge.Cache[string] {
	t.Helper()
	cache, err := gorge.New[string](d.Client(t, tweaks...),
		quiet, gorge.WithNamespace(namespace), gorge.WithRedisTimeout(patience), gorge.WithMaxStaleness(time.Hour))
	expect.NoError(t, err)
	t.Cleanup(func() { _ = cache.Close() }) // fails if the test has taken its permissions
	expect.NoError(t, cache.Sync(t.Context()))
	return cache
}

func record(h http.Handler, target string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, target, nil))
	return w
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

// stored returns the bytes and the end of each entry and tag in a namespace.
func stored(t *testing.T, d *redistest.Deployment, namespace string) map[string]string {
	t.Helper()
	all := map[string]string{}
	for _, master := range d.Masters(t) {
		keys, err := master.Admin().Keys(t.Context(), namespace+":[et]#*").Result()
		expect.NoError(t, err)
		for _, key := range keys {
			dump, err := master.Admin().Dump(t.Context(), key).Result()
			expect.NoError(t, err)
			end, err := master.Admin().PExpireTime(t.Context(), key).Result()
			expect.NoError(t, err)
			all[key] = dump + end.String()
		}
	}
	return all
}

func TestKeysAreExplainedAndLeftAlone(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, namespace := t.Context(), redistest.Namespace()
		cache, peer := newCache(t, d, namespace), newCache(t, d, namespace)
		h := gorgedebug.Handler(cache.Node, gorgedebug.WithNames())
		expect.NoError(t, expect.ErrOf(peer.Fetch(ctx, "valid", time.Hour, load, "a", "b")))
		expect.NoError(t, expect.ErrOf(cache.Fetch(ctx, "revoked", time.Hour, load, "a", "c")))
		expect.NoError(t, peer.InvalidateTags(ctx, "c"))
		expect.NoError(t, cache.Sync(ctx))
		expect.NoError(t, d.Client(t).Set(ctx, namespace+":e#junk", "junk", time.Hour).Err())
		expect.NoError(t, d.Client(t).LPush(ctx, namespace+":e#list", "junk").Err())
		before := stored(t, d, namespace)
		expect.Equal(t, len(before), 6) // four entries and two tags

		for key, wants := range map[string][]string{
			"valid":   {"old from Redis"},
			"revoked": {"It has lost a tag", `<bdi class="name">c</bdi></td><td>peer `},
			"junk":    {">damaged<"},
			"list":    {">damaged<"},
			"never":   {"This key is not cached"},
		} {
			contains(t, record(h, "/?key="+key).Body.String(), wants...)
		}
		expect.Equal(t, maps.Equal(stored(t, d, namespace), before), true)
		expect.Equal(t, cache.Stats().UnexpectedReplies, 0)
	})
}

func TestRefusalNamesNoTag(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	namespace := redistest.Namespace()
	allow := func(keys string) {
		rule := []any{"acl", "setuser", namespace, "on", ">secret", "+@all", "allchannels", "resetkeys", keys}
		expect.NoError(t, d.Servers()[0].Admin().Do(t.Context(), rule...).Err())
	}
	allow("~*")
	cache := newCache(t, d, namespace, redistest.User(namespace, "secret"))
	expect.NoError(t, cache.Set(t.Context(), "k", "v", time.Hour, "private-tag"))
	allow("~" + namespace + ":[^t]*")

	hidden := record(gorgedebug.Handler(cache.Node), "/?key=k").Body.String()
	contains(t, hidden, "Redis refused the command")
	expect.Equal(t, strings.Contains(hidden, "private-tag"), false)
	contains(t, record(gorgedebug.Handler(cache.Node, gorgedebug.WithNames()), "/?key=k").Body.String(), "NOPERM")
}
