package redistest

import (
	"io"
	"os/exec"
	"syscall"
)

// A reaper is a shell that runs a command when this program ends, unless it was dismissed.
// It covers the exits that skip cleanups: a panic, a timeout, a signal.
type reaper struct {
	cmd   *exec.Cmd
	stdin io.WriteCloser
}

func onExit(command ...string) (*reaper, error) {
	cmd := exec.Command("/bin/sh", append([]string{"-c", `read -r _ || "$@"`, "redistest-reaper"}, command...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &reaper{cmd, stdin}, nil
}

func (r *reaper) dismiss() {
	if r == nil {
		return
	}
	// Either fails only if the shell has gone already.
	_, _ = io.WriteString(r.stdin, "\n")
	_ = r.cmd.Wait()
}
