package cli

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

type entry struct {
	State                     string
	Valid, Compressed, Absent bool
	TTL                       *int64 `json:"ttl_ms"`
	Age                       *int64 `json:"age_ms"`
	Tags                      []string
	InvalidatedTags           []string `json:"invalidated_tags"`
	Size                      int
	StoredSize                int `json:"stored_size"`
	Value                     json.RawMessage
	Bytes                     []byte `json:"value_base64"`
	Counter                   *struct{ Count int64 }
	Lock                      *struct{ Holder string }
}

func (g tool) get(t *testing.T, status int, key string) entry {
	t.Helper()
	return decode[entry](t, g.run(t, status, "--json", "get", "--", key).stdout)
}

func testAge(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	g := toolFor(d)
	before := time.Now()
	must(t, view[int](t, d, g).Set(t.Context(), "k", 1, time.Hour))
	const pause, slack = 50 * time.Millisecond, 2 * time.Millisecond // Redis counts whole milliseconds
	time.Sleep(pause)
	age := time.Duration(*g.get(t, 0, "k").Age) * time.Millisecond
	if most := time.Since(before); age < pause-slack || age > most+slack {
		t.Errorf("got an age of %v, want %v to %v", age, pause, most)
	}
}

func testGet(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, g := t.Context(), toolFor(d)
		cache := view[map[string]string](t, d, g, gorge.WithCompression(1000), gorge.WithStaleIfError(time.Hour))
		value, encoded := map[string]string{"plan": "pro"}, `{"plan":"pro"}`

		must(t, cache.Set(ctx, "user", value, time.Hour, "a", "b"))
		e := g.get(t, 0, "user")
		if !e.Valid || string(e.Value) != encoded || e.Size != len(encoded) || !slices.Equal(e.Tags, []string{"a", "b"}) ||
			*e.TTL > time.Hour.Milliseconds() || *e.TTL < (50*time.Minute).Milliseconds() {
			t.Errorf("a live entry: %+v", e)
		}
		must(t, cache.InvalidateTags(ctx, "b"))
		if e := g.get(t, 0, "user"); e.Valid || !slices.Equal(e.InvalidatedTags, []string{"b"}) {
			t.Errorf("an entry that has lost a tag: %+v", e)
		}
		contains(t, g.run(t, 0, "get", "user").stdout, "state      invalidated\nage        ", "a, b (invalidated)", "14 bytes", encoded)

		long := strings.Repeat("x", 2000)
		must(t, cache.Set(ctx, "big", map[string]string{"x": long}, gorge.NoExpiration))
		if e := g.get(t, 0, "big"); !e.Compressed || e.TTL != nil || e.Age != nil || e.StoredSize >= e.Size || !strings.Contains(string(e.Value), long) {
			t.Errorf("a compressed entry without an expiry: %+v", e)
		}

		contains(t, g.run(t, 0, "get", "big").stdout, "age        unknown")

		must(t, cache.Set(ctx, "brief", value, time.Millisecond))
		eventually(t, "the entry shows as expired", func() bool {
			e := g.get(t, 0, "brief")
			return e.State == "expired" && !e.Valid
		})

		_, err := cache.Fetch(ctx, "gone", 0, func(context.Context) (map[string]string, error) { return nil, gorge.ErrNotFound })
		wantError(t, err, gorge.ErrNotFound)
		if e := g.get(t, 0, "gone"); !e.Absent || !e.Valid || e.Value != nil {
			t.Errorf("an absent entry: %+v", e)
		}

		if e := g.get(t, 3, "never"); e.Valid || e.State != "missing" {
			t.Errorf("no entry: %+v", e)
		}
		client := d.Client(t)
		if n, err := client.Exists(ctx, g.namespace+":e#never").Result(); n != 0 || err != nil {
			t.Errorf("get left a key behind: %d, %v", n, err)
		}
		must(t, client.Set(ctx, g.namespace+":e#junk", "junk", 0).Err())
		contains(t, g.run(t, 1, "get", "junk").stderr, "damaged")
	})
}

type rawCodec struct{}

func (rawCodec) Marshal(value any) ([]byte, error) {
	if text, ok := value.(*string); ok {
		return []byte(*text), nil
	}
	return []byte(value.(string)), nil
}

func (rawCodec) Unmarshal(data []byte, into any) error {
	*into.(*string) = string(data)
	return nil
}

// Every run of the program is checked for raw control characters. This gives it some to print.
func testEscaping(t *testing.T) {
	const controls = "-\x1b[2J\r\n\a\x7f\u009b\u202e"
	d := redistest.Shared(t, redistest.Single)
	ctx, g := t.Context(), toolFor(d)
	g.namespace += "{*#" + controls + "\xff"
	cache := view[string](t, d, g)
	raw, err := gorge.For[string](cache.Node, gorge.WithCodec(rawCodec{}))
	must(t, err)
	watch := g.watch(t)

	must(t, cache.Set(ctx, controls, controls, 0, controls))
	contains(t, g.run(t, 0, "get", "--", controls).stdout, `"-\x1b[2J\r\n\a\x7f\u009b\u202e"`, `"-\u001b[2J\r\n\u0007\u007f\u009b\u202e"`)
	if e := g.get(t, 0, controls); decode[string](t, string(e.Value)) != controls || e.Tags[0] != controls {
		t.Errorf("escaping changed the meaning of the JSON: %+v", e)
	}

	must(t, raw.Set(ctx, "\xff", "\x00\xfe"+controls, 0))
	contains(t, g.run(t, 0, "get", "\xff").stdout, `"\xff"`, `(not JSON) "\x00\xfe-\x1b`)
	contains(t, g.run(t, 0, "get", "\xff", "--json").stdout, `"key":{"base64":"/w=="}`)
	if e := g.get(t, 0, "\xff"); string(e.Bytes) != "\x00\xfe"+controls {
		t.Errorf("the bytes came back as %q", e.Bytes)
	}

	g.run(t, 2, "clear")
	g.run(t, 0, "delete-prefix", "--yes", "--", controls)
	g.run(t, 3, "get", "--", controls)
	contains(t, g.run(t, 0, "doctor").stdout, "1 node listening")
	watch.stdout.await(t, `prefix  "-\x1b[2J\r\n`)
	watch.interrupt(t, 0)
}
