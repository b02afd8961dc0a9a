package main

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// traceFolder has a loop over 400 keys, ten times, as text and compressed.
func traceFolder(t *testing.T) string {
	t.Helper()
	dir, text := t.TempDir(), []byte(strings.Repeat(strings.Join(names("key", 400), "\n")+"\n", 10))
	var compressed bytes.Buffer
	w := gzip.NewWriter(&compressed)
	_, err := w.Write(text)
	ok(t, err)
	ok(t, w.Close())
	for name, content := range map[string][]byte{"plain.txt": text, "packed.gz": compressed.Bytes(), "README.md": nil} {
		ok(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

func TestTracesAreReadFromTheirFolder(t *testing.T) {
	e := quickEnv(t)
	e.traces = traceFolder(t)
	got, err := traceHitRatios(e)
	ok(t, err)
	var lru []string
	for _, row := range got.rows[1:] {
		lru = append(lru, row[0]+" "+row[5])
	}
	if want := []string{"packed 0.0%", "packed 90.0%", "plain 0.0%", "plain 90.0%", "Mean 45.0%"}; !slices.Equal(lru, want) {
		t.Errorf("LRU has %q, want %q", lru, want)
	}
}

func TestARunWithoutTracesSaysSo(t *testing.T) {
	var out strings.Builder
	ok(t, command([]string{"-only", "hit-ratio/traces"}, &out))
	if !strings.Contains(out.String(), "hit-ratio/traces: left out") {
		t.Errorf("it printed:\n%s", &out)
	}
}

func TestBadTracesAreRefused(t *testing.T) {
	for file, want := range map[string]string{"notes.md": "no .gz or .txt", "empty.txt": "no keys", "cut.gz": "cut.gz"} {
		dir := t.TempDir()
		ok(t, os.WriteFile(filepath.Join(dir, file), []byte("\n"), 0o600))
		err := command([]string{"-only", "hit-ratio/traces", "-traces", dir}, io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v", file, err)
		}
	}
}
