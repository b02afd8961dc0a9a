package redistest_test

import (
	"crypto/tls"
	"errors"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
)

func TestMain(m *testing.M) { redistest.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantValue(t *testing.T, c redis.Cmdable, key, want string) {
	t.Helper()
	if got, err := c.Get(t.Context(), key).Result(); got != want || err != nil && !errors.Is(err, redis.Nil) {
		t.Fatalf("GET %s = %q, %v; want %q", key, got, err, want)
	}
}

func hasty(o *redis.UniversalOptions) {
	o.ReadTimeout, o.MaxRetries, o.MaxRedirects, o.DialerRetries = 300*time.Millisecond, -1, -1, 1
}

func TestServerFaults(t *testing.T) {
	t.Parallel()
	d := redistest.Start(t, redistest.Single, redistest.Config{AOF: true, Partitions: true})
	ctx, s, c := t.Context(), d.Servers()[0], d.Client(t)
	check(t, c.Set(ctx, "k", "v", 0).Err())

	for _, fault := range []struct {
		name       string
		begin, end func(testing.TB)
	}{
		{"Kill", s.Kill, s.Restart},
		{"Pause", s.Pause, s.Resume},
		{"Isolate", s.Isolate, func(testing.TB) { s.Rejoin() }},
	} {
		fault.begin(t)
		if d.Client(t, hasty).Ping(ctx).Err() == nil || d.Link(t).Client(t, hasty).Ping(ctx).Err() == nil {
			t.Errorf("the server answers after %s", fault.name)
		}
		fault.end(t)
		wantValue(t, d.Client(t), "k", "v")
	}

	sha := s.Admin().ScriptLoad(ctx, "return 1").Val()
	d.FlushScripts(t)
	if s.Admin().ScriptExists(ctx, sha).Val()[0] {
		t.Error("a script outlived FlushScripts")
	}
}

func TestFailoverWithCredentials(t *testing.T) {
	t.Parallel()
	for _, topology := range []redistest.Topology{redistest.Sentinel, redistest.Cluster} {
		t.Run(string(topology), func(t *testing.T) {
			t.Parallel()
			d := redistest.Start(t, topology, redistest.Config{
				Replicas: 1, Password: "p w", MutualTLS: true, Partitions: true,
				Lines: []string{"user app on >secret ~* &* +@all"},
			})
			ctx, first := t.Context(), d.MasterOf(t, "k")
			anonymous := func(o *redis.UniversalOptions) { o.TLSConfig.Certificates = []tls.Certificate{} }
			if d.Client(t, hasty, anonymous).Ping(ctx).Err() == nil {
				t.Error("a client without a certificate got in")
			}
			replicas := func(s *redistest.Server, value string, wait time.Duration) int64 {
				check(t, s.Admin().Set(ctx, "k", value, 0).Err())
				return s.Admin().Wait(ctx, 1, wait).Val()
			}
			if replicas(first, "replicated", 10*time.Second) != 1 {
				t.Fatal("no replica is attached")
			}

			first.Partition(t)
			if replicas(first, "lost", 100*time.Millisecond) != 0 {
				t.Error("a write crossed the partition")
			}
			second := d.Failover(t, first)
			if second == first || d.MasterOf(t, "k") != second {
				t.Fatal("the master has not changed")
			}
			avoidFirst := func(o *redis.UniversalOptions) {
				if o.IsClusterMode {
					o.Addrs = []string{second.Addr()} // first still takes itself for master
				}
			}
			wantValue(t, d.Client(t, avoidFirst), "k", "replicated")

			first.Rejoin()
			d.Settle(t)
			if d.Failover(t, second) != first {
				t.Fatal("the first master is not back")
			}
			wantValue(t, d.Link(t).Client(t, redistest.User("app", "secret"), redistest.RESP2), "k", "replicated")
		})
	}
}

func TestMigrationStepByStep(t *testing.T) {
	t.Parallel()
	d := redistest.Start(t, redistest.Cluster, redistest.Config{Password: "secret"})
	options, err := redis.ParseClusterURL(d.URL())
	check(t, err)
	ctx, c := t.Context(), redis.NewClusterClient(options)
	defer func() { check(t, c.Close()) }()
	check(t, c.MSet(ctx, "{s}a", "1", "{s}b", "2").Err())

	m := d.Migrate(t, "s")
	m.MoveKeys(t, 1)
	if from, to := m.From.Admin().DBSize(ctx).Val(), m.To.Admin().DBSize(ctx).Val(); from != 1 || to != 1 {
		t.Errorf("half way, the masters hold %d and %d keys", from, to)
	}
	m.Finish(t)
	if d.MasterOf(t, "s") != m.To {
		t.Error("the slot has not moved")
	}
	wantValue(t, c, "{s}a", "1")
	wantValue(t, c, "{s}b", "2")
}
