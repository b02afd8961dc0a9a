package features

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// damages are ways to spoil a Redis key, whose value is whole.
func (r *rig) damages() map[string]func(key, whole string) error {
	rewrite := func(change func(whole string) string) func(key, whole string) error {
		return func(key, whole string) error { return r.redis.Set(r.ctx, key, change(whole), 0).Err() }
	}
	retype := func(args ...any) func(key, whole string) error {
		return func(key, _ string) error {
			r.ok(r.redis.Del(r.ctx, key).Err())
			return r.redis.Do(r.ctx, append([]any{args[0], key}, args[1:]...)...).Err()
		}
	}
	return map[string]func(key, whole string) error{
		"emptied":          rewrite(func(string) string { return "" }),
		"other text":       rewrite(func(string) string { return "some other program's text, longer than the header of an entry" }),
		"cut short":        rewrite(func(whole string) string { return whole[:len(whole)-1] }),
		"cut in half":      rewrite(func(whole string) string { return whole[:len(whole)/2] }),
		"appended to":      rewrite(func(whole string) string { return whole + "x" }),
		"first byte off":   rewrite(func(whole string) string { return flip(whole, 0) }),
		"a late byte off":  rewrite(func(whole string) string { return flip(whole, len(whole)-2) }),
		"turned into list": retype("rpush", "element"),
		"turned into hash": retype("hset", "field", "value"),
	}
}

func flip(text string, at int) string {
	bytes := []byte(text)
	bytes[at] ^= 2
	return string(bytes)
}

// testDamage spoils the Redis key that target names, in every way and before every kind of store.
func testDamage(r *rig, target func(name string) string) {
	a := r.node(gorge.WithL1Disabled(true))
	stores := map[string]func(name string){
		"Fetch":     func(name string) { fetchFrom(r, a, gorge.SourceLoader, name, valueOf(name), name) },
		"FetchMany": func(name string) { r.fetchAll(a, []string{name, "beside"}, &source{}, name) },
		"Set":       func(name string) { r.ok(a.Set(r.ctx, name, valueOf(name), time.Hour, name)) },
		"Add":       func(name string) { r.adds(a, name, valueOf(name), true, name) },
	}
	for how, damage := range r.damages() {
		for op, store := range stores {
			name := how + " before " + op
			r.ok(a.Set(r.ctx, name, "old", time.Hour, name))
			whole, err := r.redis.Get(r.ctx, target(name)).Result()
			r.ok(err)
			r.ok(damage(target(name), whole))
			r.lacks(a, name)
			store(name)
			r.has(a, name, valueOf(name))
			r.ok(a.InvalidateTags(r.ctx, name))
			r.lacks(a, name)
		}
	}
	equal(r, "Redis errors", a.Stats().RedisErrors, 0)
}

func TestDamagedEntryIsAMissThatIsOverwritten(t *testing.T) {
	each(t, func(r *rig) { testDamage(r, r.entryKey) })
}

func TestDamagedTagKeyIsAMissThatIsOverwritten(t *testing.T) {
	each(t, func(r *rig) { testDamage(r, r.tagKey) })
}

func TestKeysOfTheWrongTypeCanBeDeleted(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node()
		for key, write := range map[string]func() error{
			r.entryKey("k"):   func() error { return a.Delete(r.ctx, "k") },
			r.entryKey("p:1"): func() error { return a.DeletePrefix(r.ctx, "p:") },
			r.tagKey("tag"):   func() error { return a.InvalidateTags(r.ctx, "tag") },
		} {
			r.ok(r.redis.ZAdd(r.ctx, key, redis.Z{Member: "member"}).Err())
			r.ok(write())
			equal(r, key+" exists", r.exists(key), false)
		}
	})
}

func TestRepairSparesAValueStoredMeanwhile(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		r.ok(r.redis.Set(r.ctx, r.entryKey("k"), "damaged", 0).Err())
		repair := link.HoldRequest(redistest.Script(r.entryKey("k")))
		wait := background(func() (bool, error) { return a.Add(r.ctx, "k", "second", time.Hour) })
		repair.Wait(r)
		r.adds(r.node(), "k", "first", true)
		repair.Release(r)
		added, err := wait()
		r.ok(err)
		equal(r, "the slower Add wins too", added, false)
		r.has(a, "k", "first")
	})
}
