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

	"github.com/redis/go-redis/v9/logging"
)

// A benchmark gives one table. It fails if it did not take the path that it names.
type benchmark struct {
	// name also marks the place of the table in docs/benchmarks.md, if the page shows it.
	name string
	// seconds is its share of a whole run. A case that has rounds ends them in time, and the others are sized to fit.
	seconds int
	run     func(*env) (*table, error)
}

func benchmarks() []benchmark {
	// These come first. What other cases leave on the heap may be freed only later, and would make a growth look smaller.
	memory := []benchmark{
		{"memory/expiry", 16, expiry},
		{"memory/per-entry", 18, memoryPerEntry},
		{"memory/bound", 16, heapBound},
	}
	return slices.Concat(memory, pathBenchmarks(), networkBenchmarks(), codecBenchmarks(), []benchmark{
		{"zipf/fits", 14, zipf{keys: 50_000, steps: 50_000, targets: zipfTargets}.run},
		{"zipf/tenth", 14, zipf{keys: 50_000, steps: 50_000, tenth: true}.run},
		{"zipf/shapes", 3, twoShapes},
		{"hit-ratio/patterns", 12, patternHitRatios},
		{"hit-ratio/traces", 18, traceHitRatios},
		{"invalidation/tag", 14, tagInvalidation},
		{"invalidation/survival", 5, survival},
		{"invalidation/propagation", 8, propagation},
		{"growth/nodes", 8, fleetGrowth},
		{"scale/nodes", 12, largeFleet},
		{"scale/writes", 12, writesCarried},
		{"recovery/cost", 8, redisCost},
		{"recovery/fleet", 120, fleetRecovery},
		{"ratelimit/overshoot", 10, overshoot},
		{"outbox/drain", 17, outboxDrain},
		{"outbox/rules", 60, outboxRules},
		{"outbox/transaction", 3, outboxTransaction},
	})
}

func main() {
	logging.Disable() // go-redis would log every dial that fails while a case has Redis down
	if err := command(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func command(args []string, out io.Writer) (err error) {
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	only := flags.String("only", "", "run the case of this name, or else those that match this `regexp`")
	rounds := flags.Int("rounds", 0, "number of rounds (default: 5 to 15, as the case has time, or 1 with -quick)")
	quick := flags.Bool("quick", false, "use a hundredth of the sizes: checks paths, and gives no useful figures")
	profile := flags.String("cpuprofile", "", "write a CPU profile to this `file`")
	write := flags.Bool("write", false, "put the results in ../docs/benchmarks.md, and redraw its chart if all of its cases have run")
	traces := flags.String("traces", "", "absolute path of a `folder` of traces, each a .txt or .gz file with one key a line")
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
	case *write && *quick:
		return errors.New("-write needs a full run of its cases, without -quick")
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
	if *traces != "" {
		if _, err := traceFiles(*traces); err != nil {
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
	s := newScale(*rounds, *quick)
	s.traces = *traces
	r, err := runAll(cases, s, out)
	if *write {
		// A case that failed keeps its old table, and does not cost the others theirs.
		err = errors.Join(err, r.publish(docsDir))
	}
	return err
}

func choose(only string) ([]benchmark, error) {
	for _, b := range benchmarks() {
		if b.name == only {
			return []benchmark{b}, nil
		}
	}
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
	start := time.Now()
	for _, c := range cases {
		began := time.Now()
		t, err := r.run(c, s)
		if errors.Is(err, errLeftOut) {
			fmt.Fprintf(out, "%s: %v\n\n", c.name, err)
			continue
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", c.name, err))
			fmt.Fprintf(out, "%s FAILED: %v\n\n", c.name, err)
			continue
		}
		fmt.Fprintf(out, "%s(%.1f s)\n\n", t.markdown(), time.Since(began).Seconds())
	}
	fmt.Fprintf(out, "%s\n%s\nThe run took %v.\n", r.targets(), r.machine, time.Since(start).Round(time.Second))
	return r, errors.Join(failures...)
}

// run gives the case a server of its own, so that no case inherits another's keys or fragmentation.
func (r *report) run(c benchmark, s scale) (*table, error) {
	e, err := newEnv(s)
	if err != nil {
		return nil, err
	}
	defer e.close()
	e.deadline = time.Now().Add(time.Duration(c.seconds) * time.Second)
	if r.machine == "" {
		r.machine, err = describeMachine(e)
		if err != nil {
			return nil, err
		}
	}
	t, err := c.run(e)
	if err != nil {
		return nil, err
	}
	t.name = c.name
	t.rounds = e.roundsRun
	r.tables = append(r.tables, t)
	return t, nil
}
