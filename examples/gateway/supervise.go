package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/connect"
	"github.com/gorgecache/gorge/internal/redisproc"
)

const replicaCount = 3

// supervise does what an orchestrator would: it provides whatever cfg lacks, and runs the replicas
// as child processes until ctx ends or the last of them has exited.
func supervise(ctx context.Context, cfg config, log *slog.Logger) error {
	var provided string // shell assignments for what the user did not supply, and so does not know
	if cfg.dbPath == "" {
		dir, err := os.MkdirTemp("", "gorge-gateway-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		cfg.dbPath = filepath.Join(dir, "gateway.db")
		provided += " GATEWAY_DB='" + strings.ReplaceAll(cfg.dbPath, "'", `'\''`) + "'"
	}
	if cfg.redisURL == "" {
		server, err := redisproc.Start(ctx)
		if err != nil {
			return fmt.Errorf("%s is not set: %w", envRedisURL, err)
		}
		defer server.Stop()
		cfg.redisURL = server.URL()
		provided += " GATEWAY_REDIS=" + cfg.redisURL
	}
	if cfg.adminToken == "" {
		cfg.adminToken = rand.Text()
		provided += " " + envAdminToken + "=" + cfg.adminToken
	}
	log.Info("starting", "redis", connect.Redact(cfg.redisURL), "db", cfg.dbPath)

	ctx, stopAll := context.WithCancel(ctx)
	defer stopAll()
	var running sync.WaitGroup
	errs := make([]error, replicaCount)
	exports := "export"
	for i := range replicaCount {
		name := string(rune('A' + i))
		cmd, url, err := startReplica(ctx, cfg)
		if err != nil {
			stopAll()
			running.Wait()
			return fmt.Errorf("start replica %s: %w", name, err)
		}
		running.Go(func() { errs[i] = waitForReplica(cmd, name, log) })
		exports += " " + name + "=" + url
		if cfg.port != 0 {
			cfg.port++
		}
	}
	fmt.Printf("\nReady. Ctrl-C stops it. To follow examples/gateway/README.md, paste this into another terminal:\n\n%s\n\n", exports+provided)

	running.Wait()
	return errors.Join(errs...)
}

// startReplica returns once the replica is listening, at the returned URL. It stops when ctx ends.
func startReplica(ctx context.Context, cfg config) (cmd *exec.Cmd, url string, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, "", err
	}
	cmd = exec.CommandContext(ctx, self, "-single", "-supervised",
		"-port", strconv.Itoa(cfg.port), "-db", cfg.dbPath, "-audit", fmt.Sprint(cfg.auditShare))
	cmd.Env = append(os.Environ(), envRedisURL+"="+cfg.redisURL, envAdminToken+"="+cfg.adminToken)
	cmd.Stderr = os.Stderr
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, "", err
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, "", err
	}
	cmd.Cancel = stdin.Close
	cmd.WaitDelay = shutdownTimeout + 5*time.Second // then it is killed
	if err := cmd.Start(); err != nil {
		return nil, "", err
	}
	if _, err := fmt.Fscanln(stdout, &url); err != nil {
		return nil, "", cmp.Or(cmd.Wait(), err)
	}
	return cmd, url, nil
}

func waitForReplica(cmd *exec.Cmd, name string, log *slog.Logger) error {
	// Wait reports the context's end even when the replica then stops cleanly.
	if err := cmd.Wait(); cmd.ProcessState == nil || !cmd.ProcessState.Success() {
		log.Error("a replica has failed", "name", name, "status", err)
		return fmt.Errorf("replica %s: %w", name, err)
	}
	return nil
}
