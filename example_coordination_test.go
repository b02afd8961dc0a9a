package gorge_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorgecache/gorge"
)

func ExampleCache_Add() {
	ctx := context.Background()
	requests, err := gorge.New[string](nil)
	check(err)
	defer requests.Close()

	for range 2 {
		first, err := requests.Add(ctx, "payment:8f2c", "started", 24*time.Hour)
		fmt.Println(first, err)
	}
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleNode_Increment() {
	ctx, node := context.Background(), newUsers().Node
	defer node.Close()

	fmt.Println(node.Increment(ctx, "seats", 5, time.Hour))
	fmt.Println(node.Decrement(ctx, "seats", 2, time.Hour))
	// Output:
	// 5 <nil>
	// 3 <nil>
}

func ExampleNode_RateLimit() {
	ctx, node := context.Background(), newUsers().Node
	defer node.Close()

	for range 3 {
		status, err := node.RateLimit(ctx, "client:42", 2, time.Minute)
		check(err)
		fmt.Println(status.Allowed, status.Remaining)
	}
	// Output:
	// true 1
	// true 0
	// false 0
}

func ExampleNode_Lock() {
	ctx, node := context.Background(), newUsers().Node
	defer node.Close()

	lock, err := node.Lock(ctx, "nightly-report", time.Minute)
	check(err)
	_, err = node.TryLock(ctx, "nightly-report", time.Minute)
	fmt.Println(errors.Is(err, gorge.ErrLocked))

	check(lock.Extend(ctx, time.Minute)) // the work is taking longer
	check(lock.Unlock(ctx))
	// Output: true
}
