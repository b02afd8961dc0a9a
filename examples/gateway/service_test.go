package main

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
)

// startServices runs two replicas in this process, and returns the first one's insides too.
func startServices(t *testing.T) (a, b api, first *service) {
	addr := startRedis(t).Addr
	db := must(openStore(t.Context(), filepath.Join(t.TempDir(), "odd ?#% name.db")))
	t.Cleanup(func() { _ = db.close() })

	start := func() (api, *service) {
		client := redis.NewClient(&redis.Options{Addr: addr})
		svc := must(newService(db, client, config{adminToken: testAdminToken}, slog.New(slog.DiscardHandler)))
		server := httptest.NewServer(svc.routes())
		t.Cleanup(func() {
			server.Close()
			_ = svc.close()
			_ = client.Close()
		})
		replica := api{t, server.URL}
		replica.sync()
		return replica, svc
	}
	a, first = start()
	b, _ = start()
	return a, b, first
}

func TestRoleAndTenantChangesReachTheirKeysOnly(t *testing.T) {
	a, b, _ := startServices(t)
	clerk, manager, stranger := a.newKey("acme", "clerk"), a.newKey("acme", "manager"), a.newKey("other", "clerk")
	b.warm(clerk, manager, stranger)

	a.admin("PUT /admin/tenants/acme/roles/clerk", `{"permissions":[]}`).want(http.StatusOK)
	b.sync()
	b.verify(clerk).want(http.StatusForbidden)
	if from := b.verify(manager).want(http.StatusOK).from(); from != "memory" {
		t.Errorf("a key of another role came from %s", from)
	}

	a.admin("PUT /admin/tenants/acme", `{"rate_limit":1000,"suspended":true}`).want(http.StatusOK)
	b.sync()
	b.verify(manager).want(http.StatusForbidden)
	if from := b.verify(stranger).want(http.StatusOK).from(); from != "memory" {
		t.Errorf("a key of another tenant came from %s", from)
	}
}

func TestCachedAnswersNeedNoDatabase(t *testing.T) {
	a, b, svc := startServices(t)
	known, unknown := a.newKey("acme", "clerk"), apiKey{Key: newAPIKey()}
	a.verify(unknown).want(http.StatusUnauthorized)
	placed := a.order(known, "1", "anvil").want(http.StatusCreated)
	if err := svc.db.close(); err != nil {
		t.Fatal(err)
	}

	b.verify(unknown).want(http.StatusUnauthorized)
	b.verify(known).want(http.StatusOK)
	if repeat := b.order(known, "1", "anvil").want(http.StatusOK); repeat.body != placed.body {
		t.Errorf("the repeat got %s; want %s", repeat.body, placed.body)
	}

	if failed := b.verify(apiKey{Key: newAPIKey()}).want(http.StatusInternalServerError); strings.Contains(failed.body, "sql") {
		t.Errorf("the client was told %s", failed.body)
	}
	// A request that fails gives up its claim, or its repeat would get 409.
	a.order(known, "2", "rope").want(http.StatusInternalServerError)
	b.order(known, "2", "rope").want(http.StatusInternalServerError)
}

func TestRateLimitIsPerKeyAcrossReplicas(t *testing.T) {
	a, b, _ := startServices(t)
	busy, quiet := a.newKey("acme", "clerk"), a.newKey("acme", "clerk")
	a.admin("PUT /admin/tenants/acme", `{"rate_limit":2}`).want(http.StatusOK)

	a.verify(busy).want(http.StatusOK)
	b.verify(busy).want(http.StatusOK)
	if refused := a.verify(busy).want(http.StatusTooManyRequests); refused.header.Get("Retry-After") == "" {
		t.Error("the refusal has no Retry-After")
	}
	a.verify(quiet).want(http.StatusOK)
}

