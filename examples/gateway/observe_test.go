package main

import (
	"net/http"
	"strings"
	"testing"
)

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
