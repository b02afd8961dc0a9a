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

// A redisWrite is one attempt at a write in Redis.
type redisWrite struct {
	report
	*Writer
	mode transport.Mode
	// isOneScript is set if a single script makes the change, and publishes it too.
	isOneScript bool

	// opening holds what open has yet to send.
	opening []*transport.Op
	record  *l2.Record
	// sharedErr keeps every name from being confirmed, whatever became of it.
	sharedErr error
	// isMasterUnreachable is set once a master has failed to answer.
	isMasterUnreachable bool
}

// try makes one attempt at a write, for which change sends the scripts. isSmall says that one script could do all of it.
func (w *Writer) try(ctx context.Context, mode transport.Mode, results []ledger.NameResult, isSmall bool, change func(*redisWrite)) report {
	wasSharded := w.redis.IsSharded()
	rw := w.newRedisWrite(mode, results, isSmall)
	rw.run(ctx, change)
	if rw.err != nil && !wasSharded && w.redis.IsSharded() {
		// The failure has shown the endpoint to be sharded.
		return w.try(ctx, mode, results, isSmall, change)
	}
	return rw.report
}

func (w *Writer) newRedisWrite(mode transport.Mode, results []ledger.NameResult, isSmall bool) *redisWrite {
	return &redisWrite{Writer: w, mode: mode, report: report{results: slices.Clone(results)}, isOneScript: isSmall && !w.redis.IsSharded()}
}

// run takes the stages of a write in Redis.
func (rw *redisWrite) run(ctx context.Context, change func(*redisWrite)) {
	defer rw.applySharedErr()
	rw.sharedErr = rw.channel.Locate(ctx, rw.mode)
	if rw.sharedErr != nil {
		return
	}
	if rw.isOneScript {
		change(rw)
		return
	}

	// 1. Record what the write covers. The change sends that with open, in its first round trip.
	rw.planOpening()
	if rw.record != nil {
		defer rw.record.KeepAlive()()
	}
	// 2. Remove or store, with a mark behind each pipeline.
	change(rw)
	// 3. Publish the messages, and close the record.
	rw.publish(ctx)
}

func (rw *redisWrite) planOpening() {
	if rw.mode == bestEffort {
		return
	}
	//guard:write-recorded drop operand 1 -> TestDeleteOfTwoKeysOnTwoMasters
	//guard:scan-recorded drop operand 2 -> write.TestLoadBesideAStagedWriteIsNotCached/DeletePrefix/u:site
	if len(rw.results) > 1 || rw.results[0].NeedsScan() {
		rw.record = rw.store.NewRecord()
		rw.opening = append(rw.opening, rw.record.OpenOp(namesOf(rw.results)))
	}
	// A loader that adds a tag reads its token late, and learns from this early message that it is a new one.
	tags := filter(rw.results, func(r ledger.NameResult) bool { return r.Kind == invalidation.KindTags })
	//guard:early-tag-publish skip -> coherence.TestAddedTagInTheMiddleOfItsInvalidation/cluster/peer
	rw.opening = append(rw.opening, rw.channel.PublishOps(0, rw.channel.Messages(format.Notice, namesOf(tags))...)...)
}

// open sends what has to come before any step, and in the same round trip the ops behind, which remove nothing.
// It reports whether the steps are to be taken.
func (rw *redisWrite) open(ctx context.Context, behind ...*transport.Op) bool {
	opening := rw.opening
	rw.opening = nil
	mode := rw.mode &^ transport.Durable
	if len(behind) == 0 {
		mode |= transport.Pinned // messages leave from the master that has the listeners
	}
	if len(opening)+len(behind) > 0 {
		rw.redis.Do(ctx, mode, slices.Concat(opening, behind)...)
	}
	rw.sharedErr = cmp.Or(rw.sharedErr, transport.FirstError(opening))
	// The caller's own attempt removes what it can. A replay that cannot be confirmed would only do so again and again.
	return rw.sharedErr == nil || rw.mode == firstTry && transport.IsReachable(rw.sharedErr)
}

// publish sends the messages now that all steps are over, and closes the record.
func (rw *redisWrite) publish(ctx context.Context) {
	if !transport.IsReachable(rw.sharedErr) || rw.isMasterUnreachable && !rw.redis.IsSharded() {
		return // the master of the channel does not answer, and one timeout is enough
	}
	if rw.isMasterUnreachable {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, rw.cfg.Timeout/4)
		defer cancel()
	}
	// The caller's own attempt also publishes what failed. On Cluster the channel
	// may outlive a key's master, and the peers would go on serving the key from L1.
	isDue := func(r ledger.NameResult) bool {
		//guard:warn-peers drop operand 2 -> TestDeadShardLeavesTheOthersServing/cluster
		return r.Applied || rw.mode == firstTry
	}
	messages := rw.channel.PublishOps(rw.mode, rw.messagesFor(filter(rw.results, isDue))...)
	ops := slices.Clip(messages)
	if rw.record != nil {
		ops = append(ops, rw.record.CloseOp())
	}
	//guard:pinned-publish drop operand 2 of arg 2 -> TestNoWriteIsAcknowledgedUnheardDuringMigration/cluster
	rw.redis.Do(ctx, rw.mode|transport.Pinned, ops...)

	messageErr := transport.FirstError(messages)
	for i, r := range rw.results {
		rw.results[i].Published = isDue(r) && transport.Ran(messageErr)
	}
	rw.sharedErr = cmp.Or(rw.sharedErr, messageErr)
	if rw.record != nil {
		rw.sharedErr = cmp.Or(rw.sharedErr, l2.CloseError(ops[len(messages)]))
	}
}

// messageForScript returns the message of a write of one key if its script is to publish it, and else nil.
func (rw *redisWrite) messageForScript() []byte {
	if !rw.isOneScript {
		return nil
	}
	return rw.messagesFor(rw.results)[0]
}

// messagesFor returns the messages that tell of results. Their roles say what a listener is to remember, in case it must repair them.
func (rw *redisWrite) messagesFor(results []ledger.NameResult) [][]byte {
	var notices, repairs, written []format.Name
	for _, r := range results {
		switch {
		case rw.mode == bestEffort || r.Kind == format.UndecidedAdd:
			notices = append(notices, r.Name)
		case r.IsRepair:
			repairs = append(repairs, r.Name)
		default:
			written = append(written, r.Name)
		}
	}
	role := format.PartOfWrite
	if len(written) == len(rw.results) && format.IsOneMessage(written) {
		role = format.WholeWrite
	}
	return slices.Concat(rw.channel.Messages(role, written), rw.channel.Messages(format.Repair, repairs), rw.channel.Messages(format.Notice, notices))
}

// fail decides results for which no step was sent.
func (rw *redisWrite) fail(results []ledger.NameResult, err error) {
	rw.note(err)
	for i := range results {
		results[i].Err = err
	}
}

func (rw *redisWrite) note(err error) {
	rw.err = cmp.Or(rw.err, err)
	rw.isMasterUnreachable = rw.isMasterUnreachable || !transport.IsReachable(err)
}

func (rw *redisWrite) applySharedErr() {
	rw.err = cmp.Or(rw.err, rw.sharedErr)
	for i := range rw.results {
		rw.results[i].Err = cmp.Or(rw.results[i].Err, rw.sharedErr)
	}
}
