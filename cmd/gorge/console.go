package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
)

// A console keeps results on stdout, and everything else on stderr.
type console struct {
	stdout, stderr io.Writer
	json           bool
}

// print writes a result as JSON, or else as its String, which has escaped what it quotes.
func (c *console) print(result fmt.Stringer) error {
	if !c.json {
		return c.text(result.String() + "\n")
	}
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(result); err != nil {
		return err
	}
	return c.text(escapeJSON(string(bytes.TrimSpace(line.Bytes()))) + "\n")
}

func (c *console) text(text string) error {
	_, err := io.WriteString(c.stdout, text)
	return err
}

func (c *console) note(format string, args ...any) {
	fmt.Fprintln(c.stderr, "gorge:", escapeText(fmt.Sprintf(format, args...)))
}

// interactive reports whether stderr is a terminal.
func (c *console) interactive() bool {
	file, ok := c.stderr.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// count returns "1 key" or "2 keys".
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
