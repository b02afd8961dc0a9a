// Package gorgedebug serves a page that shows whether a node is healthy, whether each view is helping, and what has happened to one key.
//
// The page changes nothing and never shows a value, but it has no access control of its own.
// Mount it as you would net/http/pprof: on a private port, or behind the service's own authentication.
package gorgedebug

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/inspect"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	style string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
		"style":    func() template.CSS { return template.CSS(style) },
		"quote":    inspect.Quote,
		"count":    count,
		"plural":   plural,
		"percent":  percent,
		"duration": duration,
		"clock":    clock,
	}).Parse(pageSource))
)

// securityPolicy lets the browser apply the page's own style, and neither run nor load anything.
func securityPolicy() string {
	sum := sha256.Sum256([]byte(style))
	return "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'; " +
		"img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'self'"
}

// An Option changes what a [Handler] shows.
type Option func(*handler)

// WithNames also lists the busiest keys and the most invalidated names, and spells out a key's tags and the
// prefixes that covered it. Those may be secrets, such as API keys or session IDs. Values are never shown.
func WithNames() Option { return func(h *handler) { h.showsNames = true } }

type handler struct {
	node       *gorge.Node
	inside     access.Node
	showsNames bool
	policy     string

	history *history
	writes  *activity.WriteLog
	// These two are nil without WithNames.
	busyKeys, invalidated *activity.Ranking
}

// Handler returns the page of node, which for a view is its Node field. It works under any
// path, needs no script and no other file, and answers GET and HEAD. With ?key= it explains one whole key.
//
// Make it when the service starts. From the first call until it closes, the node keeps a record
// of its counts and its latest writes, and with [WithNames] a sample of its reads, all in bounded memory.
func Handler(node *gorge.Node, opts ...Option) http.Handler {
	if node == nil {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "gorge: gorgedebug.Handler was given a nil node", http.StatusInternalServerError)
		})
	}
	h := &handler{node: node, inside: access.Of(node), policy: securityPolicy()}
	for _, opt := range opts {
		if opt != nil {
			opt(h)
		}
	}
	h.history = historyOf(node)
	counters := h.inside.Debug.Counters
	counters.Writes.CompareAndSwap(nil, activity.NewWriteLog())
	h.writes = counters.Writes.Load()
	if h.showsNames {
		counters.BusyKeys.CompareAndSwap(nil, activity.NewRanking())
		h.busyKeys = counters.BusyKeys.Load()
		h.invalidated = h.writes.Ranking()
	}
	return h
}

// A page is what the template is given. It has an Overview or a Key.
type page struct {
	Namespace, Host, NodeID string
	Now                     time.Time
	Health                  health
	// Query is the key to show in the form.
	Query    string
	Overview *overview
	Key      *keyReport
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	header.Set("Content-Security-Policy", h.policy)
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "gorge: this page is read-only", http.StatusMethodNotAllowed)
		return
	}
	// URL.Query would drop a key that it cannot read, and the person would take the overview for the answer.
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		http.Error(w, "gorge: the query is malformed; in a key, write % as %25 and ; as %3B", http.StatusBadRequest)
		return
	}
	key := query.Get("key")
	if len(key) > errs.LongestName {
		http.Error(w, fmt.Sprintf("gorge: the key has %d bytes, and the limit is %d", len(key), errs.LongestName), http.StatusBadRequest)
		return
	}

	now := takeSnapshot(h.node)
	p := h.newPage(now)
	if key == "" {
		p.Overview = h.overview(now, query.Get("period") == "recent")
	} else {
		p.Key = h.explain(r.Context(), key)
	}
	if isTypable(key) {
		p.Query = key
	}
	var body bytes.Buffer
	if err := pageTemplate.Execute(&body, p); err != nil {
		http.Error(w, "gorge: cannot draw the page: "+err.Error(), http.StatusInternalServerError)
		return
	}
	header.Set("Content-Type", "text/html; charset=utf-8")
	_, _ = body.WriteTo(w) // it fails only if the client has left
}

func (h *handler) newPage(now snapshot) page {
	p := page{Namespace: h.inside.Namespace, Now: now.at, Health: h.health(now)}
	p.Host, _ = os.Hostname() // the page does without it
	if store := h.inside.Debug.Store; store != nil {
		p.NodeID = nodeName(store.Channel.ID)
	}
	return p
}
