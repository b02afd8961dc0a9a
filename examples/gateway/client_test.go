package main

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/redisproc"
)

const testAdminToken = "the-admin-token-for-tests"

// An api is a client of one replica.
type api struct {
	t   *testing.T
	url string
}

type response struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

type apiKey struct{ ID, Key string }

// send makes a request such as "GET /healthz". It may be called from any goroutine.
func (a api) send(request, token, body, idempotencyKey string) response {
	a.t.Helper()
	req := a.newRequest(request, body)
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Idempotency-Key", idempotencyKey)
	return a.do(req)
}

func (a api) newRequest(request, body string) *http.Request {
	method, path, _ := strings.Cut(request, " ")
	return must(http.NewRequestWithContext(a.t.Context(), method, a.url+path, strings.NewReader(body)))
}

func (a api) do(req *http.Request) response {
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return response{t: a.t, body: err.Error()}
	}
	defer func() { _ = resp.Body.Close() }()
	return response{a.t, resp.StatusCode, resp.Header, strings.TrimSpace(string(must(io.ReadAll(resp.Body))))}
}

func (a api) admin(request, body string) response { return a.send(request, testAdminToken, body, "") }

func (a api) verify(key apiKey) response {
	return a.send("GET /v1/verify?permission=orders:write", key.Key, "", "")
}

func (a api) order(key apiKey, idempotencyKey, item string) response {
	return a.send("POST /v1/orders", key.Key, `{"item":"`+item+`"}`, idempotencyKey)
}

// newKey returns a key that may write orders, creating its tenant and role.
func (a api) newKey(tenant, role string) (key apiKey) {
	a.t.Helper()
	a.admin("PUT /admin/tenants/"+tenant, `{"rate_limit":1000000}`).want(http.StatusOK)
	a.admin("PUT /admin/tenants/"+tenant+"/roles/"+role, `{"permissions":["orders:write"]}`).want(http.StatusOK)
	created := a.admin("POST /admin/keys", `{"tenant":"`+tenant+`","role":"`+role+`"}`).want(http.StatusCreated)
	if err := json.Unmarshal([]byte(created.body), &key); err != nil {
		a.t.Fatal(err)
	}
	return key
}

// sync returns once the replica has heard every confirmed write.
func (a api) sync() {
	a.t.Helper()
	eventually(a.t, "Redis is up", func() bool { return a.send("GET /healthz", "", "", "").body == `{"redis":"up"}` })
}

// warm brings keys into the replica's memory.
func (a api) warm(keys ...apiKey) {
	a.t.Helper()
	a.sync()
	for _, key := range keys {
		eventually(a.t, "the key is in memory", func() bool { return a.verify(key).want(http.StatusOK).from() == "memory" })
	}
}

func (r response) from() string { return r.header.Get("X-Served-From") }

func (r response) want(status int) response {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got %d %s; want %d", r.status, r.body, status)
	}
	return r
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatal("gave up waiting until", what)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func startRedis(t *testing.T, args ...string) *redisproc.Server {
	server := must(redisproc.Start(t.Context(), args...))
	t.Cleanup(server.Stop)
	return server
}
