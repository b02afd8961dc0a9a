package main

import (
	"cmp"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
)

const (
	defaultURL       = "redis://localhost:6379"
	defaultNamespace = "gocache"
	defaultTimeout   = 3 * time.Second
	// These are the library's limits on a namespace, and on any other name.
	maxNamespaceBytes = 512
	maxNameBytes      = errs.LongestName
)

// An invocation is a command line that has been read.
type invocation struct {
	command  *command
	operands []string

	url, namespace           string
	timeout                  time.Duration
	replicas, limit          int
	json, yes, help, version bool
	// tags and contains narrow what keys lists.
	tags, contains []string
}

// parse returns as much as it could read, even with an error.
func parse(args []string, envURL string) (*invocation, error) {
	call := &invocation{}
	flags := flag.NewFlagSet("gorge", flag.ContinueOnError)
	flags.StringVar(&call.url, "url", cmp.Or(envURL, defaultURL), "a URL")
	flags.StringVar(&call.namespace, "namespace", defaultNamespace, "a name")
	flags.DurationVar(&call.timeout, "timeout", defaultTimeout, "a duration, such as 5s")
	flags.IntVar(&call.replicas, "replicas", 0, "a number")
	flags.IntVar(&call.limit, "limit", 0, "a number")
	flags.Func("tag", fmt.Sprintf("a tag of 1 to %d bytes", maxNameBytes), appendNameTo(&call.tags))
	flags.Func("contains", fmt.Sprintf("a text of 1 to %d bytes", maxNameBytes), appendNameTo(&call.contains))
	for name, value := range map[string]*bool{"json": &call.json, "yes": &call.yes, "help": &call.help, "h": &call.help, "version": &call.version} {
		flags.BoolVar(value, name, false, "true or false")
	}
	words, err := setFlags(flags, args)
	if err != nil {
		return call, err
	}
	if len(words) > 0 && words[0] == "help" {
		call.help, words = true, words[1:]
	}
	if len(words) > 0 {
		i := slices.IndexFunc(commands, func(c *command) bool { return c.name == words[0] })
		if i < 0 {
			return call, usageError("unknown command%s; the commands are %s", mention(words[0]), commandNames())
		}
		call.command, call.operands = commands[i], words[1:]
	}
	if call.help || call.version {
		return call, nil
	}
	return call, call.validate()
}

// appendNameTo is for a flag that may be given more than once.
func appendNameTo(list *[]string) func(string) error {
	return func(text string) error {
		if len(text) > maxNameBytes {
			return errs.ErrKeyTooLong
		}
		*list = append(*list, text)
		return nil
	}
}

// setFlags returns the arguments that are not flags. FlagSet.Parse would stop
// at the first of them, and its errors quote their input, which may hold a password.
func setFlags(flags *flag.FlagSet, args []string) (words []string, err error) {
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		if arg == "--" {
			return append(words, args...), nil
		}
		if len(arg) < 2 || arg[0] != '-' {
			words = append(words, arg)
			continue
		}
		spelling, value, hasValue := strings.Cut(arg, "=")
		f := flags.Lookup(strings.TrimPrefix(spelling[1:], "-"))
		if f == nil {
			return nil, usageError("unknown flag%s; put -- before a key that starts with a dash", mention(spelling))
		}
		_, isSwitch := f.Value.(interface{ IsBoolFlag() bool })
		switch {
		case hasValue:
		case isSwitch:
			value = "true"
		case len(args) > 0 && !strings.HasPrefix(args[0], "--"):
			value, args = args[0], args[1:]
		}
		if value == "" || f.Value.Set(value) != nil {
			return nil, usageError("--%s needs %s", f.Name, f.Usage)
		}
	}
	return words, nil
}

var plainWord = regexp.MustCompile(`^[a-z-]{1,20}$`)

// mention quotes a mistyped word, but not a URL that has strayed from its flag.
func mention(word string) string {
	if !plainWord.MatchString(word) {
		return ""
	}
	return ` "` + word + `"`
}

func commandNames() string {
	names := make([]string, len(commands))
	for i, c := range commands {
		names[i] = c.name
	}
	return strings.Join(names, ", ")
}

func (call *invocation) validate() error {
	c := call.command
	if c == nil {
		return usageError("name a command: %s", commandNames())
	}
	if err := c.checkOperands(call.operands); err != nil {
		return err
	}
	switch {
	case len(call.namespace) > maxNamespaceBytes:
		return usageError("--namespace has %d bytes, and the limit is %d", len(call.namespace), maxNamespaceBytes)
	case call.timeout <= 0 || call.timeout > time.Hour:
		return usageError("--timeout must be above zero, and at most 1h")
	case call.replicas < 0:
		return usageError("--replicas must not be negative")
	case call.limit < 0:
		return usageError("--limit must not be negative")
	case call.limit > 0 && c.name != "keys":
		// Ignoring it would let delete-prefix remove more than was meant.
		return usageError("--limit is for keys, and does not limit %s", c.name)
	case len(call.tags)+len(call.contains) > 0 && c.name != "keys":
		return usageError("--tag and --contains are for keys, and do not narrow %s", c.name)
	case c.danger != "" && !call.yes:
		return usageError("%s %s; add --yes to go ahead", c.name, fmt.Sprintf(c.danger, name(call.namespace)))
	}
	return nil
}

func (c *command) checkOperands(operands []string) error {
	operand := strings.Trim(c.operand, "[].")
	optional := strings.HasPrefix(c.operand, "[")
	many := strings.HasSuffix(c.operand, "...")
	switch n := len(operands); {
	case operand == "" && n > 0:
		return usageError("%s takes no arguments", c.name)
	case operand != "" && !optional && n == 0:
		return usageError("%s needs a %s", c.name, operand)
	case !many && n > 1:
		return usageError("%s takes one %s, not %d", c.name, operand, n)
	}
	for _, text := range operands {
		if text == "" && !optional || len(text) > maxNameBytes {
			return usageError("a %s must have 1 to %d bytes, not %d", operand, maxNameBytes, len(text))
		}
	}
	return nil
}

func (call *invocation) helpCommand() string {
	if call.command == nil {
		return "gorge --help"
	}
	return "gorge " + call.command.name + " --help"
}
