package script

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
)

// Main is the TestMain of a package with scripts. It silences the global logger of go-redis,
// which reports every broken connection, and fails the run if a goroutine outlives the tests.
func Main(m *testing.M) {
	redis.SetLogger(&logging.VoidLogger{})
	goleak.VerifyTestMain(m)
}

// Local returns a cache without Redis, with the default options, for a test that needs no script. It is closed with the test.
func Local[T any](tb testing.TB, opts ...gorge.Option) *gorge.Cache[T] {
	tb.Helper()
	c, err := gorge.New[T](nil, opts...)
	expect.NoError(tb, err)
	tb.Cleanup(func() { expect.NoError(tb, c.Close()) })
	return c
}
