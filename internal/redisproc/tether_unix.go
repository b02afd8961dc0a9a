//go:build unix

package redisproc

import (
	"os/exec"
	"strconv"
	"syscall"
)

// startTethered starts cmd beside a watchdog that kills it and removes dir when this program ends.
// The watchdog reads a pipe that only this program holds open, so it notices even a SIGKILL, on
// every Unix. Call release once cmd has ended, before its process ID can be reused.
func startTethered(cmd *exec.Cmd, dir string) (release func(), err error) {
	// Process groups of their own keep Ctrl-C from reaching either, so the program can still use
	// Redis while it shuts down.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}

	const script = `read -r _; kill -9 "$1"; command -p rm -rf "$2"`
	watchdog := exec.Command("/bin/sh", "-c", script, "watchdog", strconv.Itoa(cmd.Process.Pid), dir)
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err = watchdog.StdinPipe(); err == nil {
		err = watchdog.Start()
	}
	if err != nil {
		kill(cmd)
		return nil, err
	}
	return func() { kill(watchdog) }, nil
}

func kill(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait() // reports the kill
}
