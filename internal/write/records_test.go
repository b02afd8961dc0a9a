package write_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

// These tests are about writes of several steps, beside a loader that reads other entries.

// A chain is keys of which each is built from the next. Each entry has its key as a tag.
type chain []string

// load returns the loader of the first key while the source of the last one holds value.
func (c chain) load(n *script.Node, value string) script.Loader {
	if len(c) == 1 {
		return script.Returning(value)
	}
	return func(ctx context.Context) (string, error) {
		return n.Cache.Fetch(ctx, c[1], script.Long, c[1:].load(n, value), c[1])
	}
}

func (c chain) fetch(n *script.Node, value string) *script.Call {
	return n.FetchWith(c[0], c.load(n, value), c[0])
}

func (c chain) inner() string { return c[len(c)-1] }

// padded puts so many names before the last that no one script takes them all.
func (c chain) padded() []string {
	return slices.Concat(c[:len(c)-1], script.Numbered("pad", 600), c[len(c)-1:])
}

// removeOuter takes the outer entries out by hand, as the write's earlier steps would,
// so that a test does not depend on the order of a scan.
func (c chain) removeOuter(s *script.Script) {
	for _, key := range c[:len(c)-1] {
		expect.NoError(s.T(), s.Redis().Del(s.T().Context(), script.Entry(key)).Err())
	}
}

// isNewOn expects the chain to be built from "new" on each of the nodes, and on one that has just started.
func (c chain) isNewOn(s *script.Script, nodes ...*script.Node) {
	s.T().Helper()
	for _, n := range append(nodes, s.PatientNode()) {
		n.Sync().Succeeds()
		c.fetch(n, "new").Returns("new")
	}
}

func TestLoadBesideAStagedWriteIsNotCached(t *testing.T) {
	for _, c := range []chain{{"u:page", "u:profile"}, {"u:site", "u:page", "u:part", "u:profile"}} {
		mixed := func(n *script.Node) *script.Call {
			return n.Try("Invalidate", func(ctx context.Context) error {
				return n.Cache.Invalidate(ctx, invalidation.Prefixes(c.inner()), invalidation.Tags(c[0]), invalidation.Keys(c[1:len(c)-1]...))
			})
		}
		for _, write := range []struct {
			name  string
			begin func(*script.Node) *script.Call
			// last removes the innermost entry.
			last script.Step
		}{
			{"Delete", func(n *script.Node) *script.Call { return n.Delete(c.padded()...) }, script.Change(c.inner())},
			{"InvalidateTags", func(n *script.Node) *script.Call { return n.InvalidateTags(c.padded()...) }, script.LuaOn(script.Tag(c.inner()))},
			{"DeletePrefix", func(n *script.Node) *script.Call { return n.DeletePrefix("u:") }, script.Scan()},
			{"Clear", (*script.Node).Clear, script.Scan()},
			{"Invalidate", mixed, script.Scan()},
		} {
			script.RunAs(t, write.name+"/"+c[0], func(s *script.Script) {
				a, b := s.PatientNode(), s.PatientNode()
				c.fetch(s.PatientNode(), "old").Returns("old")
				last := a.Hold(write.last)
				writing := write.begin(a)
				last.IsHolding()
				c.removeOuter(s)

				c.fetch(b, "new").Returns("old")
				s.AllHave(c[0], script.Nothing)
				other := chain{"other:page", "other:part"}
				other.fetch(b, "v").Returns("v")
				if write.name != "Clear" {
					s.AllHave(other[0], "v")
				}

				last.Release()
				writing.Succeeds()
				c.isNewOn(s, a, b)
				expect.Equal(s.T(), len(s.Keys(script.Records)), 0)
			})
		}
	}
}

func TestLoadBesideASetManyIsNotCached(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, c := s.PatientNode(), s.PatientNode(), chain{"u:page", "u:profile"}
		c.fetch(s.PatientNode(), "old").Returns("old")
		store := a.Hold(script.Store("new").And(script.Change(c.inner())))
		set := a.SetMany(c, "new")
		store.IsHolding()
		c.removeOuter(s) // evicted
		c.fetch(b, "new").Returns("old")
		store.Release()
		set.Succeeds()
		c.isNewOn(s, a, b)
	})
}

// The outer entry is deleted and rebuilt before the record is there to stop that. The SetMany must then still replace it.
func TestSetManyDrawsItsTicketsAfterItsRecord(t *testing.T) {
	c := chain{"u:page", "u:profile"}
	race := func(s *script.Script, a *script.Node, record script.Step) {
		b := s.PatientNode()
		opening := a.Hold(record)
		set := a.SetMany(c, "new")
		opening.IsHolding()
		b.Delete(c[0]).Succeeds()
		c.fetch(b, "new").Returns("old")
		opening.Release()
		set.Succeeds()
		c.isNewOn(s, a, b)
	}
	script.RunAs(t, "one pipeline", func(s *script.Script) {
		a := s.PatientNode()
		a.SetMany(c, "old").Succeeds()
		race(s, a, script.LuaOn(script.Records))
	})
	script.RunAs(t, "script missing", func(s *script.Script) {
		a := s.PatientNode()
		a.Set("warm", "v").Succeeds() // Redis now has all scripts but the record's
		c.fetch(s.PatientNode(), "old").Returns("old")
		race(s, a, script.Command("eval", script.Records))
	})
}

func TestWriteWhoseRecordWasLostIsUnconfirmed(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		scan := a.Hold(script.Scan())
		deletion := a.DeletePrefix("k")
		s.Evict(script.Records)
		scan.Release()
		deletion.FailsSaying("lost the record")
		a.Recover()
	})
}

// A record lasts four timeouts, and this write takes ten. No one command takes as long as one.
func TestLongWriteRenewsItsRecord(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const timeout = time.Second
		s.ScanInPagesOf(1)
		t, a := s.T(), s.PatientNode(gorge.WithRedisTimeout(timeout))
		a.SetMany(script.Numbered("k", 20), "v").Succeeds()
		a.Delay(script.ReplyTo(script.Scan()), timeout/2)
		deletion := a.DeletePrefix("p")
		deadline := func() string { return s.Redis().GetRange(t.Context(), s.Keys(script.Records)[0], 8, 13).Val() }
		first, renewals := deadline(), a.Count(script.LuaOn(script.Records))
		s.Pass(5 * timeout)
		deletion.IsWaiting()
		expect.Equal(t, deadline() > first, true)
		expect.Equal(t, renewals() > 0, true)
		deletion.Succeeds()

		a.DeletePrefix("p").Cancel().Fails(gorge.ErrUnavailable)
	})
}

func TestWriteOfOneNameOrOneScriptKeepsNoRecord(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		records := a.Count(script.OnKey(script.Records))
		a.Set("k", "v", "t").Succeeds()
		a.Delete("k").Succeeds()
		a.InvalidateTags("t").Succeeds()
		b.Loads("k", "old")
		b.Loads("tagged", "old", "t")
		expect.NoError(s.T(), a.Cache.Invalidate(s.T().Context(), invalidation.Keys("k", "k2"), invalidation.Tags("t")))
		s.AllHave("k", script.Nothing, b)
		s.AllHave("tagged", script.Nothing, b)
		expect.Equal(s.T(), records(), 0)
	})
}
