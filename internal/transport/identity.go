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
	// Sharded is true on Redis Cluster, where Gorge uses sharded pub/sub.
	Sharded bool
}

// Identity returns the Identity if it is known, as it always is without Cluster.
func (t *Transport) Identity() (Identity, bool) {
	if id := t.identity.Load(); id != nil {
		return *id, true
	}
	return Identity{}, false
}

// Identify returns the Identity. It asks the server, once, only for a cluster
// client with a slot map of its own, which may stand for Sentinel or for a real Cluster.
func (t *Transport) Identify(ctx context.Context, mode Mode) (Identity, error) {
	if id, known := t.Identity(); known {
		return id, nil
	}
	server := &Op{Key: "gorge", Args: []any{"info", "cluster"}, Again: Unchanged}
	client := &Op{Key: "gorge", Args: []any{"client", "info"}, Again: Unchanged}
	t.Do(ctx, mode&Urgent, server, client)
	if err := errors.Join(server.Err, client.Err); err != nil {
		return Identity{}, err
	}
	id := Identity{Sharded: strings.Contains(server.Text(), "cluster_enabled:1")}
	_, after, _ := strings.Cut(client.Text(), " db=")
	db, _, _ := strings.Cut(after, " ")
	var err error
	if id.DB, err = strconv.Atoi(db); err != nil {
		return Identity{}, fmt.Errorf("CLIENT INFO names no database: %w", err)
	}
	t.identity.Store(&id)
	return id, nil
}
