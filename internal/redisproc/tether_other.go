//go:build !unix

package redisproc

import "os/exec"

// startTethered starts cmd. There is no watchdog on this system, so only Stop ends the server.
func startTethered(cmd *exec.Cmd, _ string) (release func(), err error) {
	return func() {}, cmd.Start()
}
