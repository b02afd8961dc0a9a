package memredis

import (
	"bytes"
	"strconv"
	"strings"
)

// A Command is a command's name, followed by its arguments.
type Command []string

// Name is in lower case. It is "" for no command.
func (c Command) Name() string {
	if len(c) == 0 {
		return ""
	}
	return strings.ToLower(c[0])
}

// IsScript reports whether the command runs Lua.
func (c Command) IsScript() bool { return c.Name() == "eval" || c.Name() == "evalsha" }

// Keys returns the keys that the command names.
func (c Command) Keys() []string {
	switch c.Name() {
	case "", "hello", "client", "ping", "time", "wait", "scan", "publish", "subscribe":
		return nil
	case "del", "unlink":
		return c[1:]
	case "eval", "evalsha":
		count, _ := strconv.Atoi(c[2])
		return c[3 : 3+count]
	}
	return c[1:min(2, len(c))]
}

// isHandshake reports whether go-redis sends the command as it opens a connection.
func (c Command) isHandshake() bool { return c.Name() == "hello" || c.Name() == "client" }

// cutCommand takes the first command, an array of bulk strings, off the bytes that a client has sent.
// It reports false if that has not come in full.
func cutCommand(sent []byte) (command Command, rest []byte, whole bool) {
	count, rest, whole := cutLength(sent)
	if !whole {
		return nil, sent, false
	}
	command = make(Command, count)
	for i := range command {
		var size int
		size, rest, whole = cutLength(rest)
		if !whole || len(rest) < size+len(lineEnd) {
			return nil, sent, false
		}
		command[i] = string(rest[:size])
		rest = rest[size+len(lineEnd):]
	}
	return command, rest, true
}

var lineEnd = []byte("\r\n")

// cutLength reads a line such as "*3" or "$12".
func cutLength(sent []byte) (length int, rest []byte, whole bool) {
	line, rest, whole := bytes.Cut(sent, lineEnd)
	if whole {
		length, _ = strconv.Atoi(string(line[1:]))
	}
	return length, rest, whole
}
