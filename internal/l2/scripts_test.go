package l2

import (
	"strings"
	"testing"
)

func TestScriptIsSentWithEmptyLinesForItsComments(t *testing.T) {
	file, err := sources.ReadFile("scripts/drop.lua")
	if err != nil {
		t.Fatal(err)
	}
	written := strings.Split(string(file), "\n")
	source, _ := dropScript.Command(t.Context(), "key").Args()[1].(string)
	sent := strings.Split(source, "\n")
	if len(sent) != len(written) {
		t.Fatalf("%d lines are sent, of %d", len(sent), len(written))
	}
	for i, want := range written {
		if strings.HasPrefix(strings.TrimSpace(want), "--") {
			want = ""
		}
		if sent[i] != want {
			t.Errorf("line %d is sent as %q, want %q", i+1, sent[i], want)
		}
	}
}
