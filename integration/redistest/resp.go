package redistest

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A frame is one request or reply, as it was sent.
type frame struct {
	raw     []byte
	arrived time.Time
}

// readFrames sends what it reads from conn to frames, until either conn or done ends.
func readFrames(conn io.Reader, frames chan<- frame, done <-chan struct{}) {
	defer close(frames)
	r := bufio.NewReader(conn)
	for {
		raw, err := appendValue(nil, r)
		if err != nil {
			return
		}
		select {
		case frames <- frame{raw, time.Now()}:
		case <-done:
			return
		}
	}
}

// appendValue appends one whole RESP2 or RESP3 value.
func appendValue(raw []byte, r *bufio.Reader) ([]byte, error) {
	line, err := r.ReadBytes('\n')
	if err != nil {
		return nil, err
	}
	raw = append(raw, line...)
	kind := line[0]
	if !strings.ContainsRune("$=!*~>%", rune(kind)) {
		return raw, nil
	}
	n, err := strconv.Atoi(string(bytes.TrimSpace(line[1:])))
	if err != nil || n < 0 {
		return raw, err
	}
	switch kind {
	case '$', '=', '!':
		start := len(raw)
		raw = slices.Grow(raw, n+2)[:start+n+2]
		_, err = io.ReadFull(r, raw[start:])
		return raw, err
	case '%':
		n *= 2
	}
	for ; n > 0 && err == nil; n-- {
		raw, err = appendValue(raw, r)
	}
	return raw, err
}

// command reads a frame that go-redis sent, which is always an array of bulk strings.
func (f frame) command() Command {
	var command Command
	_, rest, _ := strings.Cut(string(f.raw), "\r\n")
	for rest != "" {
		header, body, _ := strings.Cut(rest, "\r\n")
		n, _ := strconv.Atoi(header[1:])
		command, rest = append(command, body[:n]), body[n+2:]
	}
	command[0] = strings.ToLower(command[0])
	return command
}

// ran reports whether a reply comes from running its command, and is no request to send it again.
func (f frame) ran() bool {
	return !slices.ContainsFunc([]string{"-NOSCRIPT", "-MOVED", "-ASK"}, func(prefix string) bool {
		return bytes.HasPrefix(f.raw, []byte(prefix))
	})
}

func encode(command ...string) []byte {
	raw := fmt.Appendf(nil, "*%d\r\n", len(command))
	for _, arg := range command {
		raw = fmt.Appendf(raw, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return raw
}
