package main

import (
	"cmp"
	"flag"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	defaultURL       = "redis://localhost:6379"
	defaultNamespace = "gocache"
	defaultTimeout   = 3 * time.Second
	// maxNameBytes is the library's limit on a namespace, key, tag or prefix.
	maxNameBytes = 512
)

// An invocation is a command line that has been read.
type invocation struct {
	command  *command
	operands []string

	url, namespace           string
	timeout                  time.Duration
	replicas                 int
	json, yes, help, version bool
}

// parse returns as much as it could read, even with an error.
func parse(args []string, envURL string) (*invocation, error) {
	call := &invocation{}
	flags := flag.NewFlagSet("gorge", flag.ContinueOnError)
	flags.StringVar(&call.url, "url", cmp.Or(envURL, defaultURL), "a URL")
	flags.StringVar(&call.namespace, "namespace", defaultNamespace, "a name")
	flags.DurationVar(&call.timeout, "timeout", defaultTimeout, "a duration, such as 5s")
	flags.IntVar(&call.replicas, "replicas", 0, "a number")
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
	operand, many := strings.CutSuffix(c.operand, "...")
	switch n := len(call.operands); {
	case operand == "" && n > 0:
		return usageError("%s takes no arguments", c.name)
	case operand != "" && n == 0:
		return usageError("%s needs a %s", c.name, operand)
	case !many && n > 1:
		return usageError("%s takes one %s, not %d", c.name, operand, n)
	case len(call.namespace) > maxNameBytes:
		return usageError("--namespace has %d bytes, and the limit is %d", len(call.namespace), maxNameBytes)
	case call.timeout <= 0 || call.timeout > time.Hour:
		return usageError("--timeout must be above zero, and at most 1h")
	case call.replicas < 0:
		return usageError("--replicas must not be negative")
	}
	for _, name := range call.operands {
		if name == "" || len(name) > maxNameBytes {
			return usageError("a %s must have 1 to %d bytes, not %d", operand, maxNameBytes, len(name))
		}
	}
	if c.scans && !call.yes {
		return usageError("%s removes entries of namespace %s from Redis and from every node; add --yes to go ahead", c.name, name(call.namespace))
	}
	return nil
}

func (call *invocation) helpCommand() string {
	if call.command == nil {
		return "gorge --help"
	}
	return "gorge " + call.command.name + " --help"
}
