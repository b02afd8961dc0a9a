package peers

import (
	"cmp"
	"context"
	"maps"
	"strconv"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
)

// A beat is confirmed by two signs together. The echo proves that earlier
// messages have arrived. The reply proves that they came from the master
// itself, and not through a replica, which can skip some.
type beat struct {
	sent  time.Duration
	signs sign
}

// maxUnconfirmed bounds the table of beats when none is ever confirmed.
const maxUnconfirmed = 1024

type sign uint8

const (
	echoed sign = 1 << iota
	replied
)

func (s *session) sendBeats(ctx context.Context) {
	defer s.stopWatchdog()
	interval := Interval(s.cfg.MaxStaleness)
	var backoff tasks.Backoff
	for {
		number := s.nextBeat()
		heard, err := s.cfg.Bus.Beat(ctx, strconv.FormatUint(number, 10))
		if heard && s.shouldAwaitAllMasters() {
			err = s.cfg.ProbeMasters(ctx)
		}
		delay := interval
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			s.report(err)
			delay = min(backoff.Next(), interval)
		//guard:beat-heard false -> TestSubscriptionOnAReplicaIsReplaced/single
		case !heard:
			s.end(errUnheard)
			return
		default:
			s.noteSign(number, replied)
			backoff = tasks.Backoff{}
		}
		if !tasks.Sleep(ctx, delay, s.beatDue) {
			return
		}
	}
}

// shouldAwaitAllMasters reports whether this beat would drop an L1 that is still of use. After a Cluster's restart
// the channel's master may be back first, and the keys of the others would then go to the source.
func (s *session) shouldAwaitAllMasters() bool {
	const longest = 10 * time.Second // Sync fails meanwhile, and a master may be down for good
	s.mu.Lock()
	defer s.mu.Unlock()
	isOfUse := s.confirmed > 0 && s.cfg.Sink.Now()-s.heardUpTo < min(s.cfg.MaxStaleness, longest)
	return isOfUse && !s.hasConfirmedBeat && s.cfg.ProbeMasters != nil
}

func (s *session) nextBeat() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sent++
	s.beats[s.sent] = &beat{sent: s.cfg.Sink.Now()}
	delete(s.beats, s.sent-maxUnconfirmed)
	// Silence runs from the first unanswered beat, so that a stall just short of MaxStaleness costs nothing.
	if !s.watching {
		s.watching = true
		s.watchdog = time.AfterFunc(max(s.cfg.MaxStaleness, s.cfg.Timeout), func() {
			//guard:watchdog skip -> peers.TestStrandedSubscriptionIsReplaced
			s.end(errSilent)
		})
	}
	return s.sent
}

func (s *session) stopWatchdog() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watchdog.Stop()
}

func (s *session) noteSign(number uint64, seen sign) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.beats[number]
	if b == nil {
		return
	}
	if seen == echoed {
		s.watching = false
		s.watchdog.Stop()
	}
	b.signs |= seen
	//guard:beat-needs-echo drop operand 1 -> peers.TestSilentSubscription
	//guard:beat-needs-reply drop operand 2 -> TestBeatNeedsItsReplyAsWellAsItsEcho
	if b.signs&echoed == 0 || b.signs&replied == 0 {
		return
	}
	maps.DeleteFunc(s.beats, func(n uint64, _ *beat) bool { return n <= number })
	s.confirm(number, b.sent)
}

// confirm is called for a beat that has both signs. The caller holds mu.
func (s *session) confirm(number uint64, sent time.Duration) {
	if s.trouble != nil {
		s.cfg.Sink.Recovered()
	}
	if !s.hasConfirmedBeat {
		s.noteSubscribed()
	}
	if s.trouble != nil {
		s.cfg.Logger.Info("gorge: hearing peers again")
	}
	//guard:beat-sending-time replace arg 1 with s.cfg.Sink.Now() -> TestLateEchoesDoNotStretchTheBound
	s.cfg.Sink.HeardUpTo(sent)
	s.hasConfirmedBeat = true
	s.trouble = nil
	s.confirmed = number
	s.heardUpTo = sent
	close(s.progress)
	s.progress = make(chan struct{})
	s.start()
}

// noteSubscribed has L1 dropped, which makes up for the messages from before this subscription. It waits for the first beat, because a server that is
// loading its data accepts SUBSCRIBE and refuses reads, which would then all go to the source. Until then no beat extends L1's life.
func (s *session) noteSubscribed() {
	//guard:flush-on-resubscribe skip -> peers.TestCutSubscription
	s.cfg.Sink.Subscribed()
	if s.serving.Load() {
		s.cfg.Counters.L1DropsOnSubscribe.Add(1)
		s.cfg.Logger.Warn("gorge: dropped everything in L1, since messages may have been missed before this subscription",
			"cause", cmp.Or(s.trouble, errUnconfirmed))
	}
}
