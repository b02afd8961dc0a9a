package recipes

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/expect"
)

func get(ctx context.Context, handler http.Handler, path, etag string) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil)
	if etag != "" {
		request.Header.Set("If-None-Match", etag)
	}
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	return response
}

func TestTheRateLimitServesOnlyWhatItShould(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, fleet, served := t.Context(), gorgetest.NewFleet(t), 0
		path := func(r *http.Request) string { return r.URL.Path }
		count := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { served++ })
		replicas := []http.Handler{LimitRate(fleet.Node(), path, count), LimitRate(fleet.Node(), path, count)}
		for i := range 110 {
			get(ctx, replicas[i%2], "/a", "")
		}
		time.Sleep(20*time.Second + time.Millisecond)
		refused := get(ctx, replicas[0], "/a", "")
		expect.Equal(t, refused.Code, http.StatusTooManyRequests)
		expect.Equal(t, refused.Header().Get("Retry-After"), "40")

		cancelled, cancel := context.WithCancel(ctx)
		cancel()
		expect.Equal(t, get(cancelled, replicas[0], "/a", "").Code, http.StatusServiceUnavailable)
		expect.Equal(t, served, 100)

		time.Sleep(40 * time.Second)
		expect.Equal(t, get(ctx, replicas[0], "/a", "").Code, http.StatusOK)
		fleet.Outage()
		expect.Equal(t, get(ctx, replicas[0], "/a", "").Code, http.StatusOK)
		expect.Equal(t, served, 102)
	})
}

func TestDocumentsCarryTheirAgeAndAreRevalidated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const etag = `"v1"`
		ctx, fleet, downloads := t.Context(), gorgetest.NewFleet(t), 0
		var failure error
		origin := func(_ context.Context, name, known string) (Document, error) {
			switch {
			case failure != nil:
				return Document{}, failure
			case name != "/terms":
				return Document{}, gorge.ErrNotFound
			case known == etag:
				return Document{}, ErrNotModified
			}
			downloads++
			return Document{ContentType: "text/plain", ETag: etag, Body: []byte("terms")}, nil
		}
		a, errA := NewDocuments(fleet.Node(), origin)
		b, errB := NewDocuments(fleet.Node(), origin)
		must(t, errors.Join(errA, errB))
		serves := func(replica *Documents, age, cacheControl string) {
			t.Helper()
			response := get(ctx, replica, "/terms", "")
			expect.Equal(t, response.Body.String(), "terms")
			expect.Equal(t, response.Header().Get("ETag"), etag)
			expect.Equal(t, response.Header().Get("Age"), age)
			expect.Equal(t, response.Header().Get("Cache-Control"), cacheControl)
		}

		serves(a, "0", "private, max-age=60")
		time.Sleep(280500 * time.Millisecond)
		serves(b, "280", "private, max-age=299")
		expect.Equal(t, get(ctx, b, "/terms", etag).Code, http.StatusNotModified)
		expect.Equal(t, get(ctx, b, "/other", "").Code, http.StatusNotFound)

		time.Sleep(30 * time.Second)
		failure = errors.New("down")
		serves(a, "310", "private, max-age=310")
		expect.Equal(t, get(ctx, a, "/new", "").Code, http.StatusBadGateway)
		failure = nil
		serves(b, "0", "private, max-age=60")
		expect.Equal(t, downloads, 1)

		must(t, a.cache.Delete(ctx, KeyOf("/terms")))
		serves(a, "0", "private, max-age=60")
		expect.Equal(t, downloads, 2)
	})
}
