//go:build unix

package redisproc_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/redisproc"
)

func TestServerDiesWithAKilledParent(t *testing.T) {
	const beParent = "REDISPROC_TEST_PARENT"
	if os.Getenv(beParent) != "" {
		server, err := redisproc.Start(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		fmt.Println(server.Addr)
		_, _ = io.Copy(io.Discard, os.Stdin) // until killed
		return
	}

	parent := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), beParent+"=1")
	_, errIn := parent.StdinPipe()
	stdout, errOut := parent.StdoutPipe()
	if err := errors.Join(errIn, errOut, parent.Start()); err != nil {
		t.Fatal(err)
	}
	var addr string
	if _, err := fmt.Fscanln(stdout, &addr); err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()

	if err := parent.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_ = parent.Wait() // reports the kill

	_ = conn.SetReadDeadline(time.Now().Add(20 * time.Second))
	if _, err := conn.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
		_, _ = io.WriteString(conn, "SHUTDOWN NOSAVE\r\n")
		t.Fatal("the server outlived its parent")
	}
}
