package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
)

//go:embed permissions.lua
var permissionsScript string

// What a node runs, itself or in its scripts, in the form that permissions.lua takes.
var (
	keyCommands = []string{
		"get KEY", "getex KEY", "set KEY v nx get", "del KEY", "unlink KEY", "pexpire KEY 1", "persist KEY", "pttl KEY",
		"getrange KEY 0 1", "setrange KEY 0 v", "strlen KEY", "append KEY v", "incrby KEY 1", "decrby KEY 1",
	}
	plainCommands   = []string{"eval s 0", "evalsha s 0", "scan 0", "time", "ping"}
	clusterCommands = []string{"cluster nodes", "asking"} // the connection has shown that the slot map can be read
)

// sharded returns the form of a pub/sub command that nodes use on this Redis.
func (s *session) sharded(command string) string {
	if s.clustered() {
		return "s" + command
	}
	return command
}

// checkPermissions asks the master's ACL about each command. The namespace's prefix is read from channel.
func (s *session) checkPermissions(ctx context.Context, master *server, channel string) []finding {
	channelCommands := []string{s.sharded("subscribe") + " CHANNEL", s.sharded("publish") + " CHANNEL m"}
	needed := slices.Concat(keyCommands, channelCommands, plainCommands)
	if s.clustered() {
		needed = append(needed, clusterCommands...)
	}
	if s.replicas > 0 {
		needed = append(needed, "wait 1 1")
	}
	denied, err := s.deniedCommands(ctx, master, channel, needed)
	scripts := passed("scripts", "scripts run")
	if errors.Is(err, redis.Nil) {
		return []finding{scripts, skipped("permissions", "the server has no redis.acl_check_cmd, by which they are read",
			"compare the user's rules with the ACL rule in Gorge's manual")}
	}
	if err != nil {
		scripts = failed("scripts", err)
		if refused(err) {
			scripts.Remedy = s.grant("+eval", "+evalsha")
		}
		return []finding{scripts, skipped("permissions", "they are read by a script", "mend the scripts first")}
	}
	if len(denied) == 0 {
		return []finding{scripts, passed("permissions", "this user may run all that a node needs")}
	}

	// A denial does not give its reason. When every command on a key or a channel is denied, the pattern is the likely one.
	var lacks, rules []string
	blame := func(group []string, lack, rule string) {
		if !slices.ContainsFunc(group, func(command string) bool { return !slices.Contains(denied, command) }) {
			lacks, rules = append(lacks, lack), append(rules, rule)
		}
	}
	blame(keyCommands, "the namespace's keys", keyRule(channel))
	blame(channelCommands, "the namespace's channels", channelRule(channel))
	for _, command := range denied {
		rule, _, _ := strings.Cut(strings.Replace(command, "cluster ", "cluster|", 1), " ")
		rules = append(rules, "+"+rule)
	}
	if len(lacks) == 0 {
		lacks = []string{count(len(denied), "command") + " that a node needs"}
	}
	return []finding{scripts, fault("permissions", "this user may not use "+strings.Join(lacks, " or "), s.grant(rules...))}
}

// deniedCommands returns redis.Nil if the server cannot say.
func (s *session) deniedCommands(ctx context.Context, master *server, channel string, needed []string) ([]string, error) {
	args := []any{prefixOf(channel) + ":e#doctor", channel}
	for _, command := range needed {
		args = append(args, command)
	}
	// Without a key the script runs even for a user who may use none.
	reply := master.do(ctx, slices.Concat([]any{"eval", permissionsScript, 0}, args)...)
	if switchedOff(reply.Err()) {
		// Some services refuse a script without a key, which no node sends.
		key := format.NewKeys(s.namespace).Unused(format.SlotTag(s.link.Owners()[master.addr]))
		reply = master.do(ctx, slices.Concat([]any{"eval", permissionsScript, 1, key}, args)...)
	}
	return reply.StringSlice()
}

// grant returns the command that gives rules to the URL's user.
func (s *session) grant(rules ...string) string {
	var user string
	switch client := s.client.(type) {
	case *redis.Client:
		user = client.Options().Username
	case *redis.ClusterClient:
		user = client.Options().Username
	}
	if user == "" {
		user = "default"
	}
	return fmt.Sprintf("add these rules to the user in your provider's console, or run on every server: ACL SETUSER %s %s", name(user), strings.Join(rules, " "))
}

// prefixOf returns the namespace of a channel, as it is spelt in Redis.
func prefixOf(channel string) string {
	prefix, _, _ := strings.Cut(channel, ":c#")
	return prefix
}

func keyRule(channel string) string     { return "~" + aclPattern(prefixOf(channel)) + ":?#*" }
func channelRule(channel string) string { return "&" + aclPattern(prefixOf(channel)) + ":c#*" }

// aclPattern matches text. A byte that an ACL rule cannot hold, or that cannot be pasted, becomes a wildcard.
func aclPattern(text string) string {
	var pattern strings.Builder
	for _, b := range []byte(text) {
		switch {
		case b <= ' ' || b > '~' || b == '"' || b == '\'':
			b = '?'
		case strings.IndexByte(`\*?[]`, b) >= 0:
			pattern.WriteByte('\\')
		}
		pattern.WriteByte(b)
	}
	return pattern.String()
}
