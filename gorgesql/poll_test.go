package gorgesql

import (
	"context"
	"testing"
	"time"
)

func TestPollInterval(t *testing.T) {
	for name, c := range map[string]struct {
		opts []Option
		want time.Duration
	}{
		"default":        {nil, time.Second},
		"given":          {[]Option{WithPollInterval(3 * time.Second)}, 3 * time.Second},
		"longer lag":     {[]Option{WithReplicaLag(time.Minute)}, time.Second},
		"shorter lag":    {[]Option{WithReplicaLag(300 * time.Millisecond)}, 300 * time.Millisecond},
		"very short lag": {[]Option{WithReplicaLag(time.Millisecond)}, 100 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.replica().start(c.opts...)
				sleep(c.want - 1)
				equal(w, "the steps just before the second poll", r.steps.all(), []string{"page"})
				sleep(1)
				equal(w, "the steps after it", r.steps.all(), []string{"page", "page"})
			})
		})
	}
}

func TestReplicasThatStartAndWakeTogetherPollApart(t *testing.T) {
	inWorld(t, func(w *world) {
		var replicas []*replica
		for range 50 {
			drawn, err := newSettings(nil)
			must(w, err)
			replicas = append(replicas, w.replicaWithoutRedis().start(func(s *settings) { *s = drawn }))
		}
		polls := func() (n int) {
			for _, r := range replicas {
				n += r.count("list")
			}
			return n
		}
		for range 2 {
			start := polls()
			for quarter := range 4 {
				before := polls()
				sleep(250 * time.Millisecond)
				// By chance, this fails once in 200,000 runs.
				if n := polls() - before; n == 0 || n > 35 {
					w.Fatalf("%d of 50 replicas polled in quarter %d of the interval", n, quarter+1)
				}
			}
			equal(w, "polls in one interval", polls()-start, 50)
			sleep(pollPause)
			for _, r := range replicas {
				r.outbox.Wake()
			}
			sleep(2 * pollPause)
		}
	})
}

func TestWakePollsAtOnceAndKeepsToTheClaims(t *testing.T) {
	inWorld(t, func(w *world) {
		r, peer, local := w.replica().start(onePoll), w.replica().start(onePoll), w.replicaWithoutRedis().start(onePoll)
		sleep(time.Second)
		w.insert(kindKey, "k")
		release := r.hold("write")
		for _, one := range []*replica{r, peer, local} {
			one.outbox.Wake()
			sleep(0)
		}
		release()
		r.wantWrites("k")
		peer.wantWrites()
		local.wantWrites("k")
	})
}

func TestWakesDuringAPollCauseOneMore(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "a")
		r := w.replica()
		release := r.hold("write")
		r.start(onePoll)
		w.insert(kindKey, "b")
		for range 100 {
			r.outbox.Wake()
		}
		release()
		sleep(time.Second)
		r.wantWrites("a", "b")
		equal(w, "polls", r.count("page"), 2)
	})
}

func TestWakeDoesNotHurryAFailingRelay(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		r.fail("page")
		r.start()
		for range 1_000 {
			r.outbox.Wake()
			sleep(time.Millisecond)
		}
		if polls := r.count("page"); polls > 10 {
			w.Errorf("%d polls in a second", polls)
		}
	})
}

func TestFailingPollsBackOffUntilOneSucceeds(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(WithPollInterval(time.Millisecond))
		pollsIn := func(d time.Duration) int {
			before := r.count("page")
			sleep(d)
			return r.count("page") - before
		}
		for outage := 1; outage <= 2; outage++ {
			heal := r.fail("page")
			if polls := pollsIn(40 * time.Millisecond); polls < 3 || polls > 4 {
				w.Fatalf("%d polls in the first 40 ms of an outage; want waits that double from 5 to 10 ms", polls)
			}
			sleep(time.Second)
			if polls := pollsIn(2 * time.Second); polls < 4 || polls > 8 {
				w.Fatalf("%d polls in two seconds; want waits of 250 to 500 ms", polls)
			}
			heal()
			sleep(500 * time.Millisecond)
			equal(w, "polls in 10 ms after the outage", pollsIn(10*time.Millisecond), 10)
			equal(w, "reports of a failure", r.log.containing("relay is failing"), outage)
			equal(w, "reports of a recovery", r.log.containing("works again"), outage)
		}
	})
}

func TestPollingStopsWhenTheNodeIsClosed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start()
		must(w, r.Close())
		w.insert(kindKey, "k")
		sleep(5 * time.Second)
		equal(w, "polls", r.count("page"), 2)
		equal(w, "reports", r.log.containing("its node is closed"), 1)
		w.wantRows(Backlog{Rows: 1})
	})
}

func TestPollThatCloseCancelsIsNoFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		r.on("page", func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		})
		must(w, r.start().outbox.Close())
		equal(w, "the log", r.log.all(), nil)
	})
}

func TestReplicaLagNeedsNoShortPollInterval(t *testing.T) {
	inWorld(t, func(w *world) {
		lag := WithReplicaLag(100 * time.Millisecond)
		r := w.replica().start(onePoll, lag)
		must(w, r.commit(keys("k")))
		sleep(time.Second)
		r.wantWrites("k", "k")
		w.wantRows(Backlog{})
		must(w, r.outbox.Close())

		local := w.replicaWithoutRedis().start(onePoll, lag)
		w.insert(kindKey, "k")
		sleep(time.Second)
		local.wantWrites("k", "k")
	})
}
