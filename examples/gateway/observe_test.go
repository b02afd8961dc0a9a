package main

import (
	"net/http"
	"strings"
	"testing"
)

// browse makes a request as a browser does once it has been given a password.
func (a api) browse(request, password string) response {
	req := a.newRequest(request, "")
	req.SetBasicAuth("admin", password)
	return a.do(req)
}

func TestOnlyTheAdminSeesTheCachePage(t *testing.T) {
	a, _, _ := startServices(t)
	key := a.newKey("acme", "clerk")
	a.warm(key)
	page := "GET /admin/cache?key=" + grantPrefix + key.ID

	for _, refused := range []response{
		a.do(a.newRequest(page, "")),
		a.send(page, key.Key, "", ""),
		a.browse(page, ""),
		a.browse(page, key.Key),
	} {
		challenge := refused.want(http.StatusUnauthorized).header.Get("WWW-Authenticate")
		if !strings.HasPrefix(challenge, "Basic ") || strings.Contains(refused.body, "acme") {
			t.Errorf("the refusal has the challenge %q and the body %q", challenge, refused.body)
		}
	}
	for _, shown := range []response{a.admin(page, ""), a.browse(page, testAdminToken)} {
		body := shown.want(http.StatusOK).body
		if !strings.Contains(body, tenantTag("acme")) || strings.Contains(body, "orders:write") {
			t.Errorf("the page should show the grant's tags, and not its permissions:\n%s", body)
		}
	}

	a.browse("DELETE /admin/keys/"+key.ID, testAdminToken).want(http.StatusUnauthorized)
}

func TestMetricsNameViewsAndNoKeyOrTenant(t *testing.T) {
	a, _, _ := startServices(t)
	key := a.newKey("acme", "clerk")
	a.order(key, "1", "anvil").want(http.StatusCreated)

	body := a.do(a.newRequest("GET /metrics", "")).want(http.StatusOK).body
	for text, want := range map[string]bool{`view="grants"`: true, `view="orders"`: true, "acme": false, key.ID: false} {
		if strings.Contains(body, text) != want {
			t.Errorf("the metrics hold %s: %v; want %v", text, !want, want)
		}
	}
}
