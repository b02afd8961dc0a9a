package main

import (
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgeprom"
	"github.com/gorgecache/gorge/gorgesql"
)

// maxStaleness is the longest that a replica which cannot hear its peers goes on trusting its memory.
const maxStaleness = 2 * time.Second

// A service is one replica's handlers, with what they share.
type service struct {
	db         *store
	log        *slog.Logger
	adminToken digest
	collector  *gorgeprom.Collector

	// One node, so one subscription and one memory budget, with a typed view for each kind of value.
	node   *gorge.Node
	grants *gorge.Cache[grant]
	claims *gorge.Cache[claim]
	// outbox records invalidations in the database, and applies those that any program has recorded.
	outbox *gorgesql.Outbox
}

func newService(db *store, client redis.UniversalClient, cfg config, log *slog.Logger) (*service, error) {
	collector := gorgeprom.New()
	node, err := gorge.NewNode(client,
		gorge.WithNamespace(db.namespace()),
		gorge.WithMaxStaleness(maxStaleness),
		gorge.WithLoadTimeout(requestTimeout),
		gorge.WithLogger(log),
		gorge.WithObserver(collector),
	)
	if err != nil {
		return nil, err
	}
	collector.Add(node)
	grants, errGrants := gorge.For[grant](node, gorge.WithName("grants"), gorge.WithKeyPrefix(grantPrefix), gorge.WithAudit(cfg.auditShare))
	claims, errClaims := gorge.For[claim](node, gorge.WithName("orders"), gorge.WithKeyPrefix("order:"))
	if err := errors.Join(errGrants, errClaims); err != nil {
		return nil, errors.Join(err, node.Close())
	}
	outbox, err := gorgesql.New(db.writer, gorgesql.SQLite, node)
	if err != nil {
		return nil, errors.Join(err, node.Close())
	}
	return &service{
		db: db, log: log, adminToken: hash(cfg.adminToken), collector: collector,
		node: node, grants: grants, claims: claims, outbox: outbox,
	}, nil
}

func (s *service) close() error {
	err := errors.Join(s.outbox.Close(), s.node.Close())
	if errors.Is(err, gorge.ErrUnavailable) {
		s.log.Warn("stopped without Redis; the outbox keeps the waiting invalidations for the next replica that can reach it")
		return nil
	}
	return err
}

func (s *service) routes() http.Handler {
	mux := http.NewServeMux()
	for pattern, h := range map[string]handler{
		"GET /healthz":                             s.health,
		"GET /v1/verify":                           s.verify,
		"POST /v1/orders":                          s.placeOrder,
		"PUT /admin/tenants/{tenant}":              s.adminOnly(s.putTenant),
		"PUT /admin/tenants/{tenant}/roles/{role}": s.adminOnly(s.putRole),
		"POST /admin/keys":                         s.adminOnly(s.createKey),
		"DELETE /admin/keys/{id}":                  s.adminOnly(s.revokeKey),
	} {
		mux.Handle(pattern, s.adapt(h))
	}
	mux.Handle("GET /metrics", s.metrics())
	mux.Handle("GET /admin/cache", s.cachePage())
	return mux
}

// health answers 200 without Redis too: the replica still works, so it should keep its traffic.
// It fails if the database has lost a trigger, since a key that is revoked with plain SQL would then go on working.
func (s *service) health(c *call) (reply, error) {
	if err := s.outbox.Check(c.Context(), rules...); err != nil {
		return reply{}, err
	}
	state := "up"
	if s.node.Sync(c.Context()) != nil {
		state = "down"
	}
	return reply{http.StatusOK, map[string]string{"redis": state}}, nil
}
