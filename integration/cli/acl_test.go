package cli

import (
	"context"
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// The namespace, user and password in the documented rule.
const ruleNamespace, ruleUser, rulePassword = "gocache", "gorge", "secret"

func documentedRule(t *testing.T, topology redistest.Topology) []string {
	t.Helper()
	page, err := os.ReadFile("../../docs/cli.md")
	must(t, err)
	rules := regexp.MustCompile(`(?m)^ACL SETUSER .*$`).FindAllString(string(page), -1)
	if len(rules) != 2 {
		t.Fatalf("docs/cli.md has %d rules, want one for a server and one for Cluster", len(rules))
	}
	if topology == redistest.Cluster {
		return strings.Fields(rules[1])
	}
	return strings.Fields(rules[0])
}

// TestDocumentedRule shows that the rule allows all that a node does, and no command that it does not use.
func TestDocumentedRule(t *testing.T) {
	t.Parallel()
	for _, topology := range []redistest.Topology{redistest.Single, redistest.Cluster} {
		t.Run(string(topology), func(t *testing.T) {
			t.Parallel()
			d, rule := redistest.Start(t, topology, redistest.Config{}), documentedRule(t, topology)
			admin(t, d.Servers(), rule...)
			link := d.Link(t)
			start := func(opts ...gorge.Option) *gorge.Cache[string] {
				client := link.Client(t, redistest.User(ruleUser, rulePassword))
				cache, err := gorge.New[string](client, append(patientOptions(ruleNamespace), opts...)...)
				must(t, err)
				t.Cleanup(func() { must(t, cache.Close()) })
				must(t, cache.Sync(t.Context()))
				return cache
			}
			admin(t, d.Servers(), "config", "resetstat")
			a, b := start(gorge.WithLockTTL(time.Minute)), start()
			useReads(t, d, a, b)
			useWrites(t, a, b)
			useCoordination(t, d, a, b)
			useBackgroundWork(t, link, start)
			if topology == redistest.Cluster {
				migration := d.Migrate(t, ruleNamespace+":e#moving")
				must(t, a.Set(t.Context(), "moving", "v", 0))
				migration.Finish(t)
				// go-redis falls back to CLUSTER SLOTS.
				link.Reject(redistest.Cmd("cluster", "shards"), "ERR unknown subcommand")
				start()
			}

			wantNoRefusals(t, d, ruleUser)
			used := "cmdstat_append:" // by the waiters for a lock on older releases, which share the rule during a deploy
			for _, server := range d.Servers() {
				used += server.Admin().Info(t.Context(), "commandstats").Val()
			}
			for _, word := range rule {
				if command, ok := strings.CutPrefix(word, "+"); ok && !strings.Contains(used, "cmdstat_"+command+":") {
					t.Errorf("the rule allows %s, which was not used", command)
				}
			}

			client := d.Client(t, redistest.User(ruleUser, rulePassword))
			for _, key := range []string{"other:e#k", ruleNamespace + ":nested:e#k"} {
				if err := client.Get(t.Context(), key).Err(); !redis.IsPermissionError(err) {
					t.Errorf("reading %s: got %v, want NOPERM", key, err)
				}
			}
		})
	}
}

// Reads hide a refusal behind the loader, and some scripts behind pcall. The ACL log hides none.
func wantNoRefusals(t *testing.T, d *redistest.Deployment, user string) {
	t.Helper()
	for _, server := range d.Servers() {
		refusals, err := server.Admin().ACLLog(t.Context(), 1000).Result()
		must(t, err)
		for _, refusal := range refusals {
			if refusal.Username == user {
				t.Errorf("Redis refused the %s %s", refusal.Reason, refusal.Object)
			}
		}
	}
}

func TestDocumentedAdditions(t *testing.T) {
	sentinel, cluster := redistest.Shared(t, redistest.Sentinel), redistest.Shared(t, redistest.Cluster)
	for _, c := range []struct {
		additions string
		d         *redistest.Deployment
		tweak     redistest.Tweak
		replicas  int
	}{
		{"+wait +select", sentinel, func(o *redis.UniversalOptions) { o.DB = 2 }, 1},
		{"+readonly", cluster, func(o *redis.UniversalOptions) { o.ReadOnly = true }, 0},
		{"+info +client|info", sentinel, func(o *redis.UniversalOptions) { o.IsClusterMode = true }, 0},
	} {
		t.Run(c.additions, func(t *testing.T) {
			user := newUser(t, c.d, strings.Join(documentedRule(t, c.d.Topology())[3:], " ")+" "+c.additions)
			client := c.d.Client(t, redistest.User(user, rulePassword), c.tweak)
			cache, err := gorge.New[string](client, append(patientOptions(ruleNamespace), gorge.WithWriteReplicas(c.replicas))...)
			must(t, err)
			useWrites(t, cache, cache)
			must(t, cache.Close())
			wantNoRefusals(t, c.d, user)
		})
	}
}

func loadValue(context.Context) (string, error) { return "v", nil }

func useReads(t *testing.T, d *redistest.Deployment, a, b *gorge.Cache[string]) {
	ctx := t.Context()
	// b waits for a's lease, and is woken.
	waited := make(chan error, 1)
	key := ruleNamespace + ":e#shared"
	master := d.MasterOf(t, key).Admin()
	const waitedFlag = 45 // its offset in the entry's header
	marked := func() bool { return master.GetRange(ctx, key, waitedFlag, waitedFlag).Val() == "\x01" }
	_, err := a.Fetch(ctx, "shared", 0, func(loading context.Context) (string, error) {
		gorge.AddTags(loading, "late")
		go func() {
			_, err := b.Fetch(ctx, "shared", 0, func(context.Context) (string, error) { return "", errors.New("loaded twice") })
			waited <- err
		}()
		for !marked() && len(waited) == 0 && loading.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		return "v", nil
	}, "tag")
	must(t, errors.Join(err, <-waited))

	for _, failure := range []error{gorge.ErrNotFound, errors.New("down")} {
		_, err = a.Fetch(ctx, failure.Error(), 0, func(context.Context) (string, error) { return "", failure })
		wantError(t, err, failure)
	}
	_, err = a.FetchMany(ctx, []string{"m1", "m2"}, 0, func(context.Context, []string) (map[string]string, error) {
		return map[string]string{"m1": "v"}, nil
	}, "tag")
	must(t, err)
	if result, err := b.FetchResult(ctx, "m1", 0, loadValue); err != nil || result.Source != gorge.SourceL2 {
		t.Errorf("the peer's read: %+v, %v", result, err)
	}
}

func useWrites(t *testing.T, a, b *gorge.Cache[string]) {
	ctx := t.Context()
	for _, remove := range []func() error{
		func() error { return a.Delete(ctx, "k") },
		func() error { return a.InvalidateTags(ctx, "tag") },
		func() error { return a.DeletePrefix(ctx, "k") },
		func() error { return a.Clear(ctx) },
	} {
		if added, err := a.Add(ctx, "k", "v", 0, "tag"); !added || err != nil {
			t.Fatalf("Add: %v, %v", added, err)
		}
		must(t, a.SetMany(ctx, map[string]string{"k": "v", "l": "v"}, 0))
		must(t, a.Set(ctx, "k", "v", gorge.NoExpiration, "tag"))
		_, err := b.Get(ctx, "k")
		must(t, errors.Join(err, remove(), b.Sync(ctx)))
		_, err = b.Get(ctx, "k")
		wantError(t, err, gorge.ErrMiss)
	}
}

func useCoordination(t *testing.T, d *redistest.Deployment, a, b *gorge.Cache[string]) {
	ctx := t.Context()
	_, errUp := a.Increment(ctx, "n", 2, time.Hour)
	_, errDown := a.Decrement(ctx, "n", 1, time.Hour)
	_, errLimit := a.RateLimit(ctx, "r", 1, time.Hour)
	lock, err := a.TryLock(ctx, "lock", time.Hour)
	must(t, errors.Join(errUp, errDown, errLimit, err))

	key := ruleNamespace + ":l#lock"
	master := d.MasterOf(t, key).Admin()
	unwaited := master.Get(ctx, key).Val()
	waited := make(chan error, 1)
	go func() {
		_, err := b.Lock(ctx, "lock", time.Hour)
		waited <- err
	}()
	eventually(t, "the waiter has marked the lock", func() bool { return len(waited) > 0 || master.Get(ctx, key).Val() != unwaited })
	must(t, errors.Join(lock.Extend(ctx, time.Hour), lock.Unlock(ctx), <-waited))
}

func useBackgroundWork(t *testing.T, link *redistest.Link, start func(...gorge.Option) *gorge.Cache[string]) {
	ctx := t.Context()
	cache := start(gorge.WithStaleWhileRevalidate(true), gorge.WithLockTTL(300*time.Millisecond), gorge.WithRateLimitSync(time.Millisecond),
		gorge.WithCircuitBreakerMaxFailures(1), gorge.WithCircuitBreakerTimeout(time.Millisecond))

	synced := link.Count(redistest.Script(":synced"))
	eventually(t, "an entry is refreshed and a rate limit exchanged", func() bool {
		_, errFetch := cache.Fetch(ctx, "hot", 300*time.Millisecond, loadValue, "tag")
		_, errLimit := cache.RateLimit(ctx, "synced", 10, time.Hour)
		must(t, errors.Join(errFetch, errLimit))
		return cache.Stats().Refreshes > 0 && synced.Commands() > 0
	})

	renewals := link.Count(redistest.Script("e#slow"))
	_, err := cache.Fetch(ctx, "slow", 0, func(loading context.Context) (string, error) {
		for renewals.Commands() < 3 && loading.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		return "v", loading.Err()
	}, "tag")
	must(t, err)

	// An outage opens the breaker, whose probe is a PING, and leaves a write to replay.
	probes := link.Count(redistest.Cmd("ping"))
	link.Reject(redistest.Cmd("", "e#replayed"), "LOADING Redis is loading the dataset in memory")
	eventually(t, "the breaker probes", func() bool {
		wantError(t, cache.Delete(ctx, "replayed"), gorge.ErrUnavailable)
		return probes.Commands() > 0
	})
	link.Heal()
	eventually(t, "the write is replayed", func() bool { return cache.Stats().QueuedWrites == 0 })
}

// testDocumentedRule runs the program under the rule, and holds the doctor's idea of a node's needs to it.
func testDocumentedRule(t *testing.T) {
	for _, topology := range redistest.Topologies() {
		d, rule := redistest.Shared(t, topology), documentedRule(t, topology)
		admin(t, d.Servers(), rule...)
		g := tool{urlOf(d, ruleUser+":"+rulePassword+"@"), ruleNamespace}
		r := g.doctor(t, 0)
		r.has(t, "permissions", "ok")
		r.has(t, "eviction", "skipped", "+info")
		must(t, view[int](t, d, g).Set(t.Context(), "k", 1, 0, "t"))
		g.run(t, 0, "get", "k")
		contains(t, g.run(t, 0, "keys").stdout, "k\n")
		contains(t, g.run(t, 0, "keys", "--tag", "t").stdout, "k\n")
		g.run(t, 0, "unlock", "l", "--yes")
		for _, write := range writes {
			g.run(t, 0, write...)
		}
		g.watch(t).interrupt(t, 0)

		// The doctor cannot get as far as asking without these.
		basics := []string{"+eval", "+cluster|shards", "+cluster|slots"}
		needed := slices.DeleteFunc(rule, func(word string) bool { return word[0] != '+' || slices.Contains(basics, word) })
		admin(t, d.Servers(), append([]string{"acl", "setuser", ruleUser, "-@all"}, basics...)...)
		remedy := strings.Fields(g.doctor(t, 1).has(t, "permissions", "fault").Remedy)
		for _, word := range needed {
			if !slices.Contains(remedy, word) {
				t.Errorf("%s: the doctor does not miss %s", topology, word)
			}
		}
		admin(t, d.Servers(), append(documentedRule(t, topology), "+info", "+pubsub")...)
		if r := g.doctor(t, 0); slices.ContainsFunc(r.Findings, func(f finding) bool { return f.Status == "skipped" }) {
			t.Errorf("%s: a check is skipped despite +info +pubsub: %+v", topology, r)
		}
	}
}
