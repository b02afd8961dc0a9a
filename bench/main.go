// Command bench measures Gorge beside its peers, against a redis-server that it starts.
// docs/benchmarks.md gives the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime/pprof"
	"slices"
	"time"
)

// A benchmark gives one table. It fails if it did not take the path that it names.
type benchmark struct {
	// name starts with the section of docs/benchmarks.md that holds the table.
	name string
	run  func(*env) (*table, error)
}

func benchmarks() []benchmark {
	return slices.Concat(pathBenchmarks(), []benchmark{
		{"growth/nodes", fleetGrowth},
		{"invalidation/tag", tagInvalidation(false)},
		{"invalidation/tag-cluster", tagInvalidation(true)},
		{"invalidation/survival", survival},
		{"invalidation/propagation", propagation},
		{"zipf/fits", zipf(1)},
		{"zipf/tenth", zipf(10)},
		{"memory/per-entry", memoryPerEntry},
		{"memory/bound", heapBound},
		{"memory/expiry", expiry},
		{"ratelimit/overshoot", overshoot},
	})
}

func main() {
	if err := command(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func command(args []string, out io.Writer) (err error) {
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	only := flags.String("only", "", "run the cases whose names match this `regexp`")
	rounds := flags.Int("rounds", 0, "number of rounds (default 15, or 1 with -quick)")
	quick := flags.Bool("quick", false, "use a hundredth of the sizes: checks paths, and gives no useful figures")
	profile := flags.String("cpuprofile", "", "write a CPU profile to this `file`")
	write := flags.Bool("write", false, "rewrite the tables of ../docs/benchmarks.md, and its chart")
	list := flags.Bool("list", false, "list the cases, and run none")
	_ = flags.Parse(args) // exits on an error

	cases, err := choose(*only)
	switch {
	case err != nil:
		return err
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; choose cases with -only", flags.Arg(0))
	case *rounds < 0:
		return errors.New("-rounds must be more than zero")
	case *write && (*only != "" || *quick):
		return errors.New("-write needs a full run, without -only and -quick")
	case *list:
		for _, c := range cases {
			fmt.Fprintln(out, c.name)
		}
		return nil
	}
	if *write {
		if err := checkPage(docsDir); err != nil {
			return err
		}
	}
	if *profile != "" {
		stop, startErr := startProfile(*profile)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, stop()) }()
	}
	r, err := runAll(cases, newScale(*rounds, *quick), out)
	if err != nil || !*write {
		return err
	}
	return r.publish(docsDir)
}

func choose(only string) ([]benchmark, error) {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	cases := slices.DeleteFunc(benchmarks(), func(b benchmark) bool { return !pattern.MatchString(b.name) })
	if len(cases) == 0 {
		return nil, fmt.Errorf("no case matches %q; -list names them", only)
	}
	return cases, nil
}

func startProfile(path string) (stop func() error, err error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error {
		pprof.StopCPUProfile()
		return file.Close()
	}, nil
}

// runAll goes on after a case has failed, and then returns its error. A missed target is no error.
func runAll(cases []benchmark, s scale, out io.Writer) (*report, error) {
	r := &report{}
	var failures []error
	for _, c := range cases {
		began := time.Now()
		t, err := r.run(c, s)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", c.name, err))
			fmt.Fprintf(out, "%s FAILED: %v\n\n", c.name, err)
			continue
		}
		fmt.Fprintf(out, "%s(%.1f s)\n\n", t.markdown(), time.Since(began).Seconds())
	}
	fmt.Fprintf(out, "%s\n%s\n", r.targets(), r.machine)
	return r, errors.Join(failures...)
}

// run gives the case a server of its own, so that no case inherits another's keys or fragmentation.
func (r *report) run(c benchmark, s scale) (*table, error) {
	e, err := newEnv(s)
	if err != nil {
		return nil, err
	}
	defer e.close()
	if r.machine == "" {
		if r.machine, err = describeMachine(e); err != nil {
			return nil, err
		}
	}
	t, err := c.run(e)
	if err != nil {
		return nil, err
	}
	t.name = c.name
	r.tables = append(r.tables, t)
	return t, nil
}
