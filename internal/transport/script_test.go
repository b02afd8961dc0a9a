package transport

import (
	"testing"
	"testing/fstest"
)

func newScript(source string) *Script {
	return NewScript(fstest.MapFS{"scripts/s.lua": {Data: []byte(source)}}, "s")
}

func TestScriptIsSentWithEmptyLinesForItsComments(t *testing.T) {
	script := newScript("-- first\nlocal a = 1 -- kept\n  --guard\nreturn a\n")
	equal(t, "the source", script.source, "\nlocal a = 1 -- kept\n\nreturn a\n")
}
