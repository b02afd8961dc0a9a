package write_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

// A change is Take or Update, on the key "k" that holds "old".
type change struct {
	begin           func(*script.Node) *script.Call
	returns, leaves string
}

func eachChange(t *testing.T, run func(*testing.T, change)) {
	t.Run("Take", func(t *testing.T) {
		run(t, change{func(n *script.Node) *script.Call { return n.Take("k") }, "old", script.Nothing})
	})
	t.Run("Update", func(t *testing.T) {
		run(t, change{func(n *script.Node) *script.Call { return n.Append("k", "+") }, "old+", "old+"})
	})
}

func runChanges(t *testing.T, steps func(*script.Script, change)) {
	eachChange(t, func(t *testing.T, c change) { script.Run(t, func(s *script.Script) { steps(s, c) }) })
}

// withAndWithoutRedis runs the steps on two nodes that share a Redis, and on one without that plays both parts.
func withAndWithoutRedis(t *testing.T, steps func(s *script.Script, a, b *script.Node), opts ...gorge.Option) {
	script.RunAs(t, "with Redis", func(s *script.Script) { steps(s, s.Node(opts...), s.Node(opts...)) })
	script.RunAs(t, "without Redis", func(s *script.Script) {
		n := s.LocalNode(opts...)
		steps(s, n, n)
	})
}

// slowAppend begins an Update whose function waits at the gate.
func slowAppend(s *script.Script, n *script.Node) (*script.Call, *script.Gate) {
	gate := s.Gate()
	call := n.Update("k", func(old string) (string, error) {
		gate.Enter()
		return old + "+", nil
	})
	gate.Reached(1)
	return call, gate
}

func TestChangeEvictsEveryNodeAndShowsInWatch(t *testing.T) {
	eachChange(t, func(t *testing.T, c change) {
		withAndWithoutRedis(t, func(_ *script.Script, a, b *script.Node) {
			a.Set("k", "old").Succeeds()
			a.Has("k", "old")
			b.Has("k", "old")
			watch := b.Do("Watch", func(ctx context.Context) (string, error) {
				for change := range b.Cache.Watch(ctx) {
					return fmt.Sprint(change.Names), nil
				}
				return "", nil
			})
			c.begin(a).Returns(c.returns)
			watch.Returns("[k]")
			a.Has("k", c.leaves)
			b.Has("k", c.leaves)
		})
	})
}

func TestChangeWorksUnderTheKillSwitches(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a := s.Node(gorge.WithCacheDeleteDisabled(true), gorge.WithCacheReadDisabled(true))
		a.Set("k", "old").Succeeds()
		a.Keys().Returns("k")
		c.begin(a).Returns(c.returns)
		s.AllHave("k", c.leaves)
	})
}

func TestChangeThatFindsNoValueOfItsOwnDestroysNothing(t *testing.T) {
	eachChange(t, func(t *testing.T, c change) {
		withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
			load := b.SlowFetch("k", script.Returning("loaded"))
			c.begin(a).Fails(gorge.ErrMiss)
			load.Finish().Returns("loaded")
			a.Has("k", "loaded")

			c.begin(a.View(gorge.WithSchemaVersion("other"))).Fails(gorge.ErrMiss)
			a.Has("k", "loaded")

			b.Delete("k").Succeeds()
			b.FetchWith("k", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
			c.begin(a).Fails(gorge.ErrMiss)
			a.Get("k").Fails(gorge.ErrNotFound)

			b.SetFor(time.Second, "k", "expired").Succeeds()
			s.Pass(2 * time.Second)
			c.begin(a).Fails(gorge.ErrMiss)
			a.FetchWith("k", script.Failing(script.ErrSource)).ReturnsStale("expired")
		}, gorge.WithStaleIfError(time.Hour))
	})
}

func TestOneOfTwoTakersWins(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Set("k", "token").Succeeds()
		removal := a.Hold(script.Change("k"))
		late := a.Take("k")
		b.Take("k").Returns("token")
		removal.Release()
		late.Fails(gorge.ErrMiss)
	})
}

func TestUpdateKeepsTagsAndExpiry(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
		a.SetFor(10*time.Second, "k", "old").Succeeds()
		s.Pass(8 * time.Second)
		b.Append("k", "+").Returns("old+")
		s.Pass(time.Second)
		a.Has("k", "old+")
		s.Pass(2 * time.Second)
		a.Has("k", script.Nothing)

		a.SetFor(gorge.NoExpiration, "k", "old", "t").Succeeds()
		b.Append("k", "+").Returns("old+")
		a.Has("k", "old+")
		a.InvalidateTags("t").Succeeds()
		b.Has("k", script.Nothing)
	}, gorge.WithExpirationJitter(0))
}

