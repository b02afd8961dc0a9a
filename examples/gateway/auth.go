package main

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/gorgecache/gorge"
)

const (
	// grantPrefix starts the cache key of every grant.
	grantPrefix = "grant:"
	grantTTL    = 5 * time.Minute
	rateWindow  = time.Minute
)

// A grant is what an API key may do: a join of its key, role and tenant rows.
type grant struct {
	Tenant      string   `json:"tenant"`
	Role        string   `json:"role"`
	Permissions []string `json:"permissions"`
	RateLimit   int64    `json:"rate_limit"`
	Suspended   bool     `json:"suspended,omitempty"`
}

// Reads and writes must agree on these names, so they are made in one place.
func tenantTag(tenant string) string     { return "tenant:" + tenant }
func roleTag(tenant, role string) string { return "role:" + tenant + "/" + role }

var sourceNames = map[gorge.Source]string{gorge.SourceL1: "memory", gorge.SourceL2: "redis", gorge.SourceLoader: "database"}

// verify tells a proxy or another service whether a key has a permission.
func (s *service) verify(c *call) (reply, error) {
	permission := c.URL.Query().Get("permission")
	if permission == "" {
		return reply{}, refuse(http.StatusBadRequest, "name a permission, as in ?permission=orders:read")
	}
	g, err := s.authorize(c, permission)
	return reply{http.StatusOK, g}, err
}

// authorize admits a request whose key is live, within its rate limit, and has the permission.
func (s *service) authorize(c *call, permission string) (grant, error) {
	key := c.bearerToken()
	if !apiKeyForm.MatchString(key) {
		return grant{}, refuse(http.StatusUnauthorized, "send an API key, as in Authorization: Bearer gk_...")
	}
	id := hash(key)
	c.log = c.log.With("key", id.short())

	found, err := s.lookUp(c.Context(), id)
	if errors.Is(err, gorge.ErrNotFound) {
		return grant{}, refuse(http.StatusUnauthorized, "unknown or revoked API key")
	}
	if err != nil {
		return grant{}, err
	}
	c.responseHeader.Set("X-Served-From", sourceNames[found.Source])
	c.log = c.log.With("from", sourceNames[found.Source])

	g := found.Value // shared with other requests, so never changed
	if g.Suspended {
		return grant{}, refuse(http.StatusForbidden, "the tenant is suspended")
	}
	if err := s.limitRate(c, id, g.RateLimit); err != nil {
		return grant{}, err
	}
	if !slices.Contains(g.Permissions, permission) {
		return grant{}, refuse(http.StatusForbidden, "the key's role lacks this permission")
	}
	return g, nil
}

func (s *service) lookUp(ctx context.Context, id digest) (gorge.Result[grant], error) {
	return s.grants.FetchResult(ctx, string(id), grantTTL, func(ctx context.Context) (grant, error) {
		g, err := s.db.grant(ctx, id)
		if errors.Is(err, sql.ErrNoRows) {
			return grant{}, gorge.ErrNotFound // cached too, so a client that repeats a dead key costs no queries
		}
		if err != nil {
			return grant{}, err
		}
		// Only now do we know what the entry depends on.
		gorge.AddTags(ctx, tenantTag(g.Tenant), roleTag(g.Tenant, g.Role))
		return g, nil
	})
}

func (s *service) limitRate(c *call, id digest, limit int64) error {
	status, err := s.node.RateLimit(c.Context(), string(id), limit, rateWindow)
	// A cancelled request gets ErrUnavailable too, and must not pass for that.
	if errors.Is(err, gorge.ErrUnavailable) && c.Context().Err() == nil {
		// Fail open: this limit shares out capacity, and is not worth an outage of our own.
		// One that slows password guessing should refuse here.
		return nil
	}
	if err != nil {
		return err
	}
	c.responseHeader.Set("X-RateLimit-Remaining", strconv.FormatInt(status.Remaining, 10))
	if !status.Allowed {
		seconds := max(1, int(math.Ceil(time.Until(status.ResetAt).Seconds())))
		c.responseHeader.Set("Retry-After", strconv.Itoa(seconds))
		return refuse(http.StatusTooManyRequests, "rate limit exceeded")
	}
	return nil
}
