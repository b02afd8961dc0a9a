package main

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

// checkEndpoint refuses a server that needs another kind of URL: it might take a write that the nodes never hear of.
func (s *session) checkEndpoint(ctx context.Context, endpoint *server) error {
	greeting, err := endpoint.hello(ctx)
	switch greeting["mode"] {
	case "sentinel":
		return errIsSentinel
	case "cluster":
		return s.checkOneShard(ctx, endpoint)
	}
	return err
}

// checkOneShard accepts a Cluster that a plain client can use, if the nodes use one too.
func (s *session) checkOneShard(ctx context.Context, endpoint *server) error {
	partial, err := s.redirects(ctx, endpoint)
	if err != nil {
		return err
	}
	if partial || s.nodesUseClusterClients(ctx, endpoint) {
		return errIsCluster
	}
	s.oneShard = true
	return nil
}

// redirects reads keys from all over the range of slots, which unlike CLUSTER SLOTS a node's ACL rule allows.
// A shard too small to be noticed here shows when a write to it fails.
func (s *session) redirects(ctx context.Context, endpoint *server) (bool, error) {
	const samples = 128
	replies, err := within(ctx, s.timeout, func(ctx context.Context) ([]redis.Cmder, error) {
		pipe := endpoint.client.Pipeline()
		for slot := 0; slot < format.Slots; slot += format.Slots / samples {
			pipe.StrLen(ctx, format.NewKeys(s.namespace).Unused(format.SlotTag(slot)))
		}
		replies, err := pipe.Exec(ctx)
		if transport.IsRedisError(err) {
			return replies, nil
		}
		return replies, err
	})
	for _, reply := range replies {
		if _, moved := redis.IsMovedError(reply.Err()); moved {
			return true, nil
		}
	}
	return false, err
}

// nodesUseClusterClients reports whether a node of ours listens on a sharded channel that PUBLISH does not reach.
func (s *session) nodesUseClusterClients(ctx context.Context, endpoint *server) bool {
	channels, _ := endpoint.channels(ctx, "shardchannels") // none, if the server does not say
	for _, channel := range channels {
		if listening, ok := audienceOf(channel); ok && listening == s.audience() {
			// A node ignores an empty message on its own channel.
			heard, err := endpoint.do(ctx, "publish", channel, "").Int()
			return err == nil && heard == 0
		}
	}
	return false
}
