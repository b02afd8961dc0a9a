package gorgedebug_test

import (
	"context"
	"html"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"go.uber.org/goleak"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// secret is the value of every entry. No page may show it.
const secret = "hunter2"

var plain = []gorge.Option{gorge.WithLogger(slog.New(slog.DiscardHandler)), gorge.WithExpirationJitter(0)}

func newFleet(t *testing.T) *gorgetest.Fleet { return gorgetest.NewFleet(t, plain...) }

func nodeWithoutRedis(tb testing.TB, opts ...gorge.Option) *gorge.Node {
	tb.Helper()
	node, err := gorge.NewNode(nil, append(opts, plain...)...)
	expect.NoError(tb, err)
	tb.Cleanup(func() { expect.NoError(tb, node.Close()) })
	return node
}

func viewOf(tb testing.TB, node *gorge.Node, opts ...gorge.Option) *gorge.Cache[string] {
	tb.Helper()
	view, err := gorge.For[string](node, opts...)
	expect.NoError(tb, err)
	return view
}

func load(context.Context) (string, error) { return secret, nil }

func fetch(t *testing.T, view *gorge.Cache[string], key string, tags ...string) {
	t.Helper()
	expect.NoError(t, expect.ErrOf(view.Fetch(t.Context(), key, time.Hour, load, tags...)))
}

func request(h http.Handler, method, target string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, target, nil))
	return w
}

// A page is HTML.
type page struct {
	t      *testing.T
	source string
}

// get checks what must hold of every page.
func get(t *testing.T, h http.Handler, target string) page {
	t.Helper()
	w := request(h, http.MethodGet, target)
	p := page{t, w.Body.String()}
	expect.Equal(t, w.Code, http.StatusOK)
	p.lacks(secret, "<script", "NaN", "Inf", "ZgotmplZ", "%!")
	if !utf8.ValidString(p.source) || strings.ContainsFunc(p.source, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
		t.Fatalf("the page has characters that are not printable: %q", p.source)
	}
	return p
}

func explain(t *testing.T, h http.Handler, key string) page {
	t.Helper()
	return get(t, h, "/?key="+url.QueryEscape(key))
}

var markup = regexp.MustCompile(`<[^>]*>`)

// text returns the words from the element with this id up to the next that has one.
func (p page) text(id string) string {
	p.t.Helper()
	_, rest, found := strings.Cut(p.source, ` id="`+id+`"`)
	if !found {
		p.t.Fatalf("the page has no #%s", id)
	}
	part, _, _ := strings.Cut(rest, ` id="`)
	return strings.Join(strings.Fields(html.UnescapeString(markup.ReplaceAllString("<"+part+">", " "))), " ")
}

// says expects the phrases in one element, in this order.
func (p page) says(id string, phrases ...string) {
	p.t.Helper()
	rest := p.text(id)
	for _, phrase := range phrases {
		var found bool
		if _, rest, found = strings.Cut(rest, phrase); !found {
			p.t.Fatalf("#%s lacks %q, or has it out of order:\n%s", id, phrase, p.text(id))
		}
	}
}

func (p page) lacks(texts ...string) {
	p.t.Helper()
	for _, text := range texts {
		if i := strings.Index(p.source, text); i >= 0 {
			p.t.Fatalf("the page has %q after %q", text, p.source[max(i-100, 0):i])
		}
	}
}
