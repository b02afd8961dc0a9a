package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/gorgecache/gorge/internal/connect"
)

const (
	requestTimeout  = 5 * time.Second
	shutdownTimeout = 15 * time.Second
)

// serve runs one replica until ctx ends. It prints its URL once it is listening.
//
// It shuts down from the outside in: requests finish, the outbox and the cache close,
// and only then do the Redis client and the database close.
func serve(ctx context.Context, cfg config, log *slog.Logger) (err error) {
	listener, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(cfg.port)))
	if err != nil {
		return fmt.Errorf("%w (choose another with -port)", err)
	}
	defer func() { _ = listener.Close() }()
	log = log.With("port", listener.Addr().(*net.TCPAddr).Port)

	db, err := openStore(ctx, cfg.dbPath)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.close()) }()

	client, err := connect.Open(cfg.redisURL, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close()) }()

	svc, err := newService(db, client, cfg, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, svc.close()) }()

	server := &http.Server{
		Handler:        svc.routes(),
		ReadTimeout:    requestTimeout,
		WriteTimeout:   3 * requestTimeout,
		IdleTimeout:    time.Minute,
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelError),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	log.Info("listening", "pid", os.Getpid())
	fmt.Printf("http://%s\n", listener.Addr())

	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	log.Info("stopping")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	return server.Shutdown(ctx)
}
