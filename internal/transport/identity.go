package transport

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// An Identity is what two clients must agree on to hear each other.
type Identity struct {
	DB int
	// IsCluster is set on Redis Cluster, where Gorge uses sharded pub/sub.
	IsCluster bool
}

// Identity returns the Identity if it is known, as it always is without Cluster.
func (t *Transport) Identity() (Identity, bool) {
	id := t.identity.Load()
	if id == nil {
		return Identity{}, false
	}
	return *id, true
}

// Identify returns the Identity. It asks the server, once, only for a cluster
// client with a slot map of its own, which may stand for Sentinel or for a real Cluster.
func (t *Transport) Identify(ctx context.Context, mode Mode) (Identity, error) {
	id, known := t.Identity()
	if known {
		return id, nil
	}
	server := &Op{Key: anyKey, Args: []any{"info", "cluster"}, BeforeResend: Unchanged}
	client := &Op{Key: anyKey, Args: []any{"client", "info"}, BeforeResend: Unchanged}
	t.Do(ctx, mode&(Urgent|Heartbeat), server, client)
	err := errors.Join(server.Err, client.Err)
	if err != nil {
		return Identity{}, err
	}
	id.IsCluster = strings.Contains(server.Text(), "cluster_enabled:1")
	_, after, _ := strings.Cut(client.Text(), " db=")
	db, _, _ := strings.Cut(after, " ")
	id.DB, err = strconv.Atoi(db)
	if err != nil {
		return Identity{}, fmt.Errorf("CLIENT INFO names no database: %w", err)
	}
	t.identity.Store(&id)
	return id, nil
}
