package main

import (
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/gorgeprom"
)

// metrics serves Prometheus. It needs no token, since no series names a key or a tenant.
func (s *service) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(s.collector, gorgeprom.NewOutboxCollector(s.outbox))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelError)})
}

// cachePage serves Gorge's page to the admin alone, since it lists tenants and the IDs of keys.
//
// A browser cannot send a Bearer token, so the page also takes it as a password. No other route may:
// a browser repeats a password by itself, even in a request that another site has caused.
func (s *service) cachePage() http.HandlerFunc {
	page := gorgedebug.Handler(s.node, gorgedebug.WithNames())
	return func(w http.ResponseWriter, r *http.Request) {
		c := call{Request: r}
		_, password, _ := c.BasicAuth()
		if !s.isAdminToken(password) && !s.isAdminToken(c.bearerToken()) {
			w.Header().Set("WWW-Authenticate", `Basic realm="gateway"`)
			http.Error(w, "send the admin token as the password, or as a Bearer token", http.StatusUnauthorized)
			return
		}
		page.ServeHTTP(w, r)
	}
}
