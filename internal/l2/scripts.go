package l2

import (
	"embed"
	"regexp"
	"strings"
	"sync"

	"github.com/gorgecache/gorge/internal/transport"
)

//go:embed scripts/*.lua
var sources embed.FS

var (
	fillScript    = script("header", "put", "fill")
	setScript     = script("header", "put", "value", "set")
	addScript     = script("header", "put", "value", "add")
	cancelScript  = script("header", "cancel")
	ticketScript  = script("header", "ticket")
	leaseScript   = script("header", "lease")
	renewScript   = script("header", "renew")
	releaseScript = script("header", "release")
	discardScript = script("discard")
	dropScript    = script("drop")
	detectScript  = script("detect")
	countScript   = script("count")
	lockScript    = script("lock")
)

// Replies that several scripts share.
const (
	refused  = 0
	mustWake = 2
)

// commentLine matches the text of a line of Lua that is only a comment.
var commentLine = regexp.MustCompile(`(?m)^[ \t]*--.*`)

// script joins the named files. Redis has no use for their comments, so those
// lines are sent empty, which keeps the line numbers in its errors.
func script(parts ...string) *transport.Script {
	var source strings.Builder
	for _, part := range parts {
		text, err := sources.ReadFile("scripts/" + part + ".lua")
		if err != nil {
			panic(err)
		}
		source.Write(commentLine.ReplaceAll(text, nil))
	}
	return transport.NewScript(source.String())
}

// run returns an Op that runs a script on one key, and that may be sent twice.
func run(script *transport.Script, keyAndArgs ...any) *transport.Op {
	key, _ := keyAndArgs[0].(string)
	return &transport.Op{Key: key, Script: script, Args: keyAndArgs, Again: transport.Unchanged}
}

// command returns an Op for a plain command on one key, which may be sent twice.
func command(args ...any) *transport.Op {
	key, _ := args[1].(string)
	op := spareOps.Get().(*transport.Op)
	*op = transport.Op{Key: key, Args: args, Again: transport.Unchanged}
	return op
}

var spareOps = sync.Pool{New: func() any { return new(transport.Op) }}

// recycle lets command use ops again. The transport keeps none once Do has returned.
func recycle(ops []*transport.Op) {
	for _, op := range ops {
		*op = transport.Op{}
		spareOps.Put(op)
	}
}
