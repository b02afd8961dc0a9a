package transport

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/stats"
)

const timeout = 400 * time.Millisecond

// A refusal is an error that Redis sent.
type refusal string

func (r refusal) Error() string { return string(r) }
func (refusal) RedisError()     {}

// A fake is a Transport whose client has a hook in place of a server. It lives on synctest's clock.
type fake struct {
	*testing.T
	*Transport
	counts stats.Counters
	log    strings.Builder

	mu            sync.Mutex
	server        server
	sent          []string
	pipelines     int
	busy, maxBusy int
}

// A server says how a pipeline fares.
type server struct {
	// connecting passes before the commands are written, latency before the first reply, and perReply before each.
	connecting, latency, perReply time.Duration
	// reply answers a command. If it is nil, each gets "OK".
	reply func(command string) (any, error)
}

// silent is a server whose socket reaches its deadline.
var silent = server{latency: socketTimeouts * timeout}

func withFake(t *testing.T, test func(*fake)) {
	bubble.Test(t, func(t *testing.T) {
		f := &fake{T: t}
		client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:0", PoolSize: 20}) // never dialled
		client.AddHook(f)
		var err error
		f.Transport, err = New(client, Config{
			Timeout: timeout, Replicas: 1, BreakerFailures: 3, BreakerTimeout: time.Minute, ProbePrefix: "probe",
			Counters: &f.counts, Logger: slog.New(slog.NewTextHandler(&f.log, nil)),
		})
		if err != nil {
			t.Fatal(err)
		}
		defer func() {
			f.Close()
			_ = client.Close()
			time.Sleep(24 * time.Hour) // lets every hook return
		}()
		test(f)
	})
}

func (*fake) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (*fake) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (f *fake) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		f.mu.Lock()
		s := f.server
		f.pipelines++
		f.busy++
		f.maxBusy = max(f.maxBusy, f.busy)
		f.mu.Unlock()
		defer func() {
			f.mu.Lock()
			defer f.mu.Unlock()
			f.busy--
		}()
		select {
		case <-time.After(s.connecting):
		case <-ctx.Done():
			return ctx.Err()
		}
		return s.answer(cmds, f.write(cmds))
	}
}

func (f *fake) write(cmds []redis.Cmder) (commands []string) {
	for _, cmd := range cmds {
		commands = append(commands, strings.TrimSpace(fmt.Sprintln(cmd.Args()...)))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sent = append(f.sent, commands...)
	return commands
}

func (s server) answer(cmds []redis.Cmder, commands []string) error {
	began := time.Now()
	time.Sleep(s.latency)
	for i, cmd := range cmds {
		time.Sleep(s.perReply)
		if s.perReply > 0 && time.Since(began) >= socketTimeouts*timeout {
			return context.DeadlineExceeded // a net.Error, as a socket's timeout is
		}
		var reply any = "OK"
		var err error
		if s.reply != nil {
			reply, err = s.reply(commands[i])
		}
		switch cmd := cmd.(type) {
		case *command:
			cmd.SetVal(reply)
		case *redis.IntCmd:
			cmd.SetVal(1)
		}
		cmd.SetErr(err)
	}
	return cmds[0].Err()
}

func (f *fake) become(s server) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.server = s
}

func (f *fake) master() *master { return f.topology.used()[0] }

func refusing(text string) server {
	return server{reply: func(string) (any, error) { return nil, refusal(text) }}
}

// count returns how many of the commands that were written start with prefix.
func (f *fake) count(prefix string) (n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, command := range f.sent {
		if strings.HasPrefix(command, prefix) {
			n++
		}
	}
	return n
}

func get(key string) *Op { return &Op{Key: key, Args: []any{"get", key}, BeforeResend: Unchanged} }

func gets(n int) []*Op {
	ops := make([]*Op, n)
	for i := range ops {
		ops[i] = get(fmt.Sprint(i))
	}
	return ops
}

// do returns how long Do took, and the first error.
func (f *fake) do(ctx context.Context, mode Mode, ops ...*Op) (time.Duration, error) {
	began := time.Now()
	f.Do(ctx, mode, ops...)
	for _, op := range ops {
		if op.Err != nil {
			return time.Since(began), op.Err
		}
	}
	return time.Since(began), nil
}

func (f *fake) openBreaker() {
	f.Helper()
	f.become(refusing("LOADING not yet"))
	for range 3 {
		f.Do(f.Context(), 0, get("k"))
	}
	equal(f.T, "open breakers", f.OpenBreakers(), 1)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