func TestUpdateKeepsWhatATouchInsideItHasAdded(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
		a.SetFor(time.Second, "k", "old").Succeeds()
		update, gate := slowAppend(s, a)
		b.Try("Touch", func(ctx context.Context) error { return b.Cache.Touch(ctx, "k", time.Minute) }).Succeeds()
		gate.Open()
		update.Returns("old+")
		gate.Reached(1)
		s.Pass(5 * time.Second)
		b.Has("k", "old+")
	})
}

func TestUpdateRunsAgainAfterAWriteOfTheSameValue(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
		a.Set("k", "old").Succeeds()
		update, gate := slowAppend(s, a)
		b.Delete("k").Succeeds()
		b.Set("k", "old").Succeeds()
		gate.Open()
		update.Returns("old+")
		gate.Reached(2)
	})
}

func TestUpdateLosesNoOtherUpdate(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
		a.Set("k", "old").Succeeds()
		update, gate := slowAppend(s, a)
		b.Append("k", " b").Returns("old b")
		gate.Open()
		update.Returns("old b+")
	})
}

func TestUpdateThatAlwaysLosesEndsWithItsContext(t *testing.T) {
	withAndWithoutRedis(t, func(_ *script.Script, a, b *script.Node) {
		a.Set("k", "old").Succeeds()
		a.Try("Update", func(ctx context.Context) error {
			limited, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_, err := a.Cache.Update(limited, "k", func(string) (string, error) { return "never", a.Cache.Set(ctx, "k", "rival", 0) })
			return err
		}).Fails(context.DeadlineExceeded)
		b.Has("k", "rival")
	})
}

func TestUpdateThatFailsChangesNothing(t *testing.T) {
	withAndWithoutRedis(t, func(_ *script.Script, a, b *script.Node) {
		a.Set("k", "old").Succeeds()
		refusal := errors.New("refused")
		a.Update("k", func(string) (string, error) { return "new", refusal }).Fails(refusal)
		a.Append("k", strings.Repeat("x", 100)).Fails(gorge.ErrValueTooLarge)
		a.Update("k", nil).FailsSaying("function is nil")
		a.Append("", "+").Fails(gorge.ErrEmptyKey)
		a.Take("").Fails(gorge.ErrEmptyKey)
		b.Has("k", "old")
	}, gorge.WithMaxValueBytes(50), gorge.WithCopyOnRead(true))
}

func TestUpdateOfAValueThatEndsMeanwhileMisses(t *testing.T) {
	ends := map[string]func(*script.Script, *script.Node){
		"expiry": func(s *script.Script, _ *script.Node) { s.Pass(3 * time.Second) },
		"Take":   func(_ *script.Script, n *script.Node) { n.Take("k").Returns("old") },
	}
	for _, w := range script.Removals {
		ends[w.Name] = func(_ *script.Script, n *script.Node) { n.Write(w).Succeeds() }
	}
	for name, end := range ends {
		t.Run(name, func(t *testing.T) {
			withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
				a.SetFor(2*time.Second, "k", "old", "t").Succeeds()
				update, gate := slowAppend(s, a)
				end(s, b)
				gate.Open()
				update.Fails(gorge.ErrMiss)
				b.Has("k", script.Nothing)
			}, gorge.WithStaleIfError(time.Hour))
		})
	}
	script.RunAs(t, "queued", func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old", "t").Succeeds()
		update, gate := slowAppend(s, a)
		heal := a.Reject(script.LuaOn(script.Tag("t")), "ERR refused")
		a.InvalidateTags("t").Fails(gorge.ErrUnavailable)
		gate.Open()
		heal()
		update.Fails(gorge.ErrMiss)
	})
}

func TestChangeDoesNotUseWhatAQueuedWriteCovers(t *testing.T) {
	eachChange(t, func(t *testing.T, c change) {
		script.RunEach(t, script.Removals, func(s *script.Script, w script.Write) {
			a := s.Node()
			a.Set("k", "old", "t").Succeeds()
			heal := refuseWrites(a)
			a.Write(w).Fails(gorge.ErrUnavailable)
			heal()
			c.begin(a).Fails(gorge.ErrMiss)
		})
	})
}

