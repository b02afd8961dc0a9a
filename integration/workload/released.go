//go:build release || second

package workload

import (
	"context"

	"github.com/gorgecache/gorge"
)

// This file stands in for newest.go in a build against either release.

var (
	newestWeights Weights
	newestCounts  []Count
)

type views struct{}

func (Kind) newestOptions() []gorge.Option        { return nil }
func (*Run) openViews(*Node) error                { return nil }
func newestWrites(*Node) []writeMethod            { return nil }
func (Caller) proveCounting(context.Context)      {}
func (load) readPrevious(context.Context, string) {}

func (c Caller) readWithNewestCall(ctx context.Context, key string) { c.FetchResult(ctx, key) }
