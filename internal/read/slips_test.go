package read_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

type batchLoader = func(context.Context, []string) (map[string]string, error)

func TestABatchThatPassesOnOneNotFoundHasFailed(t *testing.T) {
	for name, read := range map[string]func(context.Context, *gorge.Cache[string]) (string, error){
		"Fetch": func(ctx context.Context, c *gorge.Cache[string]) (string, error) {
			return c.Fetch(ctx, "new row", 0, script.Failing(gorge.ErrNotFound))
		},
		"Get": func(ctx context.Context, c *gorge.Cache[string]) (string, error) { return c.Get(ctx, "absent row") },
	} {
		script.RunAs(t, name, func(s *script.Script) {
			for _, a := range []*script.Node{s.Node(), s.LocalNode()} {
				t := s.T()
				a.FetchWith("absent row", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
				passOn := func(ctx context.Context, _ []string) (map[string]string, error) {
					return nil, fmt.Errorf("row: %w", expect.ErrOf(read(ctx, a.Cache)))
				}
				for _, ctx := range []context.Context{t.Context(), gorge.Bypass(t.Context())} {
					if _, err := a.Cache.FetchMany(ctx, []string{"x", "y"}, 0, passOn); err == nil || errors.Is(err, gorge.ErrNotFound) {
						t.Errorf("the batch returned %v", err)
					}
				}
				a.Has("x", script.Nothing)

				// With one key, the error can only be about that.
				expect.NoError(t, expect.ErrOf(a.Cache.FetchMany(t.Context(), []string{"only"}, 0, passOn)))
				a.Get("only").Fails(gorge.ErrNotFound)

				own := func(ctx context.Context, _ []string) (map[string]string, error) {
					if _, err := read(ctx, a.Cache); !errors.Is(err, gorge.ErrNotFound) {
						return nil, err
					}
					return nil, gorge.ErrNotFound
				}
				expect.NoError(t, expect.ErrOf(a.Cache.FetchMany(t.Context(), []string{"x", "y"}, 0, own)))
				a.Get("x").Fails(gorge.ErrNotFound)
			}
		})
	}
}

func TestABatchWhoseLoadFailsReturnsItsHits(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, hits := s.Node(), script.Numbered("hit", 19)
		a.SetMany(hits, "v").Succeeds()
		a.Has(hits[0], "v")
		got, err := a.Cache.FetchMany(s.T().Context(), append(hits, "missing"), 0, func(context.Context, []string) (map[string]string, error) {
			return nil, script.ErrSource
		})
		expect.Error(t, err, script.ErrSource)
		expect.Equal(t, maps.Equal(got, script.AllSetTo(hits, "v")), true)
	})
}

func TestAnAbsenceLastsNoLongerThanAValueWould(t *testing.T) {
	const day = 24 * time.Hour
	answering := func(ttl time.Duration, err error) batchLoader {
		return func(ctx context.Context, _ []string) (map[string]string, error) {
			if ttl > 0 {
				gorge.SetTTL(ctx, ttl)
			}
			return nil, err
		}
	}
	for name, c := range map[string]struct {
		ttl, want time.Duration
		load      batchLoader
	}{
		"left out beside a long SetTTL":  {0, time.Minute, answering(day, nil)},
		"left out beside a short SetTTL": {0, time.Second, answering(time.Second, nil)},
		"left out under a short TTL":     {brief, brief, answering(0, nil)},
		"not found under a short TTL":    {brief, brief, answering(0, gorge.ErrNotFound)},
		"not found under a long TTL":     {day, time.Minute, answering(0, gorge.ErrNotFound)},
		"not found beside SetTTL":        {brief, day, answering(day, gorge.ErrNotFound)},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			expect.NoError(s.T(), expect.ErrOf(s.Node().Cache.FetchMany(s.T().Context(), []string{"k", "other"}, c.ttl, c.load)))
			expect.Equal(s.T(), s.TTL(script.Entry("k")), c.want)
		})
	}
}

func TestAnEntryThatLacksANamedTagIsWarnedOf(t *testing.T) {
	const warning = "was stored without"
	for name, stored := range map[string][]string{"no tag": nil, "another tag": {"tag1"}} {
		script.RunAs(t, name, func(s *script.Script) {
			inL1, inRedis, batch := s.Node(), s.Node(), s.Node()
			inL1.Loads("secret", "v", stored...)
			for range 2 {
				inL1.Fetch("secret", "", "tag2").Returns("v")
				inRedis.Fetch("secret", "", "tag2").Returns("v")
				load := func(context.Context, []string) (map[string]string, error) { return nil, script.ErrSource }
				expect.NoError(s.T(), expect.ErrOf(batch.Cache.FetchMany(s.T().Context(), []string{"secret"}, 0, load, "tag2")))
			}
			for _, n := range []*script.Node{inL1, inRedis, batch} {
				n.Logged(warning, 1)
				n.Logged("secret", 0)
				n.Logged("tag2", 0)
			}
		})
	}
	script.RunAs(t, "it has them and more", func(s *script.Script) {
		a, b, many := s.Node(), s.Node(), script.Numbered("t", 20)
		a.FetchWith("k", script.AddingTag("added", script.Returning("v")), many...).Returns("v")
		for _, n := range []*script.Node{a, b} {
			n.Fetch("k", "", append(many, "t1")...).Returns("v")
			n.Fetch("k", "", "added", "t3").Returns("v")
			n.Fetch("k", "").Returns("v")
			n.Logged(warning, 0)
		}
	})
}

func TestAnotherShapeInAnEntryThatWasSetIsWarnedOf(t *testing.T) {
	type login struct{ User, Role string }
	load := func(context.Context) (login, error) { return login{}, nil }
	for name, call := range map[string]func(context.Context, *gorge.Cache[login], string) error{
		"Get": func(ctx context.Context, c *gorge.Cache[login], key string) error {
			return expect.ErrOf(c.Get(ctx, key))
		},
		"Touch": func(ctx context.Context, c *gorge.Cache[login], key string) error { return c.Touch(ctx, key, 0) },
		"Fetch": func(ctx context.Context, c *gorge.Cache[login], key string) error {
			return expect.ErrOf(c.Fetch(ctx, key, 0, load))
		},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			old, next := s.Node(), s.Node()
			old.Loads("loaded", "v")
			old.Set("set", "v").Succeeds()
			old.Set("set for the pinned", "v").Succeeds()
			old.Add("added", "v").Returns("true")
			reads := func(key string, warnings int, opts ...gorge.Option) {
				logins, err := gorge.For[login](next.Cache.Node, opts...)
				expect.NoError(s.T(), err)
				if err := call(s.T().Context(), logins, key); err != nil {
					expect.Error(s.T(), err, gorge.ErrMiss)
				}
				next.Logged("WithSchemaVersion", warnings)
			}
			reads("loaded", 0)
			reads("set for the pinned", 0, gorge.WithSchemaVersion("2"))
			reads("added", 1)
			reads("set", 1)
		})
	}
}

func TestAddTagsForWithAWholeKeyIsWarnedOf(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		node := s.Node()
		users := node.View(gorge.WithKeyPrefix("user:"))
		tagging := func(key string) script.Loader {
			return func(ctx context.Context) (string, error) {
				gorge.AddTagsFor(ctx, key, "t")
				return "v", nil
			}
		}
		users.FetchWith("1", tagging("1")).Succeeds()
		users.FetchWith("2", tagging("another row")).Succeeds()
		node.Logged("AddTagsFor", 0)
		users.FetchWith("3", tagging("user:3")).Succeeds()
		node.Logged("AddTagsFor", 1)
	})
}
