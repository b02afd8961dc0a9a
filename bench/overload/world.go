package main

import (
	"context"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/bench/internal/relay"
	"github.com/gorgecache/gorge/internal/redisproc"
)

const redisPoolSize = 20

// A world is one service with its callers, its source and its Redis.
type world struct {
	service service
	traffic *traffic
	source  *source
	redis   *redisproc.Server
	network *relay.Relay
}

// A day has a result for each phase.
type day []result

// A result is what was measured in one phase.
type result struct {
	Seconds int
	// Answered is of the whole phase.
	Answered    share
	WrongValues int
	Peak        levels
	// Last is the phase's last second.
	Last second
}

// A second is what ended within one.
type second struct {
	Answered, OwnCommands share
	// Stored is the part of the newly answered keys that Redis holds.
	Stored share
}

// levels are sampled many times a second.
type levels struct{ Callers, Queries, Unwanted, Goroutines, HeapBytes int }

// liveDay takes the service through the phases. The process ends after it, so the service is not closed.
func liveDay(s service, p pace) (day, error) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	w := &world{service: s, source: newSource()}
	var err error
	w.redis, err = redisproc.Start(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { w.redis.Stop() }()
	w.network, err = relay.Start(w.redis.Addr)
	if err != nil {
		return nil, err
	}
	defer w.network.Close()

	client := redis.NewClient(&redis.Options{Addr: w.network.Addr(), PoolSize: redisPoolSize})
	read, err := s.open(client, w.source)
	if err != nil {
		return nil, err
	}
	ping := func(ctx context.Context) error { return client.Ping(ctx).Err() }
	w.traffic = &traffic{read: read, ownCommand: ping, source: w.source}
	go w.traffic.run(ctx)

	var d day
	for _, ph := range phases {
		r, err := w.live(ph, p, d.earlierRate())
		if err != nil {
			return nil, err
		}
		d = append(d, r)
	}
	return d, nil
}

// earlierRate is the part of the requests that was answered before any fault. Until that is known, it is all of them.
func (d day) earlierRate() float64 {
	if len(d) == 0 {
		return 1
	}
	return d[0].Last.Answered.ratio()
}

func (w *world) live(ph phase, p pace, earlierRate float64) (result, error) {
	var r result
	if err := ph.begin(w); err != nil {
		return r, err
	}
	for r.Seconds < p.most {
		if err := w.watchOneSecond(&r); err != nil {
			return r, err
		}
		// Only Gorge is waited for in the short form, since no verdict depends on the others.
		waitedFor := w.service.judged || p == paceOf(false)
		if r.Seconds >= p.least && (!waitedFor || abnormality(w.service, ph, r.Last, earlierRate) == "") {
			break
		}
	}
	return r, nil
}

func (w *world) watchOneSecond(r *result) error {
	for end := time.Now().Add(time.Second); time.Now().Before(end); {
		time.Sleep(25 * time.Millisecond)
		w.sample(&r.Peak)
	}
	t := w.traffic.take()
	stored, err := w.stored(t.newKeys)
	r.Seconds++
	r.Answered = r.Answered.plus(t.answered)
	r.WrongValues += t.wrongValues
	r.Last = second{Answered: t.answered, OwnCommands: t.ownCommands, Stored: stored}
	return err
}

func (w *world) sample(peak *levels) {
	queries, unwanted := w.source.load()
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(heap)
	peak.Callers = max(peak.Callers, int(w.traffic.callers.Load()))
	peak.Queries = max(peak.Queries, queries)
	peak.Unwanted = max(peak.Unwanted, unwanted)
	peak.Goroutines = max(peak.Goroutines, runtime.NumGoroutine())
	peak.HeapBytes = max(peak.HeapBytes, int(heap[0].Value.Uint64()))
}

// stored asks the server itself, past the network's faults, which of the keys it holds.
func (w *world) stored(keys []string) (share, error) {
	if w.service.redisKey == nil || len(keys) == 0 {
		return share{}, nil
	}
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = w.service.redisKey(key)
	}
	direct := redis.NewClient(&redis.Options{Addr: w.redis.Addr, ReadTimeout: 30 * time.Second})
	defer func() { _ = direct.Close() }()
	held, err := direct.Exists(context.Background(), names...).Result()
	return share{Good: int(held), All: len(keys)}, err
}

func (w *world) restartRedis() error {
	w.redis.Stop()
	restarted, err := redisproc.Start(context.Background())
	if err != nil {
		return err
	}
	w.redis = restarted
	w.network.Connect(restarted.Addr)
	return nil
}
