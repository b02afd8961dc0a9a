//go:build release

package workload

import "context"

// This file stands in for recent.go in a build against the first release, which lacks those calls.

const hasRecentCalls = false

func withKeyPrefix(open Opener) Opener     { return open }
func withInheritedTags(open Opener) Opener { return open }
func recentWrites(*Node) []writeMethod     { return nil }

func (c Caller) readWithRecentCall(ctx context.Context, key string) { c.fetch(ctx, key) }

func (l load) tagOneKey(ctx context.Context) { l.addTag(ctx, l.run.Names.Tag(l.Dice)) }

func (c Caller) lookUp(ctx context.Context, keys []string) {
	for _, key := range keys {
		c.Get(ctx, key)
	}
}

// Repairs are unknown to the first release.
func (*Node) Repairs() (losses, names uint64) { return 0, 0 }

func (*Node) gaps() uint64 { return 0 }
