// Package redisproc runs a throwaway redis-server from the PATH on a free loopback port.
//
// The server saves nothing. On Unix it ends with the program that started it, even one that is killed.
package redisproc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"time"
)

const (
	host         = "127.0.0.1"
	startTimeout = 20 * time.Second
	portAttempts = 5
)

// ErrNotInstalled reports that the PATH has no redis-server.
var ErrNotInstalled = errors.New("no redis-server on the PATH (install Redis 7 or later, e.g. `apt install redis-server` or `brew install redis`)")

var errPortTaken = errors.New("its port was taken")

// A Server is a running redis-server process.
type Server struct {
	// Addr is the host:port that the server listens on.
	Addr string

	process *os.Process
	gone    chan struct{} // closed once the process has ended and its directory is removed
}

// Start runs a server and returns once it accepts connections. The args are further redis-server
// arguments, such as "--maxmemory", "64mb". The context bounds only the start.
func Start(ctx context.Context, args ...string) (*Server, error) {
	binary, err := exec.LookPath("redis-server")
	if err != nil {
		return nil, ErrNotInstalled
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()

	for attempt := 1; ; attempt++ {
		server, err := start(ctx, binary, args)
		if err == nil {
			return server, nil
		}
		// Another program can take the port between our finding it free and Redis binding it.
		if !errors.Is(err, errPortTaken) || attempt == portAttempts {
			return nil, fmt.Errorf("start redis-server: %w", err)
		}
	}
}

// URL returns the server's address as a redis:// URL.
func (s *Server) URL() string { return "redis://" + s.Addr }

// Stop kills the server and waits until it is gone. It is safe to call twice.
func (s *Server) Stop() {
	_ = s.process.Kill() // fails only when the server has ended already
	<-s.gone
}

// FreePort returns a loopback port that is free now, for arguments such as "--tls-port".
func FreePort() (string, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}

func start(ctx context.Context, binary string, extra []string) (*Server, error) {
	port, err := FreePort()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "gorge-redis-")
	if err != nil {
		return nil, err
	}
	args := append([]string{"--bind", host, "--port", port, "--dir", dir, "--save", "", "--appendonly", "no"}, extra...)
	// Last, so that nothing overrides them: the log is how we learn that the server is ready.
	args = append(args, "--loglevel", "notice", "--logfile", "", "--daemonize", "no")

	log := &startupLog{ready: make(chan struct{})}
	cmd := exec.Command(binary, args...)
	cmd.Stdout, cmd.Stderr = log, log
	release, err := startTethered(cmd, dir)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}

	server := &Server{Addr: net.JoinHostPort(host, port), process: cmd.Process, gone: make(chan struct{})}
	go func() {
		defer close(server.gone)
		_ = cmd.Wait() // the log says more than the exit status
		release()
		_ = os.RemoveAll(dir)
	}()

	select {
	case <-log.ready:
		return server, nil
	case <-server.gone:
		return nil, log.failure()
	case <-ctx.Done():
		server.Stop()
		return nil, ctx.Err()
	}
}

// startupLog keeps a server's output until it announces that it is ready, and discards the rest.
type startupLog struct {
	text    []byte
	isReady bool
	ready   chan struct{}
}

func (l *startupLog) Write(p []byte) (int, error) {
	if !l.isReady {
		l.text = append(l.text, p...)
		if l.isReady = bytes.Contains(l.text, []byte("Ready to accept connections")); l.isReady {
			close(l.ready)
		}
	}
	return len(p), nil
}

func (l *startupLog) failure() error {
	if bytes.Contains(l.text, []byte("Address already in use")) {
		return errPortTaken
	}
	return fmt.Errorf("it exited, saying:\n%s", bytes.TrimSpace(l.text))
}