func TestCancelledRequestDoesNotPassTheRateLimit(t *testing.T) {
	_, _, svc := startServices(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	c := &call{Request: httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil), responseHeader: http.Header{}}
	if svc.limitRate(c, hash("a key"), 1) == nil {
		t.Error("the request was admitted")
	}
}

func TestOneOrderPerIdempotencyKey(t *testing.T) {
	a, b, svc := startServices(t)
	key := a.newKey("acme", "clerk")

	var requests sync.WaitGroup
	responses := make([]response, 20)
	for i := range responses {
		requests.Go(func() { responses[i] = []api{a, b}[i%2].order(key, "1", "anvil") })
	}
	requests.Wait()
	count := map[int]int{}
	for _, r := range responses {
		count[r.status]++
	}
	if count[http.StatusCreated] != 1 || count[http.StatusOK]+count[http.StatusConflict] != len(responses)-1 {
		t.Errorf("statuses = %v; want one 201, and 200 or 409 for the rest", count)
	}

	b.sync()
	b.order(key, "1", "rope").want(http.StatusUnprocessableEntity)
	b.order(a.newKey("other", "clerk"), "1", "rope").want(http.StatusCreated)

	must(svc.claims.Add(t.Context(), claimKey("acme", hash("running")), claim{}, answerTTL))
	b.order(key, "running", "anvil").want(http.StatusConflict)

	if err := svc.node.Clear(t.Context()); err != nil {
		t.Fatal(err)
	}
	a.order(key, "1", "anvil").want(http.StatusOK) // the cache has forgotten, the database has not
}

func TestBadRequests(t *testing.T) {
	a, _, _ := startServices(t)
	key, admin := a.newKey("acme", "clerk").Key, testAdminToken
	for _, c := range []struct {
		request, token, body string
		status               int
		says                 string
	}{
		{"GET /v1/verify?permission=x", "", "", 401, "send an API key"},
		{"GET /v1/verify?permission=x", admin, "", 401, "send an API key"},
		{"GET /v1/verify", key, "", 400, "name a permission"},
		{"POST /v1/orders", key, `{"item":"anvil"}`, 400, "Idempotency-Key"},
		{"POST /admin/keys", "", `{}`, 401, "admin token"},
		{"DELETE /admin/keys/x", key, "", 401, "admin token"},
		{"PUT /admin/tenants/acme", key, `{}`, 401, "admin token"},
		{"PUT /admin/tenants/acme/roles/clerk", key, `{}`, 401, "admin token"},
		{"DELETE /admin/keys/x", admin, "", 404, "no key has this ID"},
		{"POST /admin/keys", admin, `{"tenant":"acme","role":"x"}`, 404, "no such tenant and role"},
		{"PUT /admin/tenants/x/roles/clerk", admin, `{"permissions":[]}`, 404, "no such tenant"},
		{"PUT /admin/tenants/a%2Fb", admin, `{"rate_limit":1}`, 400, "a name is"},
		{"PUT /admin/tenants/acme", admin, ``, 400, "JSON"},
		{"PUT /admin/tenants/acme", admin, `{}`, 400, "rate_limit"},
		{"PUT /admin/tenants/acme", admin, `{"rate_limit":1,"suspend":true}`, 400, "unknown field"},
		{"PUT /admin/tenants/acme", admin, `{"rate_limit":1} {}`, 400, "more follows"},
		{"PUT /admin/tenants/acme", admin, strings.Repeat(" ", maxBodyBytes+1), 413, "over 16384 bytes"},
		{"PUT /admin/tenants/acme/roles/clerk", admin, `{}`, 400, "permissions is missing"},
		{"PUT /admin/tenants/acme/roles/clerk", admin, `{"permissions":["a b"]}`, 400, "a permission is"},
	} {
		if got := a.send(c.request, c.token, c.body, ""); got.status != c.status || !strings.Contains(got.body, c.says) {
			t.Errorf("%s with %.40q = %d %s; want %d and %q", c.request, c.body, got.status, got.body, c.status, c.says)
		}
	}
}
