package script

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gorgecache/gorge/internal/memredis"
)

// A Step picks out packets on a node's link.
type Step struct {
	name    string
	matches func(memredis.Kind, memredis.Command) bool
}

func (s Step) covers(p *memredis.Packet) bool { return s.matches(p.Kind, p.Command) }

// Request is a step of the test's own: the requests that match. Its name is for the messages of a failure.
func Request(name string, matches func(memredis.Command) bool) Step {
	return Step{name, func(kind memredis.Kind, c memredis.Command) bool { return kind == memredis.Request && matches(c) }}
}

// Command is a request with that name, in lower case. If there are parts, it has a key with each of them in its name.
func Command(name string, parts ...string) Step {
	return Request(fmt.Sprint(name, " ", parts), func(c memredis.Command) bool {
		return c.Name() == name && !slices.ContainsFunc(parts, func(part string) bool { return !hasKey(c, part) })
	})
}

// OnKey is any request that names a key with part in its name.
func OnKey(part string) Step {
	return Request("a request for "+part, func(c memredis.Command) bool { return hasKey(c, part) })
}

// LuaOn is any script that runs on a key with part in its name.
func LuaOn(part string) Step {
	return Request("a script on "+part, func(c memredis.Command) bool { return c.IsScript() && hasKey(c, part) })
}

func hasKey(c memredis.Command, part string) bool {
	return slices.ContainsFunc(c.Keys(), func(key string) bool { return strings.Contains(key, part) })
}

// AnyRequest is all that the node sends.
func AnyRequest() Step { return Request("a request", func(memredis.Command) bool { return true }) }

// AnyKey is every request that names a key, which leaves out only such as PING and SUBSCRIBE.
func AnyKey() Step {
	return Request("a request with a key", func(c memredis.Command) bool { return len(c.Keys()) > 0 })
}

// Store is the request that carries a value to Redis, from a load, a Set or an Add.
func Store(value string) Step {
	carries := func(arg string) bool { return strings.Contains(arg, strconv.Quote(value)) }
	return Request("the store of "+value, func(c memredis.Command) bool { return slices.ContainsFunc(c, carries) })
}

// Lookup is the request that reads a key's entry.
func Lookup(key string) Step {
	return Request("the lookup of "+key, func(c memredis.Command) bool { return !c.IsScript() && namesEntry(c, key) })
}

// Change is any script that runs on a key's entry: a deletion, a Set's ticket, a lease or a store.
func Change(key string) Step {
	return Request("a change of "+key, func(c memredis.Command) bool { return c.IsScript() && namesEntry(c, key) })
}

func namesEntry(c memredis.Command, key string) bool {
	return slices.ContainsFunc(c.Keys(), func(name string) bool { return strings.HasSuffix(name, Entry(key)) })
}

// Scan is a request for a page of keys.
func Scan() Step { return Command("scan") }

// Announcement is a script that may publish to all nodes.
func Announcement() Step {
	return Request("an announcement", func(c memredis.Command) bool { return c.IsScript() && slices.Contains(c, Channel) })
}

// Beat is the script that publishes to the node's own channel.
func Beat() Step {
	isOwnChannel := func(arg string) bool { return arg != Channel && strings.HasPrefix(arg, Channel) }
	return Request("a beat", func(c memredis.Command) bool { return c.IsScript() && slices.ContainsFunc(c, isOwnChannel) })
}

// Check is a request that asks whether Redis has gone back in time.
func Check() Step {
	const arguments = 10 // the mark behind a write has fewer
	return Request("a check", func(c memredis.Command) bool {
		return len(c) == arguments && c.IsScript() && strings.Contains(c[3], Markers)
	})
}

// Mark is the script behind a write, which counts it in the node's marker.
func Mark() Step { return LuaOn(Markers).Except(Check()) }

// Message is any message for the node. Holding one holds all that follow, the echoes of its beats too.
func Message() Step {
	return Step{"a message", func(kind memredis.Kind, _ memredis.Command) bool { return kind == memredis.Message }}
}

// Subscription is all that a subscription receives: its confirmation, and then messages.
func Subscription() Step { return ReplyTo(Command("subscribe")).Or(Message()) }

// ReplyTo is the reply to a request that has run.
func ReplyTo(request Step) Step {
	return Step{"the reply to " + request.name, func(kind memredis.Kind, c memredis.Command) bool {
		return kind == memredis.Reply && request.matches(memredis.Request, c)
	}}
}

// Or is the packets of either step.
func (s Step) Or(other Step) Step {
	return Step{s.name + " or " + other.name, func(kind memredis.Kind, c memredis.Command) bool {
		return s.matches(kind, c) || other.matches(kind, c)
	}}
}

// And is the packets that are of both steps.
func (s Step) And(other Step) Step {
	return Step{s.name + " that is " + other.name, func(kind memredis.Kind, c memredis.Command) bool {
		return s.matches(kind, c) && other.matches(kind, c)
	}}
}

// Except leaves out the packets of another step.
func (s Step) Except(other Step) Step {
	return Step{s.name + " other than " + other.name, func(kind memredis.Kind, c memredis.Command) bool {
		return s.matches(kind, c) && !other.matches(kind, c)
	}}
}

// After leaves out the step's first packets, so many of them. The result is good for one use.
func (s Step) After(skipped int) Step {
	seen := 0
	return Step{fmt.Sprintf("%s, after %d others", s.name, skipped), func(kind memredis.Kind, c memredis.Command) bool {
		if !s.matches(kind, c) {
			return false
		}
		seen++
		return seen > skipped
	}}
}
