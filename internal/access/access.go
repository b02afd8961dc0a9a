// Package access lets this module's other packages see parts of a gorge.Node that programs must not depend on.
package access

import (
	"context"
	"log/slog"

	"github.com/gorgecache/gorge/invalidation"
)

// A Node is the inside of a gorge.Node.
type Node struct {
	Namespace      string
	Logger         *slog.Logger
	HasRedis       bool
	DeleteDisabled bool
	// Invalidate is the node's method of that name, for names of up to 64 KiB whatever WithMaxKeyBytes says.
	Invalidate func(ctx context.Context, changes ...invalidation.Change) error
	// InvalidateOnce is Invalidate for a caller that does its own replays. It passes open breakers, and queues nothing.
	InvalidateOnce func(ctx context.Context, changes ...invalidation.Change) error
	// Offer is Invalidate for a caller that keeps the changes too. If Redis does not confirm
	// them, and they would fill the replay queue more than half, they are dropped and not queued.
	Offer func(ctx context.Context, changes ...invalidation.Change) (dropped bool, err error)
	// Distrust makes the node's reads believe nothing from Redis until release is called. Both drop all of its L1.
	Distrust func() (release func())
	// LocksToFree counts the locks that the node has given up, and Redis may still hold.
	LocksToFree func() int

	Debug Debug
}

// A Handle is embedded in gorge.Node. It has no exported field or method, so programs see nothing of it.
type Handle struct{ node *Node }

// NewHandle returns one that Of resolves to node.
func NewHandle(node *Node) Handle { return Handle{node} }

func (h Handle) inside() *Node { return h.node }

// Of takes a *gorge.Node, a type that this package cannot name.
func Of(node interface{ inside() *Node }) Node { return *node.inside() }
