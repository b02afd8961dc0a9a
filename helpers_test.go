package gorge_test

import (
	"context"
	"errors"
	"testing"

	"go.uber.org/goleak"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
)

// These tests are about the API itself. Those of its behaviour are beside the packages in internal, and in the integration module.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errSource = errors.New("the source is down")

func local[T any](tb testing.TB, opts ...gorge.Option) *gorge.Cache[T] {
	tb.Helper()
	c, err := gorge.New[T](nil, opts...)
	expect.NoError(tb, err)
	tb.Cleanup(func() { expect.NoError(tb, c.Close()) })
	return c
}

func returning[T any](value T) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, nil }
}

func failing(err error) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return "", err }
}

// answer is a FetchResult's two results, in a form that can be compared.
type answer struct {
	value  string
	source gorge.Source
	stale  bool
	err    error
}

func answerOf(r gorge.Result[string], err error) answer {
	return answer{r.Value, r.Source, r.Stale, err}
}

func fromL1(value string) answer     { return answer{value: value, source: gorge.SourceL1} }
func fromLoader(value string) answer { return answer{value: value, source: gorge.SourceLoader} }

func async(ctx context.Context, c *gorge.Cache[string], load func(context.Context) (string, error), tags ...string) <-chan answer {
	done := make(chan answer, 1)
	go func() { done <- answerOf(c.FetchResult(ctx, "k", 0, load, tags...)) }()
	return done
}

// cached returns key's value, or "" for a miss.
func cached(tb testing.TB, c *gorge.Cache[string], key string) string {
	tb.Helper()
	value, err := c.Get(tb.Context(), key)
	if !errors.Is(err, gorge.ErrMiss) {
		expect.NoError(tb, err)
	}
	return value
}

func view(tb testing.TB, node *gorge.Node, opts ...gorge.Option) *gorge.Cache[string] {
	tb.Helper()
	c, err := gorge.For[string](node, opts...)
	expect.NoError(tb, err)
	return c
}
