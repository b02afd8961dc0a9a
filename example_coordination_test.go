package gorge_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

func ExampleCache_Add() {
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	defer client.Close()
	payments, err := gorge.New[string](client, gorge.WithNamespace("shop-payments"))
	if err != nil {
		log.Print(err)
		return
	}
	defer payments.Close()

	first, err := payments.Add(context.Background(), "payment:8f2c", "started", 24*time.Hour)
	switch {
	case err != nil:
		log.Printf("unknown, so do not charge yet: %v", err)
	case first:
		log.Print("charge the card")
	default:
		log.Print("a repeat: do not charge again")
	}
}

func ExampleNode_Increment() {
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	defer client.Close()
	node, err := gorge.NewNode(client, gorge.WithNamespace("shop"))
	if err != nil {
		log.Print(err)
		return
	}
	defer node.Close()
	ctx := context.Background()

	downloads, err := node.Increment(ctx, "downloads:report-7", 1, 24*time.Hour)
	if err != nil {
		log.Printf("the download may not have been counted: %v", err)
		return
	}
	log.Printf("%d downloads so far", downloads)
}

func ExampleNode_RateLimit() {
	node, err := gorge.NewNode(nil) // with a Redis client, the limit spans all replicas
	if err != nil {
		log.Print(err)
		return
	}
	defer node.Close()

	for range 3 {
		status, err := node.RateLimit(context.Background(), "client:42", 2, time.Minute)
		fmt.Println(status.Allowed, status.Remaining, err)
	}
	// Output:
	// true 1 <nil>
	// true 0 <nil>
	// false 0 <nil>
}

func buildReport(context.Context) error {
	fmt.Println("building the report")
	return nil
}

func ExampleNode_RunLocked() {
	node, err := gorge.NewNode(nil) // with a Redis client, the lock spans all replicas
	if err != nil {
		log.Print(err)
		return
	}
	defer node.Close()
	ctx := context.Background()

	// buildReport must stop when its context ends: the lock may be another's by then.
	err = node.RunLocked(ctx, "nightly-report", 30*time.Second, buildReport)
	if errors.Is(err, gorge.ErrLockLost) {
		log.Print("another replica may have built the report too")
	} else if err != nil {
		log.Printf("no report: %v", err)
	}
	// Output: building the report
}

func reportUnlessBusy(ctx context.Context, node *gorge.Node) error {
	lock, err := node.TryLock(ctx, "nightly-report", 10*time.Minute)
	if errors.Is(err, gorge.ErrLocked) {
		return nil // another replica is on it
	}
	if err != nil {
		return err
	}
	err = buildReport(ctx)
	return errors.Join(err, lock.Unlock(context.WithoutCancel(ctx)))
}

func ExampleNode_TryLock() {
	node, err := gorge.NewNode(nil) // with a Redis client, the lock spans all replicas
	if err != nil {
		log.Print(err)
		return
	}
	defer node.Close()

	fmt.Println(reportUnlessBusy(context.Background(), node))
	// Output:
	// building the report
	// <nil>
}

func ExampleNode_Lock() {
	node, err := gorge.NewNode(nil) // with a Redis client, the lock spans all replicas
	if err != nil {
		log.Print(err)
		return
	}
	defer node.Close()
	ctx := context.Background()

	lock, err := node.Lock(ctx, "nightly-report", time.Minute)
	if err != nil {
		log.Print(err)
		return
	}
	_, err = node.TryLock(ctx, "nightly-report", time.Minute)
	fmt.Println(errors.Is(err, gorge.ErrLocked))

	fmt.Println(lock.Extend(ctx, time.Minute)) // the work is taking longer
	fmt.Println(lock.Unlock(ctx))
	// Output:
	// true
	// <nil>
	// <nil>
}
