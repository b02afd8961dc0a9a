package main

import (
	"context"
	"crypto/subtle"
	"database/sql"
	"errors"
	"net/http"
	"regexp"

	"github.com/gorgecache/gorge"
)

// Every write here commits first and invalidates second. The other way round, a read in between
// would load the old row and cache it again.

var (
	nameForm       = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`)
	permissionForm = regexp.MustCompile(`^[\w.:-]{1,64}$`)
)

func (s *service) adminOnly(h handler) handler {
	return func(c *call) (reply, error) {
		if subtle.ConstantTimeCompare([]byte(hash(c.bearerToken())), []byte(s.adminToken)) != 1 {
			return reply{}, refuse(http.StatusUnauthorized, "send the admin token as a Bearer token")
		}
		return h(c)
	}
}

func (s *service) putTenant(c *call) (reply, error) {
	tenant := c.PathValue("tenant")
	if err := checkName(tenant); err != nil {
		return reply{}, err
	}
	body, err := decode[struct {
		RateLimit int64 `json:"rate_limit"`
		Suspended bool  `json:"suspended"`
	}](c)
	if err != nil {
		return reply{}, err
	}
	if body.RateLimit < 1 {
		return reply{}, refuse(http.StatusBadRequest, "rate_limit, the requests per key per minute, must be at least 1")
	}

	if err := s.db.putTenant(c.Context(), tenant, body.RateLimit, body.Suspended); err != nil {
		return reply{}, err
	}
	return afterCommit(c, s.node.InvalidateTags, tenantTag(tenant))
}

func (s *service) putRole(c *call) (reply, error) {
	tenant, role := c.PathValue("tenant"), c.PathValue("role")
	if err := checkName(role); err != nil {
		return reply{}, err
	}
	body, err := decode[struct {
		Permissions []string `json:"permissions"`
	}](c)
	if err != nil {
		return reply{}, err
	}
	if body.Permissions == nil {
		return reply{}, refuse(http.StatusBadRequest, "permissions is missing; send [] for none")
	}
	for _, permission := range body.Permissions {
		if !permissionForm.MatchString(permission) {
			return reply{}, refuse(http.StatusBadRequest, "a permission is 1 to 64 letters, digits and . : _ -")
		}
	}

	if err := s.db.putRole(c.Context(), tenant, role, body.Permissions); err != nil {
		return reply{}, orNotFound(err, "no such tenant")
	}
	return afterCommit(c, s.node.InvalidateTags, roleTag(tenant, role))
}

// createKey's reply is the only place where a key ever appears.
func (s *service) createKey(c *call) (reply, error) {
	body, err := decode[struct {
		Tenant string `json:"tenant"`
		Role   string `json:"role"`
	}](c)
	if err != nil {
		return reply{}, err
	}

	key := newAPIKey()
	id := hash(key)
	if err := s.db.createKey(c.Context(), id, body.Tenant, body.Role); err != nil {
		return reply{}, orNotFound(err, "no such tenant and role")
	}
	// No one can have asked for a new random key, so there is no cached "not found" to delete.
	// A record whose name the client chooses would need a Delete here.
	c.log = c.log.With("key", id.short())
	return reply{http.StatusCreated, map[string]string{"id": string(id), "key": key}}, nil
}

func (s *service) revokeKey(c *call) (reply, error) {
	id := digest(c.PathValue("id"))
	if err := s.db.revokeKey(c.Context(), id); err != nil {
		return reply{}, orNotFound(err, "no key has this ID")
	}
	c.log = c.log.With("key", id.short())
	return afterCommit(c, s.node.Delete, grantKey(id))
}

// afterCommit invalidates a key or tag for a write that the database has taken, and answers it.
// Without Redis the change still stands, so the answer is no error, but it is not 200 either.
func afterCommit(c *call, invalidate func(context.Context, ...string) error, name string) (reply, error) {
	// This must happen even if the client has hung up. Gorge's own timeout bounds it.
	err := invalidate(context.WithoutCancel(c.Context()), name)
	if errors.Is(err, gorge.ErrUnavailable) {
		c.log.Warn("saved, but the invalidation must wait for Redis", "err", err)
		return reply{http.StatusAccepted, map[string]string{"invalidation": "queued"}}, nil
	}
	return reply{http.StatusOK, map[string]string{"invalidation": "confirmed"}}, err
}

func checkName(name string) error {
	if !nameForm.MatchString(name) {
		return refuse(http.StatusBadRequest, "a name is 1 to 64 lower-case letters, digits, - and _, and starts with a letter or digit")
	}
	return nil
}

func orNotFound(err error, message string) error {
	if errors.Is(err, sql.ErrNoRows) {
		return refuse(http.StatusNotFound, message)
	}
	return err
}
