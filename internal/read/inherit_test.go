package read_test

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about what a page takes over from the parts that its loader reads.

const tagWarning = "cannot inherit the tags"

var errSource = errors.New("the source is down")

// orFallback is a page's loader, which does without a part that it cannot get.
func orFallback(part script.Loader) script.Loader {
	return func(ctx context.Context) (string, error) {
		value, err := part(ctx)
		if err != nil {
			return "fallback", nil //nolint:nilerr // that is the point
		}
		return value, nil
	}
}

func TestAPageThatJoinsASectionBuiltFromAnOldPartIsNotStored(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(gorge.WithInheritedTags(true)), s.PatientNode()
		a.Loads("part", "old", "t")
		request, reply := a.Hold(script.LuaOn(script.Tag("t"))), a.Hold(script.ReplyTo(script.LuaOn(script.Tag("t"))))
		invalidation := a.InvalidateTags("t")

		// The page's loader has read something else, and so may join the flights that begin from here on.
		beforeSection := s.Gate()
		page := a.FetchWith("page", func(ctx context.Context) (string, error) {
			_, _ = from(a, "other", script.Returning("x"))(ctx)
			return beforeSection.Before(from(a, "section", script.Returning("never")))(ctx)
		})
		afterPart := s.Gate()
		section := a.FetchWith("section", func(ctx context.Context) (string, error) {
			defer afterPart.Enter()
			return from(a, "part", script.Returning("new"), "t")(ctx)
		})
		beforeSection.Open()
		request.Release()
		afterPart.Open()
		section.Returns("<old>")
		page.Returns("<<old>>")
		reply.Release()
		invalidation.Succeeds()
		s.AllHave("page", script.Nothing, a, b)
	})
}

func TestAPageHasTheTagsOfAPartThatGaveNoCachedValue(t *testing.T) {
	failing := script.Failing(errSource)
	bypassing := func(load script.Loader) script.Loader {
		return func(ctx context.Context) (string, error) { return load(gorge.Bypass(ctx)) }
	}
	for name, readPart := range map[string]func(*script.Script, *script.Node) script.Loader{
		"fails": func(_ *script.Script, a *script.Node) script.Loader { return from(a, "part", failing, "t") },
		"adds a tag and fails": func(_ *script.Script, a *script.Node) script.Loader {
			return from(a, "part", script.AddingTag("t", failing))
		},
		"panics": func(_ *script.Script, a *script.Node) script.Loader {
			return from(a, "part", script.AddingTag("t", func(context.Context) (string, error) { panic("broken") }))
		},
		"reads a piece and fails": func(_ *script.Script, a *script.Node) script.Loader {
			return from(a, "part", func(ctx context.Context) (string, error) {
				_, _ = from(a, "piece", script.Returning("v"), "t")(ctx)
				return "", errSource
			}, "own")
		},
		"is held back": func(_ *script.Script, a *script.Node) script.Loader {
			parts := a.View(gorge.WithLoadBackoff(time.Minute))
			parts.FetchWith("part", script.AddingTag("t", failing), "own").Fails(errSource)
			return from(parts, "part", script.Returning("never"), "own")
		},
		"is left behind": func(s *script.Script, a *script.Node) script.Loader {
			slow := script.AddingTag("t", s.Gate().Before(script.Returning("late")))
			return func(ctx context.Context) (string, error) {
				ctx, cancel := context.WithTimeout(ctx, time.Second)
				defer cancel()
				return from(a, "part", slow)(ctx)
			}
		},
		"is bypassed": func(_ *script.Script, a *script.Node) script.Loader {
			return bypassing(from(a, "part", script.Returning("v"), "t"))
		},
		"is bypassed and adds a tag": func(_ *script.Script, a *script.Node) script.Loader {
			return bypassing(from(a, "part", script.AddingTag("t", script.Returning("v"))))
		},
		"fails in a batch": func(_ *script.Script, a *script.Node) script.Loader {
			return func(ctx context.Context) (string, error) {
				_, err := a.Cache.FetchMany(ctx, []string{"x", "y"}, script.Long, func(ctx context.Context, _ []string) (map[string]string, error) {
					gorge.AddTagsFor(ctx, "y", "t")
					return nil, errSource
				})
				return "", err
			}
		},
	} {
		for tier, start := range map[string]func(*script.Script, ...gorge.Option) *script.Node{
			"Redis": (*script.Script).PatientNode, "local": (*script.Script).LocalNode,
		} {
			script.RunAs(t, name+"/"+tier, func(s *script.Script) {
				a := start(s, gorge.WithInheritedTags(true))
				page, err := a.FetchWith("page", orFallback(readPart(s, a))).Wait()
				expect.NoError(s.T(), err)
				a.Has("page", page)
				a.InvalidateTags("t").Succeeds()
				a.Has("page", script.Nothing)
				if name != "is left behind" { // that loader may yet add more
					a.Logged(tagWarning, 0)
				}
			})
		}
	}
}

