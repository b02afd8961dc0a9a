// Gorge inspects, invalidates, watches and diagnoses a Gorge cache.
//
//	go install github.com/gorgecache/gorge/cmd/gorge@latest
//	gorge --help
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitNoValue     = 3
	exitInterrupted = 130
)

// An exitError is a failure with a status other than exitFailure.
type exitError struct {
	error
	status int
}

func usageError(format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), exitUsage}
}

func main() {
	redis.SetLogger(&logging.VoidLogger{}) // it repeats the errors that commands return
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Getenv("REDIS_URL"), &console{stdout: os.Stdout, stderr: os.Stderr}))
}

func run(ctx context.Context, args []string, envURL string, out *console) (status int) {
	call, err := parse(args, envURL)
	if err == nil {
		out.json = call.json
		err = call.execute(ctx, out)
	}
	if err == nil {
		return 0
	}
	out.note("%s", describe(err))
	status = exitFailure
	if exit, ok := errors.AsType[exitError](err); ok {
		status = exit.status
	}
	switch {
	case ctx.Err() != nil:
		return exitInterrupted
	case status == exitUsage:
		out.note("see '%s'", call.helpCommand())
	default:
		if remedy := remedyFor(err); remedy != "" {
			out.note("%s", remedy)
		}
	}
	return status
}

func (call *invocation) execute(ctx context.Context, out *console) error {
	switch {
	case call.help:
		return out.text(help(call.command))
	case call.version:
		return out.text("gorge " + version() + "\n")
	}
	s, err := open(call, out)
	if err != nil {
		return err
	}
	// The client is left for the exit to close: its Close can block on a silent server.
	return call.command.run(ctx, s)
}

func version() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		return build.Main.Version
	}
	return "(unknown)"
}
