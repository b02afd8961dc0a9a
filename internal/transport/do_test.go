package transport

import (
	"errors"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge/breaker"
)

func TestScriptSourceGoesOutOnce(t *testing.T) {
	withFake(t, func(f *fake) {
		loaded := false
		f.become(server{reply: func(command string) (any, error) {
			loaded = loaded || strings.HasPrefix(command, "eval ")
			if !loaded {
				return nil, refusal("NOSCRIPT No matching script")
			}
			return "OK", nil
		}})
		script := newScript("return 1")
		ops := gets(10_000)
		for _, op := range ops {
			op.Script = script
		}
		_, err := f.do(f.Context(), 0, ops...)
		equal(f.T, "the error", err, nil)
		equal(f.T, "sources sent", f.count("eval "), 1)
		equal(f.T, "failures", f.Failures(), 0)
	})
}

func TestScriptReachesShardsThatWeCannotSee(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{reply: func(command string) (any, error) {
			if strings.HasPrefix(command, "evalsha") {
				return nil, refusal("NOSCRIPT No matching script")
			}
			return "OK", nil
		}})
		script := newScript("return 1")
		ops := gets(10)
		for _, op := range ops {
			op.Script = script
		}
		_, err := f.do(f.Context(), 0, ops...)
		equal(f.T, "the error", err, nil)
	})
}

// hangingUpOn is a server that ends the connection when it gets one of some commands.
func hangingUpOn(prefix string) server {
	return server{reply: func(command string) (any, error) {
		if strings.HasPrefix(command, prefix) {
			return nil, io.EOF
		}
		return "OK", nil
	}}
}

func TestOnlyAnOpWithBeforeResendIsSentAgain(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(hangingUpOn("get "))
		f.Do(f.Context(), Urgent, get("k"), &Op{Args: []any{"incr", "k"}})
		equal(f.T, "attempts with BeforeResend", f.count("get "), 3)
		equal(f.T, "attempts without", f.count("incr"), 1)
	})
}

func TestAServerThatHangsUpOnEveryKeyOpensTheBreaker(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(hangingUpOn("get")) // it would answer a PING
		_, err := f.do(f.Context(), 0, get("k"))
		equal(f.T, "the error", err, io.EOF)
		equal(f.T, "attempts", f.count("get "), 1)
		equal(f.T, "open breakers", f.OpenBreakers(), 1)
		equal(f.T, "a limit is blamed", strings.Contains(f.log.String(), "limit"), false)
	})
}

func TestACallThatRedisHangsUpOnFailsAlone(t *testing.T) {
	withFake(t, func(f *fake) {
		s := hangingUpOn("get large")
		s.latency = timeout / 10 // so that the calls share pipelines
		f.become(s)
		var callers sync.WaitGroup
		for i := range 200 {
			isLarge := i%10 == 5
			op := get("small")
			switch {
			case isLarge:
				op = get("large")
			case i%3 == 0:
				op = &Op{Args: []any{"incr", "k"}} // which cannot be sent again
			}
			callers.Go(func() {
				_, err := f.do(f.Context(), 0, op)
				if isLarge != (err != nil) || isLarge && !strings.Contains(err.Error(), "client-output-buffer-limit") {
					f.Errorf("the error for %v is %v", op.Args, err)
				}
			})
		}
		callers.Wait()
		equal(f.T, "open breakers", f.OpenBreakers(), 0)
		equal(f.T, "lines in the log", strings.Count(f.log.String(), "\n"), 1)
		if sent := f.count("get large"); sent > 3*20 {
			f.Errorf("20 large calls were sent %d times", sent)
		}
	})
}

func TestTwoBrokenConnectionsInARowAreNoLimit(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{reply: func(command string) (any, error) {
			if command == "get k" && f.count("get k") <= 2 {
				return nil, io.EOF
			}
			return "OK", nil
		}})
		_, err := f.do(f.Context(), 0, get("k"))
		equal(f.T, "the error", err, nil)
		equal(f.T, "the log", f.log.String(), "")
	})
}

