package redistest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one about %q", err, want)
	}
}

func TestNoRedisSaysWhatToInstall(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	_, err := chooseEngine("process")
	wantError(t, err, "install redis-server")
	_, err = chooseEngine("docker")
	wantError(t, err, "want container or process")
}

func TestBadConfigurationIsReported(t *testing.T) {
	_, err := deploy(Single, Config{Lines: []string{"no-such-setting 1"}})
	wantError(t, err, "no-such-setting")
}

func TestReaperActsUnlessDismissed(t *testing.T) {
	for _, dismissed := range []bool{true, false} {
		mark := filepath.Join(t.TempDir(), "reaped")
		r, err := onExit("touch", mark)
		must(t, err)
		if dismissed {
			r.dismiss()
		} else {
			must(t, r.stdin.Close()) // as this program's death would
			must(t, r.cmd.Wait())
		}
		if _, err := os.Stat(mark); (err != nil) != dismissed {
			t.Errorf("dismissed = %t, and the mark: %v", dismissed, err)
		}
	}
}
