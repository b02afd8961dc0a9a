// Gateway is an API-key and permissions service built on Gorge. It runs as three processes over one
// SQLite database and one Redis. README.md walks through it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/lmittmann/tint"
	"github.com/mattn/go-isatty"
	"github.com/redis/go-redis/v9"
)

// Secrets travel in the environment, since anyone on the machine can read a process's arguments.
const (
	envRedisURL   = "REDIS_URL"
	envAdminToken = "GATEWAY_ADMIN_TOKEN"
)

type config struct {
	port       int
	dbPath     string
	redisURL   string
	adminToken string
	auditShare float64
}

func main() {
	cfg := config{redisURL: os.Getenv(envRedisURL), adminToken: os.Getenv(envAdminToken)}
	flag.IntVar(&cfg.port, "port", 8081, "the first of three loopback ports, or 0 for any free ones")
	flag.StringVar(&cfg.dbPath, "db", "", "the SQLite `file` (default: a temporary one)")
	flag.Float64Var(&cfg.auditShare, "audit", 0.01, "the `share` of hits on grants that are checked against the database")
	single := flag.Bool("single", false, "run one replica in this process; needs -db, "+envRedisURL+" and "+envAdminToken)
	supervised := flag.Bool("supervised", false, "with -single: stop when standard input closes")
	flag.Parse()

	log := slog.New(tint.NewTextHandler(os.Stderr, &tint.Options{
		TimeFormat: time.TimeOnly,
		NoColor:    !isatty.IsTerminal(os.Stderr.Fd()) || os.Getenv("NO_COLOR") != "",
	}))
	redis.SetLogger(redisLog{log})
	if err := cfg.validate(*single); err != nil {
		fmt.Fprintln(os.Stderr, "gateway:", err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	ctx, cancel := context.WithCancel(ctx)
	if *supervised {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // ends when the supervisor closes the pipe, or dies
			cancel()
		}()
	}
	run := supervise
	if *single {
		run = serve
	}
	err := run(ctx, cfg, log)
	cancel()
	stop()
	if err != nil {
		log.Error("gateway failed", tint.Err(err))
		os.Exit(1)
	}
}

func (c config) validate(single bool) error {
	const minTokenLength = 16
	lastPort := c.port + replicaCount - 1
	if single {
		lastPort = c.port
	}
	switch {
	case flag.NArg() > 0:
		return errors.New("it takes flags only; see -help")
	case c.port < 0 || lastPort > 65535:
		return fmt.Errorf("-port %d is out of range", c.port)
	case !(c.auditShare >= 0 && c.auditShare <= 1):
		return fmt.Errorf("-audit %v is not from 0 to 1", c.auditShare)
	case c.adminToken != "" && len(c.adminToken) < minTokenLength:
		return fmt.Errorf("%s must have at least %d characters", envAdminToken, minTokenLength)
	case single && (c.dbPath == "" || c.redisURL == "" || c.adminToken == ""):
		return fmt.Errorf("-single needs -db, %s and %s", envRedisURL, envAdminToken)
	}
	return nil
}

// redisLog demotes go-redis's line for every failed dial. Gorge reports an outage once.
type redisLog struct{ log *slog.Logger }

func (l redisLog) Printf(ctx context.Context, format string, args ...any) {
	l.log.DebugContext(ctx, fmt.Sprintf(format, args...))
}
