package features

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// eachSweep runs test with each of the writes that scan. Both cover the keys that start with "p:".
func eachSweep(r *rig, test func(r *rig, sweep func(*gorge.Cache[string]) error)) {
	r.run("DeletePrefix", func(r *rig) {
		test(r, func(c *gorge.Cache[string]) error { return c.DeletePrefix(r.ctx, "p:") })
	})
	r.run("Clear", func(r *rig) {
		test(r, func(c *gorge.Cache[string]) error { return c.Clear(r.ctx) })
	})
}

// cached counts those of keys that c finds in either tier, and stores nothing.
func (r *rig) cached(c *gorge.Cache[string], keys []string) int {
	r.Helper()
	got, err := c.FetchMany(r.ctx, keys, time.Hour, func(ctx context.Context, _ []string) (map[string]string, error) {
		gorge.SetTTL(ctx, 0)
		return nil, nil
	})
	r.ok(err)
	return len(got)
}

func TestPrefixIsLiteralText(t *testing.T) {
	each(t, func(r *rig) {
		prefixes := []string{"a*", "a?", "a[bc]", "a[", "a]", `a\`, `a\b`, "a[^x]", "{a}", "a\x00\xff", "a%", "a#"}
		keys := []string{"a", "ab", "ab1", "ac1", "A*1", "xa*1"}
		for _, prefix := range prefixes {
			keys = append(keys, prefix, prefix+"1")
		}
		a, b, l2 := r.node(), r.node(), r.node(gorge.WithL1Disabled(true))
		for _, prefix := range prefixes {
			r.fetchAll(a, keys, &source{})
			r.fetchAll(b, keys, &source{})
			r.ok(a.DeletePrefix(r.ctx, prefix))
			r.sync(b)
			for _, key := range keys {
				for _, c := range []*gorge.Cache[string]{l2, a, b} {
					if strings.HasPrefix(key, prefix) {
						r.lacks(c, key)
					} else {
						r.has(c, key, valueOf(key))
					}
				}
			}
		}
		r.is(a.DeletePrefix(r.ctx, ""), gorge.ErrEmptyKey)
	})
}

func TestSweepKeepsToItsNamespace(t *testing.T) {
	each(t, func(r *rig) {
		eachSweep(r, func(r *rig, sweep func(*gorge.Cache[string]) error) {
			// Read as patterns or as prefixes, or left unescaped, these would cover one another.
			suffixes := []string{"*", "?", "[x]", "", "x", ":e", ":e#p:", ":e%23p:", "{x}"}
			var peers []*gorge.Cache[string]
			for _, suffix := range suffixes {
				peer := r.node(gorge.WithNamespace(r.ns + suffix))
				fetchFrom(r, peer, gorge.SourceLoader, "p:1", "of "+suffix, "tag")
				peers = append(peers, peer)
			}
			for swept, suffix := range suffixes[:5] {
				r.ok(sweep(r.node(gorge.WithNamespace(r.ns + suffix))))
				r.sync(peers[swept])
				r.lacks(peers[swept], "p:1")
				for i := swept + 1; i < len(peers); i++ {
					r.sync(peers[i])
					fetchFrom(r, peers[i], gorge.SourceL1, "p:1", "")
					// A view with a short L1 life reads Redis.
					l2, err := gorge.For[string](peers[i].Node, gorge.WithL1TTL(1))
					r.ok(err)
					equal(r, "the value", fetchFrom(r, l2, gorge.SourceL2, "p:1", ""), "of "+suffixes[i])
					r.has(peers[i], "p:1", "of "+suffixes[i])
				}
			}
		})
	})
}

func TestSweepSparesForeignKeysLocksAndCounters(t *testing.T) {
	each(t, func(r *rig) {
		eachSweep(r, func(r *rig, sweep func(*gorge.Cache[string]) error) {
			a, link := r.linked()
			foreign := []string{r.ns, r.ns + ":p:1", r.ns + ":e", r.ns + ":e:p:1", r.ns + ":x#p:1", "x" + r.entryKey("p:1")}
			for _, key := range foreign {
				r.ok(r.redis.Set(r.ctx, key, "foreign", time.Hour).Err())
			}
			lock, err := a.TryLock(r.ctx, "p:1", time.Hour)
			r.ok(err)
			r.increments(a, "p:1", 7, 7)
			equal(r, "requests", r.request(a, "p:1", 5).Count, 1)
			r.ok(a.Set(r.ctx, "p:1", "value", gorge.NoExpiration))

			blunt := link.Count(func(c redistest.Command) bool { return c[0] == "keys" || strings.HasPrefix(c[0], "flush") })
			r.ok(sweep(a))
			equal(r, "KEYS and FLUSH commands", blunt.Commands(), 0)
			r.lacks(a, "p:1")
			for _, key := range foreign {
				equal(r, key+" exists", r.exists(key), true)
			}
			r.increments(a, "p:1", 1, 8)
			equal(r, "requests", r.request(a, "p:1", 5).Count, 2)
			r.ok(lock.Unlock(r.ctx))
		})
	})
}

func TestClearRemovesAbsentEntriesAndLastingTags(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node()
		r.ok(a.Set(r.ctx, "lasting", "value", gorge.NoExpiration, "tag"))
		r.cacheAbsent(a, "absent")
		equal(r, "the tag's key exists", r.exists(r.tagKey("tag")), true)
		r.ok(a.Clear(r.ctx))
		r.lacks(a, "lasting", "absent")
		equal(r, "the tag's key exists", r.exists(r.tagKey("tag")), false)
	})
}

func (r *rig) cacheAbsent(c *gorge.Cache[string], key string) {
	r.Helper()
	_, err := c.Fetch(r.ctx, key, time.Hour, func(context.Context) (string, error) { return "", gorge.ErrNotFound })
	r.is(err, gorge.ErrNotFound)
}

func TestSweepSupersedesALoadInFlight(t *testing.T) {
	sharded(t, func(r *rig) {
		eachSweep(r, func(r *rig, sweep func(*gorge.Cache[string]) error) {
			a, b := r.node(), r.node()
			finishA, finishB := r.holdLoad(a, "p:a", "old"), r.holdLoad(b, "p:b", "old")
			finishLate := r.holdLoad(a, "p:late", "old")
			r.ok(sweep(b))
			r.sync(a)
			equal(r, "a caller after the write", fetchFrom(r, a, gorge.SourceLoader, "p:late", "new"), "new")
			finishA()
			finishB()
			finishLate()
			for _, c := range []*gorge.Cache[string]{a, b} {
				r.lacks(c, "p:a", "p:b")
				r.has(c, "p:late", "new")
			}
		})
	})
}

func TestSweepSupersedesWhatItsNodeReadDuringTheScan(t *testing.T) {
	sharded(t, func(r *rig) {
		eachSweep(r, func(r *rig, sweep func(*gorge.Cache[string]) error) {
			a, link := r.linked()
			r.ok(a.Set(r.ctx, "p:1", "old", time.Hour))
			unlink := link.HoldRequest(redistest.Cmd("unlink", r.entryKey("p:1")))
			wait := background(func() (bool, error) { return true, sweep(a) })
			unlink.Wait(r)
			r.has(a, "p:1", "old")
			unlink.Release(r)
			_, err := wait()
			r.ok(err)
			r.lacks(a, "p:1")
		})
	})
}

func TestScanBrokenHalfWayIsUnconfirmedAndReplayed(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		// Some master has more than a page of keys.
		b, keys := r.node(), numbered("p:", 1_200*len(r.d.Masters(r)))
		r.fetchAll(b, keys, &source{})
		broken := link.DropReply(func(c redistest.Command) bool { return c[0] == "scan" && c[1] != "0" })
		// The scans of the replay fail too, until the link heals.
		firstPages := len(r.d.Masters(r))
		link.Reject(func(c redistest.Command) bool {
			if c[0] != "scan" || c[1] != "0" {
				return false
			}
			firstPages--
			return firstPages < 0
		}, "ERR no more scans")

		r.is(a.DeletePrefix(r.ctx, "p:"), gorge.ErrUnavailable)
		broken.Wait(r)
		equal(r, "keys that the writer still finds", r.cached(a, keys), 0)
		link.Heal()
		r.awaitReplay(a)
		r.sync(b)
		equal(r, "keys that the peer still finds", r.cached(b, keys), 0)
	})
}

func TestScanOfAServerThatTakesNoWritesIsUnconfirmed(t *testing.T) {
	t.Parallel()
	r := newRig(t, redistest.Shared(t, redistest.Sentinel))
	a, link := r.linked()
	// A master that was demoted finds none of its successor's keys, and so has nothing to unlink.
	link.Reject(redistest.Cmd("del"), "READONLY You can't write against a read only replica.")
	r.is(a.Clear(r.ctx), gorge.ErrUnavailable)
	link.Heal()
	r.awaitReplay(a)
}

func TestKeyThatMovesBehindTheScanIsNotMissed(t *testing.T) {
	t.Parallel()
	cluster := newRig(t, redistest.Start(t, redistest.Cluster, redistest.Config{}))
	cluster.run("the slot changes masters during the scan", func(r *rig) {
		s := startStaggeredScan(r)
		migration := r.d.Migrate(r, r.entryKey(s.keyBehind(s.scanOne())))
		migration.Finish(r)
		s.finishUnconfirmed()
		s.checkReplay()
	})
	cluster.run("the slot is migrating throughout", func(r *rig) {
		var migrations []*redistest.Migration
		s := startStaggeredScan(r, func(s *staggeredScan) {
			for _, master := range r.d.Masters(r) {
				migrations = append(migrations, r.d.Migrate(r, r.entryKey(s.keyBehind(master))))
			}
		})
		scanned := s.scanOne()
		for _, m := range migrations {
			if m.To == scanned {
				equal(r, "a key moved", m.MoveKeys(r, 100) > 0, true)
			}
		}
		s.finishUnconfirmed()
		for _, m := range migrations {
			m.Finish(r)
		}
		s.checkReplay()
	})
}

// A staggeredScan is a DeletePrefix on a private Cluster, each of whose masters scans only when told to.
type staggeredScan struct {
	*rig
	writer *gorge.Cache[string]
	keys   []string
	held   []*redistest.Trap
	wait   func() (bool, error)
}

func startStaggeredScan(r *rig, before ...func(*staggeredScan)) *staggeredScan {
	a, link := r.linked()
	s := &staggeredScan{rig: r, writer: a, keys: numbered("p:", 60)}
	// Another node stores them. Else the writer's markers would be in their slots, and would show a migration too.
	r.ok(r.node().SetMany(r.ctx, valuesOf(s.keys), time.Hour))
	r.sync(a)
	cached, err := a.GetMany(r.ctx, s.keys)
	r.ok(err)
	equal(r, "keys in the writer's memory", len(cached), len(s.keys))
	for _, master := range r.d.Masters(r) {
		r.ok(master.Admin().ConfigResetStat(r.ctx).Err())
		s.held = append(s.held, link.HoldRequest(redistest.Cmd("scan")))
	}
	for _, step := range before {
		step(s)
	}
	s.wait = background(func() (bool, error) { return true, a.DeletePrefix(r.ctx, "p:") })
	for _, trap := range s.held {
		trap.Wait(r)
	}
	return s
}

// scanOne lets one master scan and unlink, and returns it.
func (s *staggeredScan) scanOne() (scanned *redistest.Server) {
	s.held[0].Release(s)
	s.eventually("a master has unlinked its keys", func() bool {
		for _, master := range s.d.Masters(s) {
			if strings.Contains(master.Admin().Info(s.ctx, "commandstats").Val(), "cmdstat_unlink") {
				scanned = master
			}
		}
		return scanned != nil
	})
	return scanned
}

// keyBehind returns a key that a migration would move to master.
func (s *staggeredScan) keyBehind(master *redistest.Server) string {
	masters := s.d.Masters(s)
	from := masters[(slices.Index(masters, master)+len(masters)-1)%len(masters)]
	i := slices.IndexFunc(s.keys, func(key string) bool { return s.d.MasterOf(s, s.entryKey(key)) == from })
	equal(s.rig, "every master has a key", i >= 0, true)
	return s.keys[i]
}

func (s *staggeredScan) finishUnconfirmed() {
	for _, trap := range s.held[1:] {
		trap.Release(s)
	}
	_, err := s.wait()
	s.is(err, gorge.ErrUnavailable)
	s.lacks(s.writer, s.keys...)
}

func (s *staggeredScan) checkReplay() {
	s.awaitReplay(s.writer)
	for _, key := range s.keys {
		equal(s.rig, key+" exists", s.exists(s.entryKey(key)), false)
	}
}
