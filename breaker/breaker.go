// Package breaker is the circuit breaker that Gorge keeps for each Redis master.
//
// A breaker spares callers the wait for a server that keeps failing. It starts
// closed, and lets calls through. After a run of failures it opens, and calls are
// refused at once. It then probes the server in the background, so that no caller
// pays for an attempt that times out, and closes when a probe succeeds.
//
// A Gorge node makes its own breakers, from its WithCircuitBreaker options.
// Use this package directly only to guard something else, such as a loader's source.
package breaker

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/gorgecache/gorge/internal/logging"
)

// ErrOpen is in the error that [Breaker.Err] returns while the breaker is open. Test for it with [errors.Is].
var ErrOpen = errors.New("gorge: the circuit breaker is open")

// Config describes a Breaker. Its zero value is valid.
type Config struct {
	// MaxFailures is the number of failures in a row that open the breaker. Zero means 5.
	MaxFailures uint32
	// Timeout is the time from opening, or from a failed probe, to the next probe. Zero or less means 5 seconds.
	// One under a millisecond is reported to [slog.Default], since it has probably lost its unit.
	Timeout time.Duration
	// Probe tries the server, and must return within a deadline of its own. One runs at a time.
	// If it is nil, the breaker simply closes after Timeout.
	Probe func() error
	// OnChange, if set, hears of every opening, with its cause, and of every closing, with nil.
	// Its calls come in order, under the breaker's lock, so of the breaker's methods it may call only Err.
	OnChange func(cause error)
}

// A Breaker guards one server. It is safe for concurrent use.
// Make one with [New]. A nil Breaker is valid too, and is always closed.
type Breaker struct {
	cfg Config
	// These two keep the lock off the way of a call to a healthy server.
	refusal atomic.Pointer[error] // nil while closed
	failing atomic.Bool           // the latest report was of a failure

	mu sync.Mutex
	// circuit counts the failures. Each closing starts a new one.
	circuit *gobreaker.TwoStepCircuitBreaker[struct{}]
	timer   *time.Timer
	probing bool
	// probeAgain is set when a probe is asked for while one is running, whose answer may be out of date.
	probeAgain bool
	stopped    bool
}

// New returns a closed Breaker. Call [Breaker.Stop] when it is no longer needed.
func New(cfg Config) *Breaker {
	cfg.MaxFailures = cmp.Or(cfg.MaxFailures, 5)
	logging.NewUnits(slog.New(logging.Default{})).CheckOption("breaker.Config.Timeout", cfg.Timeout)
	if cfg.Timeout <= 0 {
		cfg.Timeout = 5 * time.Second
	}
	if cfg.Probe == nil {
		cfg.Probe = func() error { return nil }
	}
	if cfg.OnChange == nil {
		cfg.OnChange = func(error) {}
	}
	b := &Breaker{cfg: cfg}
	b.close()
	return b
}

// Err returns nil if a call may go ahead. While the breaker is open it
// returns an error that wraps [ErrOpen], and quotes the latest failure.
func (b *Breaker) Err() error {
	if b == nil {
		return nil
	}
	refusal := b.refusal.Load()
	if refusal == nil {
		return nil
	}
	return *refusal
}

// Report counts the outcome of a call: nil, or a failure of the server. Leave out errors
// that are not the server's fault, such as a cancelled context. An open breaker ignores reports.
func (b *Breaker) Report(failure error) {
	if b == nil || failure == nil && !b.failing.Load() {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped || b.Err() != nil {
		return
	}
	b.failing.Store(failure != nil)
	done, err := b.circuit.Allow()
	if err == nil {
		done(failure)
	}
	if b.circuit.State() != gobreaker.StateClosed {
		b.refuse(failure)
		b.probeAfter(b.cfg.Timeout)
		b.cfg.OnChange(failure)
	}
}

// Probe starts the next probe now, if the breaker is open. It does not wait for the result.
func (b *Breaker) Probe() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.probeAfter(0)
}

// Reset closes the breaker and forgets its failures, on other evidence that the server is back.
func (b *Breaker) Reset() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.close()
}

// Stop ends the probing and the counting for good. It does not wait for a probe that is running.
func (b *Breaker) Stop() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stopped = true
	if b.timer != nil {
		b.timer.Stop()
	}
}

func (b *Breaker) runProbe() {
	b.mu.Lock()
	opened := b.circuit
	wanted := !b.stopped && !b.probing && b.Err() != nil
	b.probing = b.probing || wanted
	b.mu.Unlock()
	if !wanted {
		return
	}

	err := b.cfg.Probe()

	b.mu.Lock()
	defer b.mu.Unlock()
	b.probing = false
	switch {
	case b.stopped || b.circuit != opened:
	case err == nil:
		b.close()
	default:
		b.refuse(err)
	}
	delay := b.cfg.Timeout
	if b.probeAgain {
		delay = 0
	}
	b.probeAgain = false
	b.probeAfter(delay)
}

// The methods below are called with mu held.

func (b *Breaker) probeAfter(delay time.Duration) {
	switch {
	case b.stopped || b.Err() == nil:
	case b.probing:
		b.probeAgain = b.probeAgain || delay == 0
	case b.timer == nil:
		b.timer = time.AfterFunc(delay, b.runProbe)
	default:
		b.timer.Reset(delay)
	}
}

// refuse does not wrap failure, or a refused call could be taken for one that the server had answered.
func (b *Breaker) refuse(failure error) {
	refusal := fmt.Errorf("%w, after: %s", ErrOpen, failure.Error())
	b.refusal.Store(&refusal)
}

func (b *Breaker) close() {
	b.failing.Store(false)
	b.circuit = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		ReadyToTrip: func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= b.cfg.MaxFailures },
	})
	if b.refusal.Swap(nil) != nil {
		b.timer.Stop()
		b.cfg.OnChange(nil)
	}
}
