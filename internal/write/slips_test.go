package write_test

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

// afterHangUp makes a call under a context that has ended.
func afterHangUp(n *script.Node, call func(context.Context) error) *script.Call {
	return n.Try("a call after a hang-up", func(ctx context.Context) error {
		ended, cancel := context.WithCancel(ctx)
		cancel()
		return call(ended)
	})
}

func TestSetUnderAnEndedContextStores(t *testing.T) {
	withAndWithoutRedis(t, func(_ *script.Script, a, b *script.Node) {
		b.Set("k", "old").Succeeds()
		afterHangUp(a, func(ctx context.Context) error { return a.Cache.Set(ctx, "k", "new", 0, "t") }).Succeeds()
		b.Has("k", "new")
	})
}

func TestLargeSetManyUnderAnEndedContextStores(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Delay(script.Change("k0").Or(script.Change("k99")), 100*time.Millisecond)
		values := script.AllSetTo(script.Numbered("k", 300), "v")
		afterHangUp(a, func(ctx context.Context) error { return a.Cache.SetMany(ctx, values, 0) }).Succeeds()
		a.Has("k99", "v")
	})
}

func TestWriteOutlastsAContextThatEndsHalfway(t *testing.T) {
	for name, w := range map[string]struct {
		begin       func(*script.Node) *script.Call
		key, leaves string
	}{
		"Set":     {func(n *script.Node) *script.Call { return n.Set("k", "new") }, "k", "new"},
		"SetMany": {func(n *script.Node) *script.Call { return n.SetMany([]string{"j", "k"}, "new") }, "k", "new"},
		"Add":     {func(n *script.Node) *script.Call { return n.Add("j", "new") }, "j", "new"},
		"Take":    {func(n *script.Node) *script.Call { return n.Take("k") }, "k", script.Nothing},
		"Update":  {func(n *script.Node) *script.Call { return n.Append("k", "+") }, "k", "old+"},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a := s.Node()
			a.Set("k", "old").Succeeds()
			request := a.Hold(script.Change(w.key))
			call := w.begin(a).Cancel()
			s.Pass(100 * time.Millisecond)
			request.Release()
			call.Succeeds()
			s.AllHave(w.key, w.leaves, a)
		})
	}
}

func TestConditionalWriteUnderAnEndedContextChangesNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		afterHangUp(a, func(ctx context.Context) error {
			_, err := a.Cache.Take(ctx, "k")
			return err
		}).Fails(context.Canceled)
		afterHangUp(a, func(ctx context.Context) error {
			_, err := a.Cache.Update(ctx, "k", func(string) (string, error) { return "new", nil })
			return err
		}).Fails(context.Canceled)
		s.Pass(time.Second)
		s.AllHave("k", "old", a)
	})
}

func TestGraceIsShortAndItsSetRevivesNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		store := a.Hold(script.Store("late"))
		set := a.Try("Set", func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
			defer cancel()
			return a.Cache.Set(ctx, "k", "late", 0)
		})
		began := time.Now()
		set.Fails(context.DeadlineExceeded)
		if took := time.Since(began); took > 400*time.Millisecond {
			s.T().Fatalf("the Set took %v", took)
		}
		b.Delete("k").Succeeds()
		store.Release()
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestSetAfterADeleteUnderTheSameEndedContextStores(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Delay(script.LuaOn(script.Tag("t")), 20*time.Millisecond)
		afterHangUp(a, func(ctx context.Context) error {
			_ = a.Cache.InvalidateTags(ctx, "t") // it is queued
			return a.Cache.Set(ctx, "k", "new", 0, "t")
		}).Succeeds()
		a.Recover()
		s.AllHave("k", "new", a)
	})
}

// inBypassedLoader makes a call in the loader of a Fetch under Bypass.
func inBypassedLoader(n *script.Node, call script.Loader) *script.Call {
	return n.Do("a Fetch under Bypass", func(ctx context.Context) (string, error) {
		return n.Cache.Fetch(gorge.Bypass(ctx), "outer", 0, call)
	})
}

