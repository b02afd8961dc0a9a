package promises

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/redistest"
)

// A node is a running probe.
type node struct {
	build
	// link carries all of its traffic to Redis.
	link     *redistest.Link
	commands io.Writer
	answers  *bufio.Scanner
	// stop has the probe close its node and exit. It is safe to call twice.
	stop func() error
}

func startNode(t *testing.T, b build, d *redistest.Deployment) *node {
	t.Helper()
	link := d.Link(t)
	args := []string{"-user", ruleUser, "-password", rulePassword}
	for _, server := range d.Servers() {
		args = append(args, "-server", server.Addr()+"="+link.Listen(t, server))
	}
	cmd := exec.Command(b.binary, args...)
	cmd.Stderr = t.Output()
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())

	n := &node{build: b, link: link, commands: stdin, answers: bufio.NewScanner(stdout)}
	n.stop = sync.OnceValue(func() error { return errors.Join(stdin.Close(), cmd.Wait()) })
	t.Cleanup(func() { must(t, n.stop()) })
	n.do(t, "sync")
	return n
}

func (n *node) send(t *testing.T, command string) {
	t.Helper()
	_, err := fmt.Fprintln(n.commands, command)
	must(t, err)
}

// answer reads the answer to the command that was sent last.
func (n *node) answer(t *testing.T) string {
	t.Helper()
	if !n.answers.Scan() {
		t.Fatalf("the %s ended: %v", n.version, n.answers.Err())
	}
	return n.answers.Text()
}

func (n *node) expect(t *testing.T, want string) {
	t.Helper()
	if got := n.answer(t); got != want {
		t.Fatalf("the %s answered %.200q, want %.200q", n.version, got, want)
	}
}

func (n *node) ask(t *testing.T, command, want string) {
	t.Helper()
	n.send(t, command)
	n.expect(t, want)
}

func (n *node) do(t *testing.T, command string) {
	t.Helper()
	n.ask(t, command, "ok")
}

// await repeats a command until the answer is want.
func (n *node) await(t *testing.T, command, want string) {
	t.Helper()
	eventually(t, fmt.Sprintf("the %s answers %q with %q", n.version, command, want), func() bool {
		n.send(t, command)
		return n.answer(t) == want
	})
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
