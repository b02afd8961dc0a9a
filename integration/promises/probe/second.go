//go:build second

package main

import "context"

// obeyNewest stands in for newest.go in a build against the second release.
func (p *probe) obeyNewest(ctx context.Context, command string, args []string) (answer string) {
	return p.obeyOutbox(ctx, command, args)
}
