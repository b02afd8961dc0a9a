// Package formats_test pins what nodes store and publish in a real Redis.
// Nodes of different releases meet there, so these bytes must never change.
package formats_test

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func TestMain(m *testing.M) { redistest.Main(m) }

const (
	zero    = "\x00\x00\x00\x00\x00\x00"
	noLease = "\x00\x00\x00\x00\x00\x00\x00\x00" + zero + "\x00"
	// The body of the string "hello", with the tag "team", for a minute and for ever.
	minuteBody  = "\x00\xbe\x08\x59\x39\xba\x38\xeb\x55\xe0\xd4\x03\x01\x04teamTAGTOKEN\x07\"hello\""
	foreverBody = "\x00\xbe\x08\x59\x39\xba\x38\xeb\x55\x00\x01\x04teamTAGTOKEN\x07\"hello\""
)

func entryV1(lineage, ticket, expires, body string) string {
	checksum := binary.BigEndian.AppendUint32(nil, crc32.Checksum([]byte(body), crc32.MakeTable(crc32.Castagnoli)))
	return "\x01" + lineage + ticket + expires + string(checksum) + ticket + noLease + body
}

type fixture struct {
	*gorge.Cache[string]
	d           *redistest.Deployment
	raw         redis.UniversalClient
	ns, channel string
	sharded     bool
}

func each(t *testing.T, test func(*testing.T, fixture)) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		f := fixture{d: d, raw: d.Client(t), ns: redistest.Namespace(), sharded: d.Topology() == redistest.Cluster}
		f.channel = f.ns + ":c#{" + f.ns + "/0}"
		var err error
		f.Cache, err = gorge.New[string](d.Client(t), gorge.WithNamespace(f.ns), gorge.WithRedisTimeout(10*time.Second))
		must(t, err)
		t.Cleanup(func() { must(t, f.Close()) })
		must(t, f.raw.Set(t.Context(), f.ns+":t#team", "TAGTOKEN", 0).Err())
		test(t, f)
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestNodesStoreVersion1(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		ctx := t.Context()
		must(t, f.Set(ctx, "set", "hello", time.Minute, "team"))
		_, err := f.Add(ctx, "added", "hello", gorge.NoExpiration, "team")
		must(t, err)
		_, err = f.Fetch(ctx, "loaded", time.Minute, func(context.Context) (string, error) { return "hello", nil }, "team")
		must(t, err)

		for key, want := range map[string]struct{ ticket, body string }{
			"set": {zero[1:] + "\x01", minuteBody}, "added": {zero[1:] + "\x01", foreverBody}, "loaded": {zero, minuteBody},
		} {
			got, err := f.raw.Get(ctx, f.ns+":e#"+key).Result()
			must(t, err)
			lineage, expires := got[1:9], got[15:21]
			if golden := entryV1(lineage, want.ticket, expires, want.body); got != golden {
				t.Errorf("%s is stored as\n%q, want\n%q", key, got, golden)
			}
			deadline := time.UnixMilli(int64(binary.BigEndian.Uint64([]byte("\x00\x00" + expires))))
			left := time.Until(deadline)
			if want.body == foreverBody && expires != zero || want.body == minuteBody && (left <= 0 || left > time.Minute) {
				t.Errorf("%s expires at %v", key, deadline)
			}
		}
	})
}

func TestNodesReadVersion1AndHeedItsMessages(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		ctx, key, publish := t.Context(), f.ns+":e#user:1", f.raw.Publish
		if f.sharded {
			publish = f.raw.SPublish
		}
		for _, message := range []string{
			"\x01\x01ORIGIN12\x01\x06user:1", "\x01\x02ORIGIN12\x01\x04team", "\x01\x03ORIGIN12\x01\x05user:", "\x01\x04ORIGIN12\x01\x00",
		} {
			must(t, f.raw.Set(ctx, key, entryV1("LINEAGE1", zero, zero, foreverBody), 0).Err())
			for range 2 { // from Redis, and then from L1 alone
				if got, err := f.Get(ctx, "user:1"); got != "hello" {
					t.Fatalf("got %q, %v", got, err)
				}
				must(t, f.raw.Del(ctx, key).Err())
			}
			before := f.Stats().InvalidationsReceived
			must(t, publish(ctx, f.channel, message).Err())
			must(t, f.Sync(ctx))
			if got, err := f.Get(ctx, "user:1"); !errors.Is(err, gorge.ErrMiss) || f.Stats().InvalidationsReceived != before+1 {
				t.Errorf("after %q: got %q, %v, with %+v", message, got, err, f.Stats())
			}
		}
	})
}

func TestNodesPublishVersion1(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		subscribe := f.raw.Subscribe
		if f.sharded {
			subscribe = f.raw.SSubscribe
		}
		sub := subscribe(ctx, f.channel)
		defer func() { must(t, sub.Close()) }()
		_, err := sub.Receive(ctx)
		must(t, err)

		must(t, errors.Join(f.Set(ctx, "a", "v", 0), f.Delete(ctx, "a", "b"), f.DeletePrefix(ctx, "a"), f.Clear(ctx), f.InvalidateTags(ctx, "team")))
		for _, want := range [][2]string{
			{"\x01\x01", "\x01\x01a"}, {"\x01\x01", "\x02\x01a\x01b"}, {"\x01\x03", "\x01\x01a"}, {"\x01\x04", "\x01\x00"}, {"\x01\x02", "\x01\x04team"},
		} {
			got, err := sub.ReceiveMessage(ctx)
			must(t, err)
			if origin := got.Payload[2:10]; got.Payload != want[0]+origin+want[1] {
				t.Errorf("got %q, want %q", got.Payload, want)
			}
		}
	})
}

func TestCountersAndLocksKeepTheirForm(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		ctx := t.Context()
		must(t, f.raw.Set(ctx, f.ns+":n#views", "41", 0).Err())
		must(t, f.raw.Set(ctx, f.ns+":r#60000:ip", "7", time.Minute).Err())
		must(t, f.raw.Set(ctx, f.ns+":l#job", "HOLDER12", time.Minute).Err())
		if n, err := f.Increment(ctx, "views", 1, 0); n != 42 {
			t.Errorf("the counter is at %d, %v", n, err)
		}
		if status, err := f.RateLimit(ctx, "ip", 10, time.Minute); status.Count != 8 {
			t.Errorf("the rate limit is at %+v, %v", status, err)
		}
		if _, err := f.TryLock(ctx, "job", 0); !errors.Is(err, gorge.ErrLocked) {
			t.Errorf("TryLock: %v", err)
		}
	})
}
