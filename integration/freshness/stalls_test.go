package freshness

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// The faults in this file bring traffic of their own, aimed at the moment that they stretch.

// stallSubscription holds back a node's messages for about MaxStaleness, and then lets them all arrive.
// Meanwhile a load there adds a tag that a peer invalidates, and readers come for that load as the stall ends.
func (s stage) stallSubscription() (end func()) {
	victim := s.anyNodeWithL1()
	peer := s.callerOn(s.After(victim))
	at := workload.Target{Key: peer.NewKey(), Tag: s.anyTag()}
	stall := s.Between(s.maxStaleness*4/5, s.maxStaleness*6/5)
	resumed := make(chan struct{})

	var calls sync.WaitGroup
	defer calls.Wait()
	ctx := context.Background()
	awaitLoad := s.callerOn(victim).StartSlowLoad(at, resumed)
	defer awaitLoad()
	s.linkOf(victim).Silence(redistest.Subscription)
	_ = peer.InvalidateTags(ctx, at) // the ledger has the outcome
	time.Sleep(stall)

	for range 8 {
		reader := s.callerOn(victim)
		calls.Go(func() {
			time.Sleep(reader.Between(0, time.Millisecond))
			reader.FetchResult(ctx, at.Key)
		})
	}
	s.linkOf(victim).Heal()
	time.Sleep(10 * time.Millisecond)
	close(resumed)
	return nil
}

// lengthenScans fills Redis with other keys, so that a node's DeletePrefix takes many round trips.
func (s stage) lengthenScans() (end func()) {
	const batches, keysPerBatch = 20, 500
	ctx := context.Background()
	client := s.redis.Link(s).Client(s) // only a link follows an endpoint that has moved
	var ballast [][]string
	for batch := range batches {
		var keys []string
		values := map[string]string{}
		for i := range keysPerBatch {
			keys = append(keys, fmt.Sprintf("ballast:{%d}%d", batch, i))
			values[keys[i]] = ""
		}
		check(s.T, client.MSet(ctx, values).Err())
		ballast = append(ballast, keys)
	}
	stop := s.keepWriting(func(c workload.Caller, at workload.Target) {
		s.linkOf(c.Node).Delay(2 * time.Millisecond)
		_ = c.DeletePrefix(ctx, at) // the ledger has the outcome
		s.linkOf(c.Node).Heal()
	})
	return func() {
		stop()
		for _, keys := range ballast {
			check(s.T, client.Unlink(ctx, keys...).Err())
		}
		check(s.T, client.Close())
	}
}

// staggerShards makes a node's writes reach one master later than the others.
func (s stage) staggerShards() (end func()) {
	masters := s.redis.Masters(s)
	return s.keepWriting(func(c workload.Caller, at workload.Target) {
		s.linkOf(c.Node).Silence(redistest.To(workload.Pick(c.Dice, masters)))
		lag := c.Between(5*time.Millisecond, 40*time.Millisecond)
		var healing sync.WaitGroup
		healing.Go(func() {
			time.Sleep(lag)
			s.linkOf(c.Node).Heal()
		})
		c.WriteSomething(context.Background(), at)
		healing.Wait()
	})
}

// keepWriting has one node write sites again and again. During each write, another node rebuilds the site from its parts.
func (s stage) keepWriting(write func(workload.Caller, workload.Target)) (stop func()) {
	writer := s.callerOn(s.anyNodeWithL1())
	reader := s.callerOn(s.Auditor())
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			site := names.Site(writer.Dice)
			reader.FetchResult(context.Background(), site.Key)
			stopReading := keepReading(reader, site.Key)
			write(writer, site)
			stopReading()
			for _, key := range names.WithParts(site.Key) {
				reader.Get(context.Background(), key)
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

func keepReading(c workload.Caller, key string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			c.FetchResult(context.Background(), key)
			time.Sleep(time.Millisecond)
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}
