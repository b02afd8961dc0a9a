// Guards removes each of the library's race guards in turn, and runs the test that must then fail.
//
// Usage, from the integration directory:
//
//	go run ./cmd/guards [-list] [-v] [-jobs n] [name...]
//
// With names it tries only those guards. It exits with status 1 if a mark is wrong, if the library
// does not compile without a guard, or if a guard's test passes without it or fails with it.
// Package [guards] describes the marks.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"

	"github.com/gorgecache/gorge/integration/guards"
)

var (
	list    = flag.Bool("list", false, "list the guards and their tests")
	verbose = flag.Bool("v", false, "show how each test failed")
	jobs    = flag.Int("jobs", 8, "number of guards to try at once")
)

func main() {
	flag.Parse()
	if err := run(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "guards:", err)
		os.Exit(1)
	}
}

func run(names []string) error {
	if *jobs < 1 {
		return errors.New("-jobs must be at least 1")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	library, err := guards.Load(ctx)
	if err != nil {
		return err
	}
	chosen := library.Guards
	if len(names) > 0 {
		if chosen, err = library.Named(names...); err != nil {
			return fmt.Errorf("%w; see -list", err)
		}
	}
	if *list {
		for _, g := range chosen {
			fmt.Printf("%-28s %-38s %-22s %s\n", g.Name, g.Position, g.Test.Dir, g.Test.Name)
		}
		return nil
	}
	lab, err := library.NewLab(ctx, chosen)
	if err != nil {
		return err
	}
	defer lab.Close()
	return tryAll(ctx, lab, chosen)
}

func tryAll(ctx context.Context, lab *guards.Lab, chosen []guards.Guard) error {
	var caught atomic.Int64
	var workers sync.WaitGroup
	slots := make(chan struct{}, *jobs)
	for _, g := range chosen {
		slots <- struct{}{}
		if ctx.Err() != nil {
			break
		}
		workers.Go(func() {
			defer func() { <-slots }()
			if try(ctx, lab, g) {
				caught.Add(1)
			}
		})
	}
	workers.Wait()
	fmt.Printf("%d of %d removals were caught\n", caught.Load(), len(chosen))
	if missed := len(chosen) - int(caught.Load()); missed > 0 {
		return fmt.Errorf("%d were not", missed)
	}
	return nil
}

func try(ctx context.Context, lab *guards.Lab, g guards.Guard) (caught bool) {
	failure, err := lab.Try(ctx, g)
	if err != nil {
		fmt.Printf("FAILED  %-28s %s: %v\n", g.Name, g.Position, err)
		return false
	}
	if !*verbose {
		failure = ""
	}
	fmt.Printf("caught  %-28s %s\n%s", g.Name, g.Test.Name, failure)
	return true
}