func TestWriteInABypassedLoaderOnlyInvalidates(t *testing.T) {
	for name, write := range map[string]func(context.Context, *gorge.Cache[string]) (string, error){
		"Set": func(ctx context.Context, c *gorge.Cache[string]) (string, error) {
			return "uncommitted", c.Set(ctx, "k", "uncommitted", 0)
		},
		"SetMany": func(ctx context.Context, c *gorge.Cache[string]) (string, error) {
			return "uncommitted", c.SetMany(gorge.Bypass(ctx), map[string]string{"j": "uncommitted", "k": "uncommitted"}, 0)
		},
		"Update": func(ctx context.Context, c *gorge.Cache[string]) (string, error) {
			return c.Update(ctx, "k", func(string) (string, error) { return "uncommitted", nil })
		},
	} {
		t.Run(name, func(t *testing.T) {
			withAndWithoutRedis(t, func(_ *script.Script, a, b *script.Node) {
				b.Loads("k", "old")
				inBypassedLoader(a, func(ctx context.Context) (string, error) { return write(ctx, a.Cache) }).Returns("uncommitted")
				b.Has("k", script.Nothing)

				// Outside such a loader it stores.
				b.Loads("k", "old")
				a.Do(name, func(ctx context.Context) (string, error) { return write(gorge.Bypass(ctx), a.Cache) }).Succeeds()
				b.Has("k", "uncommitted")
			}, gorge.WithCacheDeleteDisabled(name == "Set"))
		})
	}
}

func TestAddInABypassedLoaderStillHasOneWinnerAndWarns(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const warning = "Add was called in a loader that runs under Bypass"
		a := s.Node()
		a.Add("elsewhere", "v").Returns("true")
		a.Logged(warning, 0)
		add := func(ctx context.Context) (string, error) {
			added, err := a.Cache.Add(ctx, "k", "v", 0)
			return strconv.FormatBool(added), err
		}
		inBypassedLoader(a, add).Returns("true")
		inBypassedLoader(a, add).Returns("false")
		a.Logged(warning, 1)
	})
}

const wholeKeyWarning = "adds its prefix a second time"

func TestWholeKeyGivenToAViewIsLogged(t *testing.T) {
	for name, slip := range map[string]func(view *script.Node, key string){
		"Delete":       func(view *script.Node, key string) { view.Delete("other", key).Succeeds() },
		"DeletePrefix": func(view *script.Node, key string) { view.DeletePrefix(key).Succeeds() },
		"Take":         func(view *script.Node, key string) { view.Take(key).Fails(gorge.ErrMiss) },
		"Update":       func(view *script.Node, key string) { view.Append(key, "+").Fails(gorge.ErrMiss) },
		"Touch": func(view *script.Node, key string) {
			view.Try("Touch", func(ctx context.Context) error { return view.Cache.Touch(ctx, key, 0) }).Fails(gorge.ErrMiss)
		},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a := s.Node()
			view := a.View(gorge.WithKeyPrefix("user:"))
			view.Set("secret", "v").Succeeds()
			slip(view, view.Cache.Key("secret"))
			slip(view, view.Cache.Key("secret"))
			view.Has("secret", "v")
			a.Logged(wholeKeyWarning, 1)
			a.Logged("secret", 0)
		})
	}
}

func TestKeysThatBeginWithThePrefixAreNotLogged(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		view := a.View(gorge.WithKeyPrefix("user:"))
		view.Loads("42", "v")
		a.Delete(view.Cache.Key("42")).Succeeds()
		view.Delete("user:42").Succeeds()
		a.Delete(a.Cache.Key("42")).Succeeds()

		view.Loads(view.Cache.Key("7"), "v")
		view.Delete(view.Cache.Key("7")).Succeeds()
		a.Logged(wholeKeyWarning, 0)
	})
}
