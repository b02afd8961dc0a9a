package sim

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"
)

// A bubble runs on one thread, and a seed replaces the whole process's randomness. So seeds run
// in workers: copies of this test binary, which read jobs from their input and print the results.
const (
	workerVariable = "GORGE_SIM_WORKER"
	resultMark     = "result: "
	// A seed takes a fraction of a second, unless its clock has stopped.
	seedTimeout = 2 * time.Minute
)

// serveJobs is a worker's whole life.
func serveJobs(t *testing.T) {
	logging.Disable()
	debug.SetGCPercent(1000) // each script gets a new Lua state, so nearly all that a seed allocates is soon garbage
	debug.SetTraceback("all")
	for jobs := json.NewDecoder(os.Stdin); jobs.More(); {
		var j job
		if err := jobs.Decode(&j); err != nil {
			t.Fatal(err)
		}
		stuck := time.AfterFunc(seedTimeout, func() { panic("the seed is stuck; a goroutine may be waiting for a mutex, which stops the fake clock") })
		encoded, err := json.Marshal(j.run(t))
		stuck.Stop()
		if err != nil || t.Failed() {
			t.Fatal("the seed has failed: ", err)
		}
		fmt.Println(resultMark + string(encoded))
	}
}

// A build is a binary of these tests, with what its environment needs.
type build struct {
	binary      string
	environment []string
}

func thisBuild() build { return build{binary: os.Args[0]} }

// A worker runs one job at a time.
type worker struct {
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *bufio.Reader
}

func (b build) startWorker(ctx context.Context) (*worker, error) {
	cmd := exec.CommandContext(ctx, b.binary, "-test.run=^TestSimulation$", "-test.timeout=0")
	cmd.Env = append(append(os.Environ(), b.environment...), workerVariable+"=1")
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	cmd.Stderr = cmd.Stdout
	return &worker{cmd, input, bufio.NewReader(output)}, cmd.Start()
}

// do returns the job's result, and all else that the worker printed.
func (w *worker) do(j job) (r result, printed string, err error) {
	var text strings.Builder
	err = json.NewEncoder(w.input).Encode(j)
	for err == nil {
		var line string
		line, err = w.output.ReadString('\n')
		if encoded, isResult := strings.CutPrefix(line, resultMark); isResult && err == nil {
			err = json.Unmarshal([]byte(encoded), &r)
			return r, text.String(), err
		}
		text.WriteString(line)
	}
	return r, "", fmt.Errorf("seed %d ended its process: %w\n%s", j.Seed, err, &text)
}

func (w *worker) stop() {
	_ = w.input.Close() // it may have died
	_ = w.cmd.Wait()    // and then do has said so
}
