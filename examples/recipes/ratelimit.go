package recipes

import (
	"errors"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/gorgecache/gorge"
)

// LimitRate lets each customer make 100 requests a minute, across all replicas.
func LimitRate(node *gorge.Node, customerOf func(*http.Request) string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, err := node.RateLimit(r.Context(), "customer:"+customerOf(r), 100, time.Minute)
		switch {
		case r.Context().Err() != nil:
			// This gives ErrUnavailable too. To serve it would let a client pass by hanging up.
			http.Error(w, "the request was cancelled", http.StatusServiceUnavailable)
		case status.Allowed:
			next.ServeHTTP(w, r)
		case errors.Is(err, gorge.ErrUnavailable):
			next.ServeHTTP(w, r) // Redis is down. Refuse here instead if the limit guards passwords.
		case err != nil:
			http.Error(w, "cannot check the rate limit", http.StatusInternalServerError)
		default:
			seconds := max(math.Ceil(time.Until(status.ResetAt).Seconds()), 1)
			w.Header().Set("Retry-After", strconv.Itoa(int(seconds)))
			http.Error(w, "too many requests", http.StatusTooManyRequests)
		}
	})
}
