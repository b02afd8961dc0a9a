package main

import (
	"crypto/subtle"
	"database/sql"
	"errors"
	"net/http"
	"regexp"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/invalidation"
)

var (
	nameForm       = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`)
	permissionForm = regexp.MustCompile(`^[\w.:-]{1,64}$`)
)

func (s *service) isAdminToken(token string) bool {
	return subtle.ConstantTimeCompare([]byte(hash(token)), []byte(s.adminToken)) == 1
}

func (s *service) adminOnly(h handler) handler {
	return func(c *call) (reply, error) {
		if !s.isAdminToken(c.bearerToken()) {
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

	return s.change(c, func(tx *gorgesql.Tx) error {
		tx.Invalidate(invalidation.Tags(tenantTag(tenant)))
		return saveTenant(c.Context(), tx, tenant, body.RateLimit, body.Suspended)
	})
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

	return s.change(c, func(tx *gorgesql.Tx) error {
		tx.Invalidate(invalidation.Tags(roleTag(tenant, role)))
		return orNotFound(saveRole(c.Context(), tx, tenant, role, body.Permissions), "no such tenant")
	})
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
	// The table's rule invalidates the new key. If that waited for a poll, it would evict the key's first grant.
	_ = s.outbox.Flush(c.Context())
	c.log = c.log.With("key", id.short())
	return reply{http.StatusCreated, map[string]string{"id": string(id), "key": key}}, nil
}

func (s *service) revokeKey(c *call) (reply, error) {
	id := digest(c.PathValue("id"))
	return s.change(c, func(tx *gorgesql.Tx) error {
		if err := markRevoked(c.Context(), tx, id); err != nil {
			return orNotFound(err, "no key has this ID")
		}
		c.log = c.log.With("key", id.short())
		// The table's rule would see to this too, but only InTx's changes hold here while Redis is down.
		tx.Invalidate(invalidation.Keys(s.grants.Key(string(id))))
		return nil
	})
}

// change commits a write together with its invalidation, and answers it. Nothing can lose the invalidation
// after that. Flush only tells the client whether Redis has it already, or will once a replica can reach it.
func (s *service) change(c *call, write func(*gorgesql.Tx) error) (reply, error) {
	if err := s.outbox.InTx(c.Context(), nil, write); err != nil {
		return reply{}, err
	}
	if err := s.outbox.Flush(c.Context()); err != nil {
		c.log.Warn("saved, and the invalidation waits in the outbox", "err", err)
		return reply{http.StatusAccepted, map[string]string{"invalidation": "queued"}}, nil
	}
	return reply{http.StatusOK, map[string]string{"invalidation": "confirmed"}}, nil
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