func TestLaterErrorDoesNotSayThatALostOpNeverRan(t *testing.T) {
	withFake(t, func(f *fake) {
		f.become(server{reply: func(command string) (any, error) {
			if !strings.HasPrefix(command, "getex probe") {
				return nil, io.EOF
			}
			f.become(server{connecting: time.Hour})
			return "PONG", nil
		}})
		_, err := f.do(f.Context(), 0, get("k"))
		if errors.Is(err, ErrNotSent) || !errors.Is(err, io.EOF) || !strings.Contains(err.Error(), errNoConnection.Error()) {
			f.Errorf("the error is %v", err)
		}
	})
}

func TestBreakerFollowsRealCommands(t *testing.T) {
	withFake(t, func(f *fake) {
		f.openBreaker()
		_, err := f.do(f.Context(), 0, get("k"))
		if !errors.Is(err, breaker.ErrOpen) || !errors.Is(err, ErrNotSent) || IsRedisError(err) || !strings.Contains(err.Error(), "LOADING") {
			f.Errorf("the error is %v", err)
		}

		f.become(server{reply: func(command string) (any, error) {
			if command == "ping" {
				return "PONG", nil
			}
			return nil, refusal("CLUSTERDOWN The cluster is down")
		}})
		f.ProbeBreakers()
		synctest.Wait()
		equal(f.T, "probes", f.count("ping"), 1)
		equal(f.T, "refusing after a PONG", f.IsRefusing("k"), true)

		f.become(server{})
		f.Do(f.Context(), Heartbeat, get("k"))
		equal(f.T, "refusing after a heartbeat", f.IsRefusing("k"), true)
		f.Do(f.Context(), Urgent, get("k"))
		equal(f.T, "refusing after an urgent call", f.IsRefusing("k"), false)
	})
}

func TestUnexpectedRepliesAreCountedAndLoggedOnce(t *testing.T) {
	for reply, cause := range map[string]string{
		"MOVED 1 127.0.0.1:7000":           "Cluster client",
		"CLUSTERDOWN Hash slot not served": "no master",
		"ERR syntax error":                 "Redis 7.0",
		"OOM command not allowed":          "maxmemory",
		"READONLY You can't write":         "replica",
		"ERR something new":                "gorge doctor",
		"NOPERM User u has no permissions to access the 'secret' key":     "ACL",
		"ERR unknown command 'getex', with args beginning with: 'secret'": "Redis 7.0",
	} {
		withFake(t, func(f *fake) {
			f.become(server{reply: func(command string) (any, error) {
				if command == "get refused" {
					return nil, refusal(reply)
				}
				return "OK", nil
			}})
			for range 5 {
				_, err := f.do(f.Context(), 0, get("k"), get("refused"))
				if !IsRedisError(err) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "secret") {
					f.Errorf("the error for %q is %v", reply, err)
				}
			}
			synctest.Wait()
			equal(f.T, "unexpected replies", f.counts.UnexpectedReplies.Load(), 5)
			equal(f.T, "failures", f.Failures(), 5)
			equal(f.T, "open breakers", f.OpenBreakers(), 0)
			log := f.log.String()
			if strings.Count(log, "\n") != 1 || !strings.Contains(log, cause) || strings.Contains(log, "secret") {
				f.Errorf("the log for %q is %s", reply, log)
			}
		})
	}
}

func TestRefusalOverSlotsShowsAShardedEndpoint(t *testing.T) {
	withFake(t, func(f *fake) {
		equal(f.T, "clustered at first", f.IsSharded(), false)
		f.become(refusing("CROSSSLOT Keys in request don't hash to the same slot"))
		f.Do(f.Context(), 0, get("k"))
		equal(f.T, "clustered", f.IsSharded(), true)
		equal(f.T, "unexpected replies", f.counts.UnexpectedReplies.Load(), 0)
	})
}
