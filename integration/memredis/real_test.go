// Package memredis_test holds the parts of the in-memory server that are not miniredis's to what a real Redis does.
package memredis_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/internal/memredis"
)

func TestMain(m *testing.M) { redistest.Main(m) }

// onBoth expects that both servers give what try is to see. Its keys start with ns.
func onBoth(t *testing.T, want string, try func(t *testing.T, client redis.UniversalClient, ns string) string) {
	inMemory := redis.NewClient(memredis.NewServer(t).Link(nil).Options())
	t.Cleanup(func() { must(t, inMemory.Close()) })
	for name, client := range map[string]redis.UniversalClient{"real": redistest.Shared(t, redistest.Single).Client(t), "memory": inMemory} {
		t.Run(name, func(t *testing.T) {
			if got := try(t, client, redistest.Namespace()); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPatterns(t *testing.T) {
	keys := []string{"e#1", "t#1", "l#1", "e#", `\E`, "*", "?x", "[e]", "\xff\x00", "é"}
	for pattern, want := range map[string][]string{
		"[et]#*":  {"e#", "e#1", "t#1"},
		"?#?":     {"e#1", "l#1", "t#1"},
		"*1":      {"e#1", "l#1", "t#1"},
		`\\E*`:    {`\E`},
		`\**`:     {"*"},
		`\?*`:     {"?x"},
		`\[e\]*`:  {"[e]"},
		"\xff*":   {"\xff\x00"},
		"\xc3*":   {"é"},
		"nothing": nil,
	} {
		onBoth(t, fmt.Sprintf("%q", want), func(t *testing.T, client redis.UniversalClient, ns string) string {
			for _, key := range keys {
				must(t, client.Set(t.Context(), ns+key, "v", time.Minute).Err())
			}
			var found []string
			scan := client.Scan(t.Context(), 0, ns+pattern, 3).Iterator()
			for key := range scan.Vals(t.Context()) {
				found = append(found, key[len(ns):])
			}
			must(t, scan.Err())
			slices.Sort(found)
			return fmt.Sprintf("%q", slices.Compact(found))
		})
	}
}

func TestTTLsSurviveWhatKeepsThem(t *testing.T) {
	const minutesLeft = `local ttl = redis.call('PTTL', KEYS[1]); return ttl < 0 and ttl or math.ceil(ttl / 60000)`
	onBoth(t, "[-2 2 2 2 2 3 3 -1 -1 1 -1 -2]", func(t *testing.T, client redis.UniversalClient, key string) string {
		var seen []any
		for _, command := range [][]any{
			{"pexpire", key, 60_000},
			{"set", key, "v", "nx", "get", "px", 120_000},
			{"set", key, "v", "nx", "get", "px", 600_000},
			{"getex", key},
			{"pexpire", key, 60_000, "gt"},
			{"pexpire", key, 180_000, "gt"},
			{"eval", `redis.call('SETRANGE', KEYS[1], 1, 'x'); return redis.call('SET', KEYS[1], 'w', 'KEEPTTL')`, 1, key},
			{"persist", key},
			{"pexpire", key, 60_000, "gt"},
			{"pexpire", key, 60_000},
			{"set", key, "v"},
			{"unlink", key},
		} {
			if err := client.Do(t.Context(), command...).Err(); !errors.Is(err, redis.Nil) {
				must(t, err)
			}
			seen = append(seen, client.Eval(t.Context(), minutesLeft, []string{key}).Val())
		}
		return fmt.Sprint(seen)
	})
}

func TestAScriptPublishesInOrderToThoseWhoListen(t *testing.T) {
	const publish = `return {redis.call('PUBLISH', ARGV[1], 'a'), redis.call('PUBLISH', ARGV[1] .. 'x', 'b'), redis.call('PUBLISH', ARGV[1], 'c')}`
	onBoth(t, "subscribed to 1, [1 0 1] listeners, heard [a c]", func(t *testing.T, client redis.UniversalClient, channel string) string {
		sub := client.Subscribe(t.Context(), channel)
		defer func() { must(t, sub.Close()) }()
		greeting, err := sub.Receive(t.Context())
		must(t, err)
		listeners := client.Eval(t.Context(), publish, nil, channel).Val()
		var heard []string
		for range 2 {
			message, err := sub.ReceiveMessage(t.Context())
			must(t, err)
			heard = append(heard, message.Payload)
		}
		return fmt.Sprintf("subscribed to %d, %v listeners, heard %v", greeting.(*redis.Subscription).Count, listeners, heard)
	})
}
