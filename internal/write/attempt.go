package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// The ways to attempt a write.
const (
	// firstTry is the caller's own attempt.
	firstTry = transport.Durable
	// replaying passes open breakers.
	replaying = transport.Durable | transport.Urgent
	// bestEffort removes and announces what it can, and confirms nothing.
	bestEffort = transport.Urgent
)

// A report says what became of one attempt at a write.
type report struct {
	outcomes []ledger.Outcome
	marks    []ledger.Mark
	// err is the first thing that went wrong.
	err error
}

func (r report) isConfirmed() bool {
	return !slices.ContainsFunc(r.outcomes, func(o ledger.Outcome) bool { return o.Err != nil })
}

func outcomesFor(names []format.Name) []ledger.Outcome {
	outcomes := make([]ledger.Outcome, len(names))
	for i, name := range names {
		outcomes[i].Name = name
	}
	return outcomes
}

func namesOf(outcomes []ledger.Outcome) []format.Name {
	names := make([]format.Name, len(outcomes))
	for i, o := range outcomes {
		names[i] = o.Name
	}
	return names
}

// An attempt is one try at a write in Redis.
type attempt struct {
	report
	*Writer
	mode transport.Mode
	// isOneScript is set if a single script makes the change, and publishes it too.
	isOneScript bool

	// opening holds what open has yet to send.
	opening []*transport.Op
	record  *l2.Record
	// doubt keeps every name from being confirmed, whatever became of it.
	doubt error
	// isSilent is set once a master has failed to answer.
	isSilent bool
}

// try makes one attempt at a write, whose steps are taken by change. It is small if one script could take them all.
func (w *Writer) try(ctx context.Context, mode transport.Mode, write []ledger.Outcome, isSmall bool, change func(*attempt)) report {
	wasClustered := w.cfg.Redis.Clustered()
	a := &attempt{Writer: w, mode: mode, report: report{outcomes: slices.Clone(write)}, isOneScript: isSmall && !wasClustered}
	a.run(ctx, change)
	if a.err != nil && !wasClustered && w.cfg.Redis.Clustered() {
		// The failure has shown the endpoint to be sharded.
		return w.try(ctx, mode, write, isSmall, change)
	}
	return a.report
}

// run takes the stages of a write in Redis.
func (a *attempt) run(ctx context.Context, change func(*attempt)) {
	defer a.spreadDoubt()
	a.doubt = a.cfg.Store.Locate(ctx, a.mode)
	if a.doubt != nil {
		return
	}
	if a.isOneScript {
		change(a)
		return
	}

	// 1. Record what the write covers. The change sends that with open, in its first round trip.
	a.planOpening()
	if a.record != nil {
		defer a.record.KeepAlive()()
	}
	// 2. Remove or store, with a mark behind each pipeline.
	change(a)
	// 3. Publish the messages, and close the record.
	a.announce(ctx)
}

func (a *attempt) planOpening() {
	if a.mode == bestEffort {
		return
	}
	//guard:write-recorded drop operand 1 -> TestDeleteOfTwoKeysOnTwoMasters
	//guard:scan-recorded drop operand 2 -> write.TestLoadBesideAStagedWriteIsNotCached/DeletePrefix/u:site
	if len(a.outcomes) > 1 || a.outcomes[0].Scans() {
		a.record = a.cfg.Store.NewRecord()
		a.opening = append(a.opening, a.record.OpenOp(namesOf(a.outcomes)))
	}
	// A loader that adds a tag reads its token late, and learns from this early message that it is a new one.
	tags := those(a.outcomes, func(o ledger.Outcome) bool { return o.Kind == invalidation.KindTags })
	//guard:early-tag-publish skip -> coherence.TestAddedTagInTheMiddleOfItsInvalidation/cluster/peer
	a.opening = append(a.opening, a.publishOps(a.messages(format.Notice, namesOf(tags)), false)...)
}

// open sends what has to come before any step, and behind that in the same round trip riders, which remove nothing.
// It reports whether the steps are to be taken.
func (a *attempt) open(ctx context.Context, riders ...*transport.Op) bool {
	opening := a.opening
	a.opening = nil
	mode := a.mode &^ transport.Durable
	if len(riders) == 0 {
		mode |= transport.Pinned // messages leave from the master that has the listeners
	}
	if len(opening)+len(riders) > 0 {
		a.cfg.Redis.Do(ctx, mode, slices.Concat(opening, riders)...)
	}
	a.doubt = cmp.Or(a.doubt, transport.FirstError(opening))
	// The caller's own attempt removes what it can. A replay that cannot be confirmed would only do so again and again.
	return a.doubt == nil || a.mode == firstTry && transport.Answered(a.doubt)
}

// announce publishes the messages now that all steps are over, and closes the record.
func (a *attempt) announce(ctx context.Context) {
	if !transport.Answered(a.doubt) || a.isSilent && !a.cfg.Redis.Clustered() {
		return // the master of the channel does not answer, and one timeout is enough
	}
	if a.isSilent {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.cfg.Timeout/4)
		defer cancel()
	}
	// The caller's own attempt also announces what failed. On Cluster the channel
	// may outlive a key's master, and the peers would go on serving the key from L1.
	isDue := func(o ledger.Outcome) bool {
		//guard:warn-peers drop operand 2 -> TestDeadShardLeavesTheOthersServing/cluster
		return o.Removed || a.mode == firstTry
	}
	messages := a.publishOps(a.messagesFor(those(a.outcomes, isDue)), a.mode != bestEffort)
	ops := slices.Clip(messages)
	if a.record != nil {
		ops = append(ops, a.record.CloseOp())
	}
	//guard:pinned-publish drop operand 2 of arg 2 -> TestNoWriteIsAcknowledgedUnheardDuringMigration/cluster
	a.cfg.Redis.Do(ctx, a.mode|transport.Pinned, ops...)

	messageErr := transport.FirstError(messages)
	for i, o := range a.outcomes {
		a.outcomes[i].Announced = isDue(o) && transport.Ran(messageErr)
	}
	a.doubt = cmp.Or(a.doubt, messageErr)
	if a.record != nil {
		a.doubt = cmp.Or(a.doubt, l2.CloseError(ops[len(messages)]))
	}
}

// fail decides outcomes for which no step was sent.
func (a *attempt) fail(outcomes []ledger.Outcome, err error) {
	a.note(err)
	for i := range outcomes {
		outcomes[i].Err = err
	}
}

func (a *attempt) note(err error) {
	a.err = cmp.Or(a.err, err)
	a.isSilent = a.isSilent || !transport.Answered(err)
}

func (a *attempt) spreadDoubt() {
	a.err = cmp.Or(a.err, a.doubt)
	for i := range a.outcomes {
		a.outcomes[i].Err = cmp.Or(a.outcomes[i].Err, a.doubt)
	}
}

func those(outcomes []ledger.Outcome, keep func(ledger.Outcome) bool) (kept []ledger.Outcome) {
	for _, o := range outcomes {
		if keep(o) {
			kept = append(kept, o)
		}
	}
	return kept
}