// refreshing returns a refresh of "k", from "old" to "fresh", whose loader waits at the gate.
func refreshing(s *script.Script) *script.Gate {
	b := s.PatientNode(gorge.WithStaleWhileRevalidate(true), gorge.WithStaleTTL(5*time.Second), gorge.WithExpirationJitter(0))
	b.SetFor(10*time.Second, "k", "old").Succeeds()
	s.Pass(8 * time.Second)
	gate := s.Gate()
	b.FetchWith("k", gate.Before(script.Returning("fresh"))).Returns("old")
	gate.Reached(1)
	return gate
}

func TestChangeStopsALoad(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		refresh := refreshing(s)
		c.begin(s.Node()).Returns(c.returns)
		refresh.Open()
		s.AllHave("k", c.leaves)
	})
}

func TestChangeBesideARefreshGetsTheRefreshedValue(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		refresh := refreshing(s)
		a := s.PatientNode()
		commit := a.Hold(script.Change("k"))
		call := c.begin(a)
		refresh.Open()
		commit.Release()
		call.Returns(strings.Replace(c.returns, "old", "fresh", 1))
	})
}

func TestSetThatATakeOvertakesStillStores(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		set, store := holdSet(a, "new")
		b.Take("k").Returns("old")
		store.Release()
		set.Succeeds()
		s.AllHave("k", "new", a, b)
	})
}

func TestSetThatUpdatesOvertakeStillStores(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		set, store := holdSet(a, "new")
		b.Append("k", "+").Returns("old+")
		b.Append("k", "+").Returns("old++")
		store.Release()
		set.Succeeds()
		s.AllHave("k", "new", a, b)
	})
}

func TestSetThatWasGivenUpLosesToALaterChange(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		set, store := holdSet(a, "late")
		refuseWrites(a) // so there is no replay
		set.Cancel().Fails(gorge.ErrUnavailable)
		c.begin(b).Returns(c.returns)
		store.Release()
		s.AllHave("k", c.leaves, b)
	})
}

func TestUpdateLetsASetThatBeganInsideItGoFirst(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		update, gate := slowAppend(s, b)
		set, store := holdSet(a, "new")
		gate.Open()
		s.Pass(10 * time.Millisecond)
		store.Release()
		set.Succeeds()
		update.Returns("new+")
	})
}

func TestChangeThatCannotReadChangesNothing(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		a.Has("k", "old")
		heal := a.Cut()
		c.begin(a).Fails(gorge.ErrUnavailable)
		heal()
		a.Recover()
		c.begin(a).Returns(c.returns)
	})
}

// warm makes Redis learn the scripts, so that the next change is one request.
func warm(n *script.Node) {
	n.Set("other", "v").Succeeds()
	n.Append("other", "+").Succeeds()
	n.Take("other").Succeeds()
}

func TestUpdateWhoseReplyIsLostIsAppliedOnce(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		warm(a)
		b.Set("k", "old").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Change("k")))
		update := a.Append("k", "+")
		reply.Lose()
		update.Fails(gorge.ErrUnavailable)
		a.Recover()
		s.AllHave("k", "old+", a, b)
	})
}

func TestUpdateWhoseMarkRedisLacksIsAppliedOnce(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		warm(a)
		a.Set("k", "old").Succeeds()
		a.Reject(script.Mark().And(script.Command("evalsha")), "NOSCRIPT No matching script")
		a.Append("k", "+").Returns("old+")
		s.AllHave("k", "old+", a)
	})
}

func TestTakeWhoseReplyIsLostGivesOutNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		warm(a)
		b.Set("k", "token").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Change("k")))
		take := a.Take("k")
		reply.Lose()
		value, err := take.Wait()
		expect.Error(s.T(), err, gorge.ErrUnavailable)
		expect.Equal(s.T(), value, "")
		b.Take("k").Fails(gorge.ErrMiss)
	})
}

func TestSetWhoseReplyIsLostIsNotTakenTwice(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, c := s.PatientNode(), s.PatientNode(), s.PatientNode()
		warm(a)
		reply := a.Hold(script.ReplyTo(script.Store("token")))
		set := a.Set("k", "token")
		holdSet(c, "never arrives")
		b.Take("k").Returns("token")
		reply.Lose()
		set.Fails(gorge.ErrUnavailable)
		b.Take("k").Fails(gorge.ErrMiss)
	})
}