func TestAPageThatCannotKnowThePartsTagsIsWarnedOf(t *testing.T) {
	for name, readPart := range map[string]func(*script.Script, *script.Node) script.Loader{
		"a load fails before it adds any": func(_ *script.Script, a *script.Node) script.Loader {
			return from(a, "part", script.Failing(errSource))
		},
		"a load is left before it adds one": func(s *script.Script, a *script.Node) script.Loader {
			slow := s.Gate().Before(script.AddingTag("t", script.Returning("late")))
			return func(ctx context.Context) (string, error) {
				ctx, cancel := context.WithTimeout(ctx, time.Second)
				defer cancel()
				return from(a, "part", slow, "named")(ctx)
			}
		},
		"a Get misses": func(_ *script.Script, a *script.Node) script.Loader {
			return func(ctx context.Context) (string, error) { return a.Cache.Get(ctx, "part") }
		},
		"the part is another node's": func(s *script.Script, _ *script.Node) script.Loader {
			return from(s.LocalNode(), "part", script.Returning("v"), "t")
		},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a := s.PatientNode(gorge.WithInheritedTags(true))
			load := orFallback(readPart(s, a))
			a.View(gorge.WithInheritedTags(false)).FetchWith("plain", load).Succeeds()
			a.FetchWith("brief", func(ctx context.Context) (string, error) {
				gorge.SetTTL(ctx, time.Minute)
				return load(ctx)
			}).Succeeds()
			a.Logged(tagWarning, 0)
			a.FetchWith("page", load).Succeeds()
			a.FetchWith("second page", load).Succeeds()
			a.Logged(tagWarning, 1)
		})
	}
}

func TestAPageThatGetsThePartsTagsAnotherWayIsNotWarnedOf(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithInheritedTags(true))
		a.FetchWith("fetches after a miss", func(ctx context.Context) (string, error) {
			_, err := a.Cache.Get(ctx, "part")
			expect.Error(s.T(), err, gorge.ErrMiss)
			return from(a, "part", script.Returning("v"), "t")(ctx)
		}).Succeeds()
		a.FetchWith("adds another node's", script.AddingTag("t", from(s.LocalNode(), "part", script.Returning("v"), "t"))).Succeeds()
		a.Logged(tagWarning, 0)
	})
}

func TestAFallbackThatCloseHasCausedIsNotStored(t *testing.T) {
	pages := script.Numbered("page", 200)
	for range 20 { // it depends on which goroutines Close wakes first
		script.Run(t, func(s *script.Script) {
			a := s.PatientNode()
			a.Loads("first", "v") // so that Redis has the script that stores
			part := func(ctx context.Context) (string, error) {
				<-ctx.Done()
				return "", ctx.Err()
			}
			for _, page := range pages {
				a.FetchWith(page, orFallback(from(a, "part", part)))
			}
			a.Close().Succeeds()
			found, err := s.PatientNode().Cache.GetMany(s.T().Context(), pages)
			expect.NoError(s.T(), err)
			expect.Equal(s.T(), len(found), 0)
		})
	}
}

func TestASectionThatWouldKeepItsPartsTagsFromAPageIsWarnedOf(t *testing.T) {
	const warning = "give WithInheritedTags"
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		pages := a.View(gorge.WithInheritedTags(true))
		part := from(a, "part", script.Returning("v"), "t")
		pages.FetchWith("page", from(a, "section with the tag", part, "t")).Succeeds()
		a.Logged(warning, 0)
		pages.FetchWith("other page", from(a, "section", part)).Succeeds()
		a.Logged(warning, 1)
	})
}

func TestAPageBuiltFromAStaleValueIsKeptForASecond(t *testing.T) {
	for tier, start := range map[string]func(*script.Script, ...gorge.Option) *script.Node{
		"Redis": (*script.Script).PatientNode, "local": (*script.Script).LocalNode,
	} {
		script.RunAs(t, tier, func(s *script.Script) {
			a := start(s)
			prices := a.View(gorge.WithStaleIfError(script.Long))
			prices.SetFor(time.Second, "price", "old").Succeeds()
			s.Pass(2 * time.Second)
			page := from(prices, "price", script.Failing(errSource))
			a.FetchWith("page", page).Returns("<old>")
			a.Has("page", "<old>")
			expect.Error(s.T(), a.Cache.Touch(s.T().Context(), "page", script.Long), gorge.ErrMiss)
			// The site's loader finds the page cached, or builds it again.
			a.FetchWith("site", from(a, "page", page)).Returns("<<old>>")
			s.Pass(time.Second)
			a.Has("page", script.Nothing)
			a.Has("site", script.Nothing)

			a.FetchWith("page", from(prices, "price", script.Returning("new"))).Returns("<new>")
			s.Pass(time.Minute)
			a.Has("page", "<new>")
		})
	}
}

func TestMemoryGrowsInProportionToTheDepthOfLoaders(t *testing.T) {
	// peak is the heap and the stacks that are in use while the innermost loader runs, and that all loaders allocate.
	peak := func(depth int, tagOf func(level int) string, opts ...gorge.Option) (bytes uint64) {
		script.Run(t, func(s *script.Script) {
			a := s.LocalNode(opts...)
			var before, innermost, after runtime.MemStats
			load := func(ctx context.Context) (string, error) {
				_ = ctx.Value(struct{}{}) // as tracing does
				runtime.ReadMemStats(&innermost)
				return "v", nil
			}
			for level := range depth {
				inner := load
				load = func(ctx context.Context) (string, error) {
					_ = ctx.Value(struct{}{})
					return a.Cache.Fetch(ctx, strconv.Itoa(level), script.Long, inner, tagOf(level))
				}
			}
			runtime.GC()
			runtime.ReadMemStats(&before)
			a.FetchWith("outermost", load).Returns("v")
			runtime.ReadMemStats(&after)
			bytes = after.TotalAlloc - before.TotalAlloc + max(innermost.StackInuse, before.StackInuse) - before.StackInuse
		})
		return bytes
	}
	oneTag := func(int) string { return "t" }
	for name, measure := range map[string]func(depth int) uint64{
		"a tag each":        func(depth int) uint64 { return peak(depth, strconv.Itoa) },
		"one inherited tag": func(depth int) uint64 { return peak(depth, oneTag, gorge.WithInheritedTags(true)) },
	} {
		if shallow, deep := measure(250), measure(1000); deep > 6*shallow {
			t.Errorf("with %s, 250 levels take %d KB and 1,000 take %d KB", name, shallow>>10, deep>>10)
		}
	}
}
