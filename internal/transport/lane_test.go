package transport

import (
	"context"
	"errors"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
)

func TestSlowRepliesMakePipelinesGrow(t *testing.T) {
	withFake(t, func(f *fake) {
		const latency = 100 * time.Millisecond
		f.become(server{latency: latency})
		var callers sync.WaitGroup
		for i := range 2000 {
			callers.Go(func() {
				took, err := f.do(f.Context(), 0, get("k"))
				// Once the lane knows the round trip, it spreads its connections over it.
				if err != nil || took > 2*latency || i > 500 && took > latency*5/4 {
					f.Errorf("call %d took %v, with the error %v", i, took, err)
				}
			})
			time.Sleep(time.Millisecond)
		}
		callers.Wait()
		equal(f.T, "connections in use at once", f.maxBusy, 8)
		if f.pipelines > 200 {
			f.Errorf("2000 calls took %d pipelines", f.pipelines)
		}
	})
}

func TestHalfOfThePoolIsLeftAlone(t *testing.T) {
	for _, poolSize := range []int{10, 20, 40, 1000} {
		m := new(master)
		m.openLanes(connectionShare(&redis.Options{PoolSize: poolSize, PipelinePoolSize: -1}), nil)
		if used := m.shared.connections + m.durable.connections + m.urgent.connections + m.unrepeatable.connections; used > poolSize/2 {
			t.Errorf("the lanes take %d of %d connections", used, poolSize)
		}
	}
}

func TestSilenceCostsEveryCallOneTimeout(t *testing.T) {
	for _, mode := range []Mode{0, Durable, Urgent} {
		withFake(t, func(f *fake) {
			f.become(silent)
			ctx, cancel := context.WithTimeout(f.Context(), 10*timeout) // ends a call that nothing else ends
			defer cancel()
			var callers sync.WaitGroup
			for range 40 {
				callers.Go(func() {
					took, err := f.do(ctx, mode, gets(callOps+1)...)
					if !errors.Is(err, errTimeout) || took > timeout+8*minGap {
						f.Errorf("a call in mode %d took %v, with the error %v", mode, took, err)
					}
				})
			}
			callers.Wait()
		})
	}
}

func TestCallWhoseCallerLeftIsNotSent(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{latency: timeout / 2})
		ctx, cancel := context.WithCancel(f.Context())
		for range 100 {
			go f.Do(ctx, 0, get("k"))
		}
		synctest.Wait()
		cancel()
		time.Sleep(2 * timeout)
		equal(f.T, "commands sent", f.count("get"), eagerExchanges)
		equal(f.T, "failures", f.Failures(), 0)
	})
}

func TestQueueHasABoundAndADeadline(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{latency: timeout - time.Millisecond})
		lane := &f.master().shared
		var last *call
		for range eagerExchanges + maxQueued {
			last = newCall(f.Context(), 0, gets(1))
			last.bytes = pipelineBytes // so that each takes a pipeline
			lane.submit(last)
		}
		took, err := f.do(f.Context(), 0, get("k"))
		if !errors.Is(err, errQueueFull) || !errors.Is(err, ErrNotSent) || took != 0 {
			f.Errorf("a call beyond the bound took %v, with the error %v", took, err)
		}
		time.Sleep((queueTimeouts + 1) * timeout)
		if !last.finished() || !errors.Is(last.err, errQueueSlow) {
			f.Error("the last call in the queue has not been refused")
		}
		equal(f.T, "open breakers", f.OpenBreakers(), 0)
	})
}

func TestClientThatNeverReturnsHoldsABoundedNumberOfGoroutines(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{latency: time.Hour})
		var err error
		for range 3 * maxOverdue {
			_, err = f.do(f.Context(), Urgent, get("k"))
		}
		equal(f.T, "the last call was refused", errors.Is(err, errStuck), true)
		equal(f.T, "stuck pipelines", f.count("get"), maxOverdue)

		f.become(server{})
		time.Sleep(time.Hour)
		_, err = f.do(f.Context(), Urgent, get("k"))
		equal(f.T, "the error once the client has returned", err, nil)
	})
}

