package redistest_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
)

var largeValue = strings.Repeat("x", 16<<10)

func TestLimitMemoryTellsOfEveryEviction(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	server := redistest.Start(t, redistest.Single, redistest.Config{}).Masters(t)[0]
	var keys, evicted []string
	store := func() {
		for range 100 {
			key := fmt.Sprint("k", len(keys))
			check(t, server.Admin().Set(ctx, key, largeValue, 0).Err())
			keys = append(keys, key)
		}
	}

	store()
	lift := server.LimitMemory(t, "allkeys-random", func(key string) { evicted = append(evicted, key) })
	store()
	lift()
	store()

	missing := slices.DeleteFunc(keys, func(key string) bool { return server.Admin().Exists(ctx, key).Val() == 1 })
	slices.Sort(missing)
	slices.Sort(evicted)
	if len(missing) == 0 || !slices.Equal(evicted, missing) {
		t.Errorf("heard of the eviction of %v, and %v are missing", evicted, missing)
	}
}

func TestLimitMemoryRefusesWritesUnderNoEviction(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, redistest.Single, redistest.Config{}).Masters(t)[0]
	lift := server.LimitMemory(t, "noeviction", func(key string) { t.Errorf("%s was evicted", key) })
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		err = server.Admin().Set(t.Context(), fmt.Sprint("k", i), largeValue, 0).Err()
	}
	if !redis.IsOOMError(err) {
		t.Errorf("the error is %v, want OOM", err)
	}
	lift()
	check(t, server.Admin().Set(t.Context(), "k", largeValue, 0).Err())
}

func TestAnErasedMasterAndItsReplicaComeBackEmpty(t *testing.T) {
	t.Parallel()
	d := redistest.Start(t, redistest.Single, redistest.Config{Replicas: 1, AOF: true})
	master := d.Masters(t)[0]
	check(t, master.Admin().Set(t.Context(), "k", "v", 0).Err())
	master.Replicas(t)[0].AwaitMaster(t)
	master.Snapshot(t)

	master.Erase(t)
	master.Restart(t)
	d.Settle(t)
	for _, server := range d.Servers() {
		size, err := server.Admin().DBSize(t.Context()).Result()
		check(t, err)
		if size > 0 {
			t.Errorf("%s has %d keys", server.Addr(), size)
		}
	}
}
