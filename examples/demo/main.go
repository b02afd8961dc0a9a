// Demo runs three replicas of a service over one Redis, shows what Gorge does for them, and checks
// what it shows. It exits with status 1 if anything is not as it says.
//
// It uses REDIS_URL when that is set, in a namespace of its own that it empties at the end. Otherwise
// it starts a redis-server from the PATH or, failing that, an embedded miniredis.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9/logging"
)

const timeLimit = 45 * time.Second

func main() {
	logging.Disable() // go-redis would report every dial that the outage refuses

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Stdout, os.Getenv("REDIS_URL"))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "\nThe demo failed:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, redisURL string) (err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeLimit, fmt.Errorf("out of time after %v", timeLimit))
	defer cancel()

	server, err := findRedis(ctx, redisURL)
	if err != nil {
		return err
	}
	defer server.stop()
	fmt.Fprintf(out, "Redis: %s.\n", server.description)

	d, err := newDemo(ctx, out, server.url)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	fmt.Fprintf(out, "Replicas A, B and C each have their own memory (L1). They share Redis (L2), under the\n"+
		"namespace %s, and a database of prices that takes %v a query.\n", d.namespace, queryTime)

	for i, scene := range scenes {
		fmt.Fprintf(out, "\n%d. %s\n", i+1, scene.title)
		if err := scene.play(d, ctx); err != nil {
			return errors.Join(fmt.Errorf("step %d: %w", i+1, err), context.Cause(ctx))
		}
	}
	fmt.Fprintln(out, "\nEvery check passed.")
	return nil
}