func TestHeartbeatWaitsBehindNothing(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(silent)
		for range 20 {
			for _, mode := range []Mode{0, Durable, Urgent} {
				go f.Do(f.Context(), mode, get("k"))
			}
			time.Sleep(minGap)
		}
		synctest.Wait()
		f.become(server{})
		took, err := f.do(f.Context(), Heartbeat, get("k"))
		if took != 0 || err != nil {
			f.Errorf("it took %v, with the error %v", took, err)
		}
	})
}

func TestLongRepliesAreNotATimeout(t *testing.T) {
	// The second takes longer than the socket allows, and so is sent again in parts.
	for _, total := range []time.Duration{2 * timeout, 10 * timeout} {
		withFake(t, func(f *fake) {
			f.become(server{perReply: total / 300})
			_, err := f.do(f.Context(), 0, gets(300)...)
			equal(f.T, "the error", err, nil)
			equal(f.T, "failures", f.Failures(), 0)
		})
	}
}

func TestLargeRequestDoesNotCountAgainstItsMaster(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(silent)
		for range 5 {
			took, err := f.do(f.Context(), 0, &Op{Args: []any{"set", "k", strings.Repeat("x", largeRequest)}})
			if !errors.Is(err, errTimeout) || took != 2*timeout {
				f.Errorf("it took %v, with the error %v", took, err)
			}
		}
		equal(f.T, "open breakers", f.OpenBreakers(), 0)
	})
}

func TestLagOfThisProcessIsExcusedUpToABound(t *testing.T) {
	withFake(t, func(f *fake) {
		began := time.Now()
		x := newExchange(&f.master().shared, nil, began)
		equal(f.T, "time left after a stall of two timeouts", x.timeLeft(began.Add(2*timeout), 2*timeout), timeout)
		const long = 2 * maxLag * timeout
		equal(f.T, "time left after a far longer one", x.timeLeft(began.Add(long), long), (1-maxLag)*timeout)
	})
}

func TestSocketTimeoutsOfALaggingProcessAreExcusedUpToABound(t *testing.T) {
	withFake(t, func(f *fake) {
		calls := []*call{newCall(f.Context(), 0, gets(1))}
		for i := range maxLagTimeouts + 1 {
			// The watchdog would have ended this exchange by now, had it run.
			x := newExchange(&f.master().shared, calls, time.Now().Add(-socketTimeouts*timeout))
			x.written.Store(true)
			blamed := x.outcomeOfError(os.ErrDeadlineExceeded).failure != nil
			equal(f.T, "the master is blamed", blamed, i == maxLagTimeouts)
		}
	})
}

func TestSlowConnectionOutlivesItsCallButDoesNotSendIt(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{connecting: 2 * timeout})
		took, err := f.do(f.Context(), 0, get("k"))
		if !errors.Is(err, ErrNotSent) || took != timeout {
			f.Errorf("it took %v, with the error %v", took, err)
		}
		time.Sleep(2 * timeout)
		equal(f.T, "commands sent late", f.count("get"), 0)
		equal(f.T, "pings in their place", f.count("ping"), 1)
	})
}

func TestEndlessDialIsCancelled(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{connecting: time.Hour})
		f.Do(f.Context(), 0, get("k"))
		time.Sleep(dialGrace)
		synctest.Wait()
		equal(f.T, "dials still running", f.busy, 0)
	})
}

// A pacer that was set while the lane's one connection gathers would ring again and again.
func TestGatheringConnectionCountsAsBusy(t *testing.T) {
	withFake(t, func(f *fake) {
		l := &f.master().shared
		l.connections = 1
		l.gathering = 1
		c := newCall(f.Context(), 0, gets(1))
		l.submit(c)
		equal(f.T, "the pacer is set", !l.pacer.due.IsZero(), false)
		l.work(l.gather())
		equal(f.T, "the call has finished", c.finished(), true)
	})
}
