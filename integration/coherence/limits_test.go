package coherence

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// These tests are about the limits of the server and of the client's pool.

func (w *world) serverStat(name string) int {
	w.Helper()
	info := w.Masters(w.T)[0].Admin().InfoMap(w.Context(), "stats")
	w.must(info.Err())
	value, err := strconv.Atoi(info.Item("Stats", name))
	w.must(err)
	return value
}

// besideSmallCalls runs large while other callers share the node's pipelines, and expects none of those to fail.
func (w *world) besideSmallCalls(a *node, large func()) {
	var done atomic.Bool
	together(9, func(i int) {
		if i == 0 {
			defer done.Store(true)
			large()
			return
		}
		for !done.Load() {
			_, getErr := a.Get(w.Context(), fmt.Sprint("small", i))
			_, countErr := a.Increment(w.Context(), "count", 1, long)
			if err := errors.Join(getErr, countErr); errors.Is(err, gorge.ErrUnavailable) {
				w.Errorf("a small call failed: %v", err)
				return
			}
		}
	})
	equal(w, "openings of the breaker", a.log.count("circuit breaker opened"), 0)
}

func TestACallOverALimitOfTheServerFailsAlone(t *testing.T) {
	large := strings.Repeat("v", 3<<20)
	for _, limit := range []string{"client-query-buffer-limit", "proto-max-bulk-len"} {
		t.Run(limit, func(t *testing.T) {
			eachOwn(t, redistest.Config{Lines: []string{limit + " 1mb"}}, func(w *world) {
				a := w.direct()
				w.besideSmallCalls(a, func() {
					for range 6 {
						if err := a.Set(w.Context(), "k", large, long); !strings.Contains(fmt.Sprint(err), limit) {
							w.Errorf("the error of a large Set is %v", err)
						}
					}
				})
				a.set("k", "small")
			}, redistest.Single)
		})
	}
	t.Run("reply", func(t *testing.T) {
		eachOwn(t, redistest.Config{Lines: []string{"client-output-buffer-limit normal 1mb 0 0"}}, func(w *world) {
			a := w.direct()
			a.set("k", large)
			w.besideSmallCalls(a, func() {
				for range 6 {
					if _, err := a.Get(w.Context(), "k"); !strings.Contains(fmt.Sprint(err), "client-output-buffer-limit") {
						w.Errorf("the error of a large Get is %v", err)
					}
				}
			})
			equal(w, "warnings", a.log.count("Redis hangs up"), 1)
		}, redistest.Single)
	})
}

// A tracingHook reads each command's arguments before it is sent, and after.
type tracingHook struct{ stallHook }

func (tracingHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		trace := func() {
			for _, cmd := range cmds {
				_ = cmd.Args()
			}
		}
		trace()
		defer trace()
		return next(ctx, cmds)
	}
}

func (w *world) clientWith(tweak func(*redis.Options)) *redis.Client {
	options := &redis.Options{Addr: w.Addrs()[0]}
	tweak(options)
	client := redis.NewClient(options)
	w.Cleanup(func() { w.must(client.Close()) })
	return client
}

func TestWaitingForThePoolIsNoFailure(t *testing.T) {
	w := single(t)
	client := w.clientWith(func(o *redis.Options) { o.PoolSize, o.PipelinePoolSize = 2, -1 })
	client.AddHook(tracingHook{})
	a := w.nodeOn(client, quick, gorge.WithCircuitBreakerMaxFailures(2))
	var held []*redis.Conn
	for range 2 {
		conn := client.Conn()
		w.must(conn.Ping(w.Context()).Err())
		held = append(held, conn)
	}
	for range 4 {
		w.wantErrText(a.goGet("k").wait(), "no free connection")
	}
	equal(w, "open breakers", a.Stats().OpenBreakers, 0)
	for _, conn := range held {
		w.must(conn.Close())
	}
	w.eventually("Redis is used again", func() bool { return a.Set(w.Context(), "k", "v", long) == nil })
}

func TestCallsWaitForMaxActiveConns(t *testing.T) {
	w := single(t)
	for _, pipelinePool := range []int{0, -1} {
		client := w.clientWith(func(o *redis.Options) { o.MaxActiveConns, o.PipelinePoolSize = 2, pipelinePool })
		nodes := []*node{w.nodeOn(client), w.nodeOn(client), w.nodeOn(client)}
		together(16, func(i int) {
			a := nodes[i%len(nodes)]
			prefix := fmt.Sprint("p", i, ":")
			for range 5 {
				if err := errors.Join(a.Set(w.Context(), prefix+"k", "v", long), a.DeletePrefix(w.Context(), prefix)); err != nil {
					w.Errorf("with PipelinePoolSize %d: %v", pipelinePool, err)
				}
			}
		})
	}
}

func TestADatabaseSelectedInOnConnectIsWarnedOf(t *testing.T) {
	const warning = "set DB instead"
	w := single(t)
	selecting := func(db, option int) *node {
		return w.nodeOn(w.clientWith(func(o *redis.Options) {
			o.DB = option
			o.OnConnect = func(ctx context.Context, conn *redis.Conn) error { return conn.Select(ctx, db).Err() }
		}))
	}
	a, b := selecting(3, 0), selecting(3, 0)
	w.wantCoherent(a, b)
	equal(w, "warnings", a.log.count(warning), 1)
	equal(w, "warnings if the option agrees", selecting(3, 3).log.count(warning), 0)
	equal(w, "warnings with the option alone", w.nodeOn(w.clientWith(func(o *redis.Options) { o.DB = 3 })).log.count(warning), 0)
}

func TestTouchDownloadsNoValue(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a := w.direct()
		large := strings.Repeat("v", 100_000)
		a.set("k", large, "t")
		a.set("many tags", large, numbered("tag", 100)...)
		before := w.serverStat("total_net_output_bytes")
		for range 10 {
			w.must(a.Touch(w.Context(), "k", 2*long))
		}
		w.must(a.Touch(w.Context(), "many tags", 2*long))
		if sent := w.serverStat("total_net_output_bytes") - before; sent > len(large)/2 {
			w.Errorf("Redis has sent %d bytes", sent)
		}
		equal(w, "the entry was extended", w.ttlOf(w.entryKey("k")) > long, true)

		a.invalidate("t", "tag99")
		w.wantErr(a.Touch(w.Context(), "k", long), gorge.ErrMiss)
		w.wantErr(a.Touch(w.Context(), "many tags", long), gorge.ErrMiss)
	}, redistest.Single)
}
