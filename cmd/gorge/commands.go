package main

import (
	"context"
	"fmt"
	"strings"
)

type command struct {
	name string
	// operand names the arguments. It is empty if there are none, in brackets if optional, and ends in "..." if there may be several.
	operand string
	// danger says why the command needs --yes, if it does. Its %s is the namespace.
	danger string
	// scans is set for a write that walks the whole database.
	scans            bool
	summary, details string
	run              func(context.Context, *session) error
}

const removesEntries = "removes entries of namespace %s from Redis and from every node"

const writeDetails = `
Success means that Redis has taken the change and its message, so every node's
L1 follows. Otherwise the status is 1, and nothing retries after this program
has ended: run it again, which is always safe.`

const scanDetails = `
It scans the whole database of every master, and shows progress on stderr.
Nodes are told at the end, so an interrupted scan must be run again.
`

var commands = []*command{
	{
		name: "get", operand: "KEY", run: get,
		summary: "Show an entry: its value, age, time left, tags, size and validity",
		details: `It shows what Redis holds, not any node's L1, and changes nothing. An entry that
has expired or lost a tag is shown with that state. A counter or a lock of that
name is shown too. If there is no entry the status is 3, whatever else is shown.`,
	},
	{
		name: "keys", operand: "[PREFIX]", run: listKeys,
		summary: "List the keys of the entries that Redis holds",
		details: `PREFIX is literal text. Keys are printed as they are found, in no order, and one
may come twice. Entries that have expired or lost a tag are listed until Redis
drops them: get shows an entry's state. --limit stops the scan early.

--contains keeps the keys that have that literal text anywhere, and --tag the
entries that carry that tag. Each may be given more than once: all must match.`,
	},
	{
		name: "delete", operand: "KEY...", run: deleteKeys,
		summary: "Remove keys from Redis and from every node",
		details: "A key is what the application passes to Fetch, without the namespace.\nKeys that Redis held no entry for are named, and the status stays 0.\n" + writeDetails,
	},
	{
		name: "invalidate", operand: "TAG...", run: invalidateTags,
		summary: "Remove every entry that carries one of the tags",
		details: "It takes the same time however many entries there are.\n" + writeDetails,
	},
	{
		name: "delete-prefix", operand: "PREFIX", danger: removesEntries, scans: true, run: deletePrefix,
		summary: "Remove every entry whose key starts with PREFIX",
		details: "PREFIX is literal text: * and ? match only themselves.\n" + scanDetails + writeDetails,
	},
	{
		name: "clear", danger: removesEntries, scans: true, run: clearNamespace,
		summary: "Remove every entry of the namespace",
		details: "Locks, counters and other namespaces stay.\n" + scanDetails + writeDetails,
	},
	{
		name: "unlock", operand: "NAME", danger: "frees a lock of namespace %s though its holder may still be at work", run: unlock,
		summary: "Free a lock whose holder has died",
		details: `It wakes those who wait for the lock. A holder that is still alive finds out only
when it next renews or frees the lock. The status is 0 also if there was no lock.`,
	},
	{
		name: "watch", run: watch,
		summary: "Print invalidations as they happen",
		details: `Each line gives the time, the node that wrote, the kind (key, tag, prefix or clear)
and the name. Set and Add show as "key". If the subscription is lost, a line
says so, and another when it is back: what was sent in between is not shown.`,
	},
	{
		name: "doctor", run: doctor,
		summary: "Check that Redis is fit for Gorge",
		details: `It checks the connection, the version, permissions, the commands and scripts that
nodes use, a message's round trip, who is listening, eviction, persistence,
replication and Cluster slots. It writes only one key of its own, and removes it.
Give it the URL and namespace of the application.
A fault makes the status 1; a warning does not.`,
	},
}

func (c *command) synopsis() string {
	text := strings.TrimSpace(c.name + " " + c.operand)
	if c.danger != "" {
		text += " --yes"
	}
	return text
}

const flagsHelp = `Flags, before or after the command (-- ends them):
  --url URL         Redis to use (default: $REDIS_URL, else ` + defaultURL + `)
  --namespace NAME  The application's WithNamespace (default: ` + defaultNamespace + `)
  --json            Print JSON, one object a line
  --timeout TIME    Longest wait for one reply from Redis (default: 3s)
  --replicas N      Confirm a write only once N replicas have it (default: 0)
  --limit N         Make keys stop after N keys (default: 0, no limit)
  --contains TEXT   Make keys list only the keys that contain TEXT
  --tag TAG         Make keys list only the entries that carry TAG
  --yes             Go ahead with delete-prefix, clear or unlock
  -h, --help        Show help, for a command if one is named
  --version         Show the version
`

const overviewHelp = `
URLs (rediss for TLS, with ?tls_ca=FILE&tls_cert=FILE&tls_key=FILE as needed):
  redis://[user:password@]host[:port][/db]
  redis+sentinel://[user:password@]host[:port][,host...]/master[/db]
  redis+cluster://[user:password@]host[:port][,host...]
  unix://[user:password@]/path/to/socket
The scheme may say valkey for redis, and host:port stands for redis://host:port.
Prefer REDIS_URL for a URL with a password: other users can see arguments.

Examples:
  gorge --namespace shop get user:42
  gorge --namespace shop keys --tag tenant:7 --contains 42
  gorge --namespace shop invalidate tenant:7
  gorge --namespace shop --json watch

Exit status: 0 done, 1 failed or not confirmed, 2 bad usage, 3 no such entry, 130 interrupted.
`

// help describes c, or the whole program if c is nil.
func help(c *command) string {
	if c != nil {
		return fmt.Sprintf("Usage: gorge [flags] %s\n\n%s.\n\n%s\n\n%s", c.synopsis(), c.summary, c.details, flagsHelp)
	}
	var text strings.Builder
	text.WriteString("Inspect, invalidate, watch and diagnose a Gorge cache.\n\nUsage: gorge [flags] COMMAND [arguments]\n\nCommands:\n")
	for _, c := range commands {
		fmt.Fprintf(&text, "  %-28s%s\n", c.synopsis(), c.summary)
	}
	return text.String() + "\n" + flagsHelp + overviewHelp
}
