package transport

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
)

// Likely causes of replies that Gorge does not expect.
const (
	causeSharded   = "the endpoint is sharded; from now on Gorge keeps each command to one slot"
	causeCluster   = "the server is part of a Cluster of several shards; use a Cluster client, such as redis.NewClusterClient"
	causeUnowned   = "some slots of the Cluster have no master; see gorge doctor"
	causeOldServer = "Gorge needs Redis 7.0 or later, or a server that has the same commands"
	causeNoWait    = "the server has no WAIT, so leave out WithWriteReplicas"
	causeACL       = "the Redis user lacks part of the ACL rule for the namespace's keys and channels; see gorge doctor"
	causeReplica   = "the server is a replica; connect to the master, or wait for the failover to end"
	causeCutOff    = "the master has fewer replicas than min-replicas-to-write"
	causeFull      = "Redis has reached maxmemory and evicts nothing; add memory, or set maxmemory-policy to allkeys-lru"
	causeDisk      = "Redis cannot write to its disk; see its log"
	causeTooLarge  = "a value is over the server's proto-max-bulk-len; raise that, or lower WithMaxValueBytes"
	causeUnknown   = "the server, or a proxy in front of it, does not behave as Redis 7 does; see gorge doctor"
)

// likelyCauses is searched in order, for text that the reply holds, in lower case.
var likelyCauses = []struct{ text, cause string }{
	{"crossslot", causeSharded},
	{"same slot", causeSharded},
	{"non local key", causeSharded},
	{"moved ", causeCluster},
	{"hash slot not served", causeUnowned},
	{"noperm", causeACL},
	{"acl failure", causeACL},
	{"the user executing the script", causeACL},
	{"readonly", causeReplica},
	{"noreplicas", causeCutOff},
	{"oom command", causeFull},
	{"misconf", causeDisk},
	{"invalid bulk length", causeTooLarge},
	{"proto-max-bulk-len", causeTooLarge},
	{"unknown command 'wait'", causeNoWait},
	{"unknown command", causeOldServer},
	{"unknown redis command", causeOldServer},
	{"syntax error", causeOldServer},
	{"wrong number of arg", causeOldServer},
}

// classify takes a command's error, if any, notes in o what it means, and returns the error for the caller.
// A reply that nobody is prepared for is counted, and the first of its kind is logged.
func (t *Transport) classify(reply error, o *outcome) error {
	switch {
	case reply == nil || errors.Is(reply, redis.Nil):
		return nil
	case notServing(reply):
		o.failure = reply
		return reply
	case t.expected(reply):
		return reply
	}
	err := explain(reply)
	if err.cause == causeSharded && !t.isSharded.Swap(true) {
		t.cfg.Logger.Info("gorge: " + causeSharded)
		return err
	}
	o.unexpected = err
	t.cfg.Counters.UnexpectedReplies.Add(1)
	if t.loggedReplies.isFirst(err) {
		t.logUnexpected(err)
	}
	return err
}

// notServing tells the replies that count against a master from those that concern one command.
func notServing(reply error) bool {
	if redis.IsClusterDownError(reply) {
		// The cluster client sends a key whose slot has no owner to any master.
		return !strings.Contains(reply.Error(), "Hash slot not served")
	}
	return redis.IsLoadingError(reply) || redis.IsMasterDownError(reply) || redis.IsAuthError(reply) ||
		redis.IsMaxClientsError(reply) || redis.HasErrorPrefix(reply, "BUSY ")
}

// expected reports whether reply is part of normal work: Do or its caller deals with it.
func (t *Transport) expected(reply error) bool {
	if t.topology.isRerouted(reply) || redis.IsTryAgainError(reply) {
		return true
	}
	text := reply.Error()
	badCounter := strings.Contains(text, "would overflow") || strings.Contains(text, "not an integer")
	return badCounter || strings.HasPrefix(text, "NOSCRIPT") || strings.Contains(text, "WRONGTYPE")
}

// An unexpectedReply is Redis's error, without any key or value that it quoted, and with its likely cause.
type unexpectedReply struct { //nolint:errname // it reads better as what it is
	reply       error
	text, cause string
}

func (e *unexpectedReply) Error() string { return e.text + " (" + e.cause + ")" }
func (e *unexpectedReply) Unwrap() error { return e.reply }

func explain(reply error) *unexpectedReply {
	text, _, _ := strings.Cut(reply.Error(), ", with args beginning with")
	before, quoted, found := strings.Cut(text, "to access the '")
	if found && !strings.Contains(quoted, "' channel") {
		text = before + "to access a key"
	}
	lower := strings.ToLower(text)
	for _, likely := range likelyCauses {
		if strings.Contains(lower, likely.text) {
			return &unexpectedReply{reply: reply, text: text, cause: likely.cause}
		}
	}
	return &unexpectedReply{reply: reply, text: text, cause: causeUnknown}
}

func (t *Transport) logUnexpected(err *unexpectedReply) {
	const message = "gorge: unexpected reply from Redis; more of its kind are only counted"
	log := t.cfg.Logger.With("reply", err.text, "likely_cause", err.cause)
	if err.cause != causeOldServer {
		log.Warn(message)
		return
	}
	t.tasks.Go(func() { log.Error(message, "server_version", cmp.Or(t.serverVersion(), "unknown")) })
}

// serverVersion asks with HELLO, which unlike INFO needs no permission. It returns "" if that fails.
func (t *Transport) serverVersion() string {
	m, err := t.topology.route(anyKey)
	if err != nil {
		return ""
	}
	protocol := m.client.Options().Protocol
	hello := &Op{Key: anyKey, Args: []any{"hello", cmp.Or(protocol, 3)}, BeforeResend: Unchanged}
	t.Do(t.life, Heartbeat, hello)
	var version string
	switch fields := hello.Reply.(type) {
	case map[any]any:
		version, _ = fields["version"].(string)
	case []any:
		at := slices.Index(fields, any("version"))
		if at >= 0 && at+1 < len(fields) {
			version, _ = fields[at+1].(string)
		}
	}
	return version
}

// maxCauses bounds the kinds of reply that are logged in the life of a Transport.
const maxCauses = 64

// loggedReplies remembers which kinds of unexpected reply have been logged.
type loggedReplies struct {
	mu   sync.Mutex
	seen []string
}

func (c *loggedReplies) isFirst(err *unexpectedReply) bool {
	const enough = 40 // bytes of a reply to tell its kind by
	kind := err.cause
	if kind == causeUnknown {
		kind = err.text[:min(len(err.text), enough)]
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.seen) == maxCauses || slices.Contains(c.seen, kind) {
		return false
	}
	c.seen = append(c.seen, kind)
	return true
}