func TestUnconfirmedChangeHoldsOnItsNodeAndIsReplayed(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a, b := s.Node(), s.Node()
		b.Set("k", "old").Succeeds()
		s.AllHave("k", "old", a, b)
		heal := refuseWrites(a)
		c.begin(a).Fails(gorge.ErrUnavailable)
		a.Get("k").Fails(gorge.ErrMiss)
		heal()
		a.Recover()
		s.AllHave("k", script.Nothing, a, b)
		a.Set("k", "new").Succeeds()
		a.Has("k", "new")
	})
}

func TestUnconfirmedChangeLeavesARivalsValueAlone(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a, b := s.Node(), s.Node()
		b.Set("k", "old").Succeeds()
		heal := refuseWrites(a)
		c.begin(a).Fails(gorge.ErrUnavailable)
		b.Set("k", "rival").Succeeds()
		heal()
		a.Recover()
		s.AllHave("k", "rival", a, b)
	})
}

func TestChangeThatLandsAfterItsReplayLoses(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a, b := s.PatientNode(), s.PatientNode()
		warm(a)
		b.Set("k", "old").Succeeds()
		commit := a.Hold(script.Change("k"))
		c.begin(a).Cancel().Fails(gorge.ErrUnavailable)
		a.Recover()
		commit.Release()
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestLostChangeIsRepaired(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		restore := s.Snapshot()
		c.begin(a).Returns(c.returns)
		restore()
		s.Pass(maxStaleness)
		a.Repaired(1, 1)
		s.AllHave("k", script.Nothing, a)
	})
}

func TestLostChangeOfANodeThatIsGoneIsRepaired(t *testing.T) {
	runChanges(t, func(s *script.Script, c change) {
		a, b := s.Node(), s.Node()
		a.Set("k", "old").Succeeds()
		s.Pass(3 * time.Second)
		restore := s.Snapshot()
		c.begin(a).Returns(c.returns)
		s.Pass(3 * time.Second)
		a.Cut()
		restore()
		s.Pass(3 * maxStaleness)
		s.AllHave("k", script.Nothing, b)
	})
}

func TestKeysAreThoseWithALiveValueOfTheView(t *testing.T) {
	withAndWithoutRedis(t, func(s *script.Script, a, b *script.Node) {
		view := a.View(gorge.WithKeyPrefix("u[1]*:"))
		view.SetMany([]string{"a", "b", "deleted"}, "v").Succeeds()
		view.Set("long", strings.Repeat("v", 1000), script.Numbered("tag", 100)...).Succeeds()
		view.Set("invalidated", "v", "t").Succeeds()
		view.SetFor(time.Second, "expired", "v").Succeeds()
		view.FetchWith("absent", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
		view.SlowFetch("loading", script.Returning("v"))
		view.Delete("deleted").Succeeds()
		b.InvalidateTags("t").Succeeds()
		b.Set("u1x:matches the pattern", "v").Succeeds()
		b.Set("u[1]*:", "the bare prefix").Succeeds()
		b.View(gorge.WithSchemaVersion("2")).Set("u[1]*:other type", "v").Succeeds()
		s.Pass(2 * time.Second)
		view.Keys().Returns("a b long")
	}, gorge.WithStaleIfError(time.Hour))
}

func TestKeysLetsItsLoopCallTheCacheAndLeave(t *testing.T) {
	withAndWithoutRedis(t, func(_ *script.Script, a, _ *script.Node) {
		a.SetMany(script.Numbered("k", 300), "v").Succeeds()
		a.Try("all but the last key", func(ctx context.Context) error {
			seen := 0
			for key, err := range a.Cache.Keys(ctx) {
				if seen++; err != nil || seen == 300 {
					return err
				}
				if err := a.Cache.Delete(ctx, key); err != nil {
					return err
				}
			}
			return errors.New("too few keys")
		}).Succeeds()
		a.Keys().Returns("k99")
		a.Close().Succeeds()
		a.Keys().Fails(gorge.ErrClosed)
	})
}

func TestKeysLeavesOutWhatAQueuedWriteCovers(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.SetMany([]string{"k", "stays"}, "v").Succeeds()
		refuseWrites(a)
		unsent(a, invalidation.Keys("k")).Fails(gorge.ErrUnavailable)
		a.Keys().Returns("stays")
	})
}

func TestKeysSaysWhenRedisDoesNotAnswer(t *testing.T) {
	for name, step := range map[string]script.Step{"scan": script.Scan(), "lookup": script.Lookup("k")} {
		script.RunAs(t, name, func(s *script.Script) {
			a := s.Node()
			a.Set("k", "v").Succeeds()
			a.Silence(step)
			a.Keys().Fails(gorge.ErrUnavailable)
		})
	}
}
