package l2

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// A Mode is a way to attempt a write.
type Mode = transport.Mode

// The ways to attempt a write.
const (
	// First is the caller's own attempt.
	First = transport.Durable
	// Replay passes open breakers.
	Replay = transport.Durable | transport.Urgent
	// Unconfirmed is a replay for when replicas, the channel or another master
	// are failing. It removes and announces what it can, and confirms nothing.
	Unconfirmed = transport.Urgent
)

// bytesPerMessage keeps long names from making a message for which Redis would drop its listeners.
const bytesPerMessage = 256 << 10

// A Report says what became of one attempt at a write.
type Report struct {
	// Outcomes has one element for each name, in any order.
	Outcomes []Outcome
	// Scanned has the position of the write's scans on each master.
	Scanned []Position
	// Forgot is set if the attempt found that Redis has lost earlier writes.
	Forgot bool
	// Err is the first thing that went wrong.
	Err error
}

// An Outcome says what became of one name.
type Outcome struct {
	Name
	// Err is nil if the name is confirmed.
	Err error
	// Removed is set if its master has the change, and Announced if its message went out after that.
	Removed, Announced bool
	// At is where the change stands in its master's history. A scan has none: see Report.Scanned.
	At Position
}

// Answered reports whether err came from a Redis that answers, so that more commands cost no further timeout.
func Answered(err error) bool {
	return err == nil || transport.Replied(err) || errors.Is(err, transport.ErrUnreplicated)
}

// Clustered reports whether one master may fail while others answer.
func (s *Store) Clustered() bool { return s.redis.Clustered() }

// ran reports whether a command that ended with err is known to have run on its master.
func ran(err error) bool { return err == nil || errors.Is(err, transport.ErrUnreplicated) }

// An attempt is one try at a write. The write is either one script, which also
// publishes its messages, or else goes in three stages:
//
//  1. begin records what it covers, unless that is one key or tag.
//  2. Its steps remove, or store.
//  3. finish closes the record and publishes the messages.
type attempt struct {
	Report
	store *Store
	addr  *address
	mode  transport.Mode
	// channel is set if the write is one script.
	channel string

	// opening holds what begin has yet to send.
	opening []*transport.Op
	record  *record
	// doubt keeps every name from being confirmed, whatever became of it.
	doubt error
	// silent is set once a master has failed to answer.
	silent bool
}

// attempt makes one try at the write of names, whose steps are taken by body.
func (s *Store) attempt(ctx context.Context, mode transport.Mode, names []Name, oneScript bool, body func(*attempt)) Report {
	wasClustered := s.Clustered()
	report := s.attemptOnce(ctx, mode, names, oneScript, body)
	if report.Err != nil && !wasClustered && s.Clustered() {
		// The failure has shown the endpoint to be sharded.
		return s.attemptOnce(ctx, mode, names, oneScript, body)
	}
	return report
}

func (s *Store) attemptOnce(ctx context.Context, mode transport.Mode, names []Name, oneScript bool, body func(*attempt)) Report {
	a := &attempt{store: s, mode: mode}
	a.Outcomes = make([]Outcome, len(names))
	for i, name := range names {
		a.Outcomes[i].Name = name
	}
	a.addr, a.doubt = s.address(ctx, mode)
	if a.doubt != nil {
		return a.report()
	}
	if oneScript {
		a.channel = s.inline()
	}
	if a.channel != "" {
		body(a)
		return a.report()
	}
	if mode != Unconfirmed {
		a.planOpening(names)
	}
	if a.record != nil {
		defer a.record.keepAlive()()
	}
	body(a)
	a.finish(ctx)
	return a.report()
}

func (a *attempt) planOpening(names []Name) {
	//guard:write-recorded drop operand 1 -> TestDeleteOfTwoKeysOnTwoMasters
	//guard:scan-recorded drop operand 2 -> TestLoadBesideAStagedWriteIsNotCached/single/DeletePrefix/u:site
	if len(names) > 1 || names[0].Scans() {
		a.record = a.store.newRecord(a.addr)
		a.opening = append(a.opening, a.record.opening(names))
	}
	// A loader that adds a tag reads its token late, and learns from this early message that it is a new one.
	var tags []Name
	for _, name := range names {
		if name.Kind == invalidation.KindTags {
			tags = append(tags, name)
		}
	}
	//guard:early-tag-publish skip -> TestAddedTagInTheMiddleOfItsInvalidation/cluster/peer
	a.opening = append(a.opening, a.publications(tags, false)...)
}

