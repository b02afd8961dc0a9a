package transport

import (
	"crypto/sha1"
	"encoding/hex"
	"io/fs"
	"regexp"
)

// A Script is Lua source. It is sent whole only to a server that does not have it.
type Script struct{ source, sha string }

// commentLine matches the text of a line of Lua that is only a comment.
var commentLine = regexp.MustCompile(`(?m)^[ \t]*--.*`)

// NewScript joins the named files of the folder "scripts". Redis has no use for their
// comments, so those lines are sent empty, which keeps the line numbers in its errors.
func NewScript(files fs.FS, names ...string) *Script {
	var source []byte
	for _, name := range names {
		text, err := fs.ReadFile(files, "scripts/"+name+".lua")
		if err != nil {
			panic(err)
		}
		source = append(source, commentLine.ReplaceAll(text, nil)...)
	}
	sum := sha1.Sum(source)
	return &Script{source: string(source), sha: hex.EncodeToString(sum[:])}
}

// Op returns one that runs the script on one key, and that may be sent twice.
func (s *Script) Op(keyAndArgs ...any) *Op {
	key, _ := keyAndArgs[0].(string)
	return &Op{Key: key, Script: s, Args: keyAndArgs, BeforeResend: Unchanged}
}
