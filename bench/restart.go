package main

import (
	"net"
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/redisproc"
)

// A restartable is a Redis that can be killed, and come back at the same address.
type restartable struct {
	env *env
	// dir holds the snapshot. It outlasts each process.
	dir     string
	process *redisproc.Server
}

// useRestartable starts a restartable, and makes it the server of the case.
func (e *env) useRestartable() (*restartable, error) {
	dir, err := os.MkdirTemp("", "gorge-bench-")
	if err != nil {
		return nil, err
	}
	e.cleanups = append(e.cleanups, func() { _ = os.RemoveAll(dir) })
	r := &restartable{env: e, dir: dir}
	started, err := r.start("--dir", dir)
	if err != nil {
		return nil, err
	}
	// Cleanups run last first, so whichever process is running then outlasts the nodes.
	e.cleanups = append(e.cleanups, func() { r.process.Stop() })
	e.servers = started.servers
	e.addrs = started.addrs
	e.admin = started.admin
	return r, nil
}

// start runs a new process on a port of its own, and returns an env that reaches it there.
func (r *restartable) start(args ...string) (*env, error) {
	process, err := redisproc.Start(r.env.ctx, args...)
	if err != nil {
		return nil, err
	}
	r.process = process
	client := redis.NewClient(&redis.Options{Addr: process.Addr, ReadTimeout: patience})
	r.env.cleanups = append(r.env.cleanups, func() { _ = client.Close() })
	return &env{scale: r.env.scale, ctx: r.env.ctx, servers: []*redis.Client{client}, addrs: []string{process.Addr}, admin: client}, nil
}

// restart kills Redis with SIGKILL, and starts another with the snapshot or with nothing.
// The nodes cannot reach the new one until reopen. Until then the returned env does.
func (r *restartable) restart(fromSnapshot bool) (*env, error) {
	r.process.Stop()
	if fromSnapshot {
		return r.start("--dir", r.dir)
	}
	return r.start()
}

// reopen moves the restarted Redis to the port that the nodes know. Connections that are open stay open.
func (r *restartable) reopen(restarted *env) error {
	_, port, err := net.SplitHostPort(r.env.addrs[0])
	if err != nil {
		return err
	}
	return restarted.admin.ConfigSet(r.env.ctx, "port", port).Err()
}