// begin sends what has to come before any step, and behind that in the same round trip riders, which remove nothing.
// It reports whether the steps are to be taken.
func (a *attempt) begin(ctx context.Context, riders ...*transport.Op) bool {
	opening := a.opening
	a.opening = nil
	mode := a.mode &^ transport.Durable
	if len(riders) == 0 {
		mode |= transport.Pinned // messages leave from the master that has the listeners
	}
	if len(opening)+len(riders) > 0 {
		a.store.redis.Do(ctx, mode, slices.Concat(opening, riders)...)
	}
	a.doubt = cmp.Or(a.doubt, firstError(opening))
	// The caller's own attempt removes what it can. A replay that cannot be confirmed would only do so again and again.
	return a.doubt == nil || a.mode == First && Answered(a.doubt)
}

// finish closes the record, and publishes the messages now that all steps are over.
func (a *attempt) finish(ctx context.Context) {
	if !Answered(a.doubt) || a.silent && !a.store.redis.Clustered() {
		return // the master of the channel does not answer, and one timeout is enough
	}
	if a.silent {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.store.cfg.Timeout/4)
		defer cancel()
	}
	// The caller's own attempt also announces what failed. On Cluster the channel
	// may outlive a key's master, and the peers would go on serving the key from L1.
	isDue := func(o Outcome) bool {
		//guard:warn-peers drop operand 2 -> TestDeadShardLeavesTheOthersServing/cluster
		return o.Removed || a.mode == First
	}
	var due []Name
	for _, o := range a.Outcomes {
		if isDue(o) {
			due = append(due, o.Name)
		}
	}
	messages := a.publications(due, a.mode&transport.Durable != 0)
	ops := slices.Clip(messages)
	var closing *transport.Op
	if a.record != nil {
		closing = a.record.closing()
		ops = append(ops, closing)
	}
	//guard:pinned-publish drop operand 2 of arg 2 -> TestNoWriteIsAcknowledgedUnheardDuringMigration/cluster
	a.store.redis.Do(ctx, a.mode|transport.Pinned, ops...)

	messageErr := firstError(messages)
	for i, o := range a.Outcomes {
		a.Outcomes[i].Announced = isDue(o) && ran(messageErr)
	}
	a.doubt = cmp.Or(a.doubt, messageErr)
	if closing != nil {
		a.doubt = cmp.Or(a.doubt, closeError(closing))
	}
}

// publications returns the Ops that announce names by themselves. They must be sent Pinned.
func (a *attempt) publications(names []Name, durable bool) []*transport.Op {
	var ops []*transport.Op
	for from, to := range pieces(names) {
		for _, change := range Changes(names[from:to]) {
			message := a.store.message(change.Kind, change.Names...)
			ops = append(ops, run(dropScript, a.addr.guard, a.addr.publish, a.addr.shared, message, durable && a.store.cfg.Durable))
		}
	}
	return ops
}

// pieces yields the bounds of runs of names that each fit one script, and one message for each kind.
func pieces(names []Name) iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		for from := 0; from < len(names); {
			to := from + pieceLength(names[from:])
			if !yield(from, to) {
				return
			}
			from = to
		}
	}
}

func pieceLength(names []Name) int {
	bytes := 0
	for i, name := range names {
		if i == namesPerMessage || bytes > bytesPerMessage {
			return i
		}
		bytes += len(name.Text)
	}
	return len(names)
}

// fail decides outcomes for which no step was sent.
func (a *attempt) fail(outcomes []Outcome, err error) {
	a.note(err)
	for i := range outcomes {
		outcomes[i].Err = err
	}
}

func (a *attempt) note(err error) {
	a.Err = cmp.Or(a.Err, err)
	a.silent = a.silent || !Answered(err)
}

func (a *attempt) report() Report {
	a.Err = cmp.Or(a.Err, a.doubt)
	for i := range a.Outcomes {
		a.Outcomes[i].Err = cmp.Or(a.Outcomes[i].Err, a.doubt)
	}
	return a.Report
}
