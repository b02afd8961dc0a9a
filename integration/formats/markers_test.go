package formats_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// markerV1 is what the second release stores, under a name that ends in a dot and a number. Only its own node reads it.
const markerV1 = "1048580 1 1048579"

// A home is the keys that a master holds for one node.
type home struct {
	fixture
	marker, clock string
}

// homeOf finds them on the master of "k". Their names must stay inside the released ACL rule, and outside what Clear removes.
func homeOf(t *testing.T, f fixture) home {
	must(t, f.Clear(t.Context()))
	keys, err := f.d.MasterOf(t, f.ns+":e#k").Admin().Keys(t.Context(), f.ns+":*").Result()
	must(t, err)
	slices.Sort(keys)
	names := regexp.MustCompile(`^` + f.ns + `:k#(\{[^{}]+\}) ` + f.ns + `:m#(\{[^{}]+\})[0-9a-f]+$`).FindStringSubmatch(strings.Join(keys, " "))
	if names == nil || names[1] != names[2] {
		t.Fatalf("the keys are %q", keys)
	}
	return home{f, keys[1], keys[0]}
}

// want expects a key's value to match pattern, in which T stands for a time.
func (h home) want(t *testing.T, key, pattern string) {
	t.Helper()
	got, err := h.raw.Get(t.Context(), key).Result()
	must(t, err)
	if !regexp.MustCompile("^" + strings.ReplaceAll(pattern, "T", `\d{16}`) + "$").MatchString(got) {
		t.Errorf("%s holds %q, want %q", key, got, pattern)
	}
}

func TestMarkersKeepTheirForm(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		h := homeOf(t, f)
		h.want(t, h.marker, `T \d{16} \d+ \d+ (0|T) 0 0 0`)
		h.want(t, h.clock, `[0-9a-f]{16}/T/(T T )*/T T `)
	})
}

func TestMarkersNoteALossInTheirForm(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		ctx := t.Context()
		h := homeOf(t, f)
		// Redis goes back to an earlier generation. The next write finds that, and notes what it has found.
		must(t, f.raw.Set(ctx, h.clock, "0123456789abcdef/1700000000000009//1700000000000005 ", time.Minute).Err())
		must(t, f.raw.Set(ctx, h.marker, "1700000000000005 0000000000000002 30 1000000000 0 0 0 0", time.Minute).Err())
		must(t, f.Delete(ctx, "k"))
		h.want(t, h.marker, `T \d{16} \d+ \d+ (0|T) 1700000000000005 0000000000000002 30`)
		h.want(t, h.clock, `0123456789abcdef/T/(T T )*1700000000000009 T /T 1700000000000005 `)
	})
}

func TestReleasedMarkersAreLeftAlone(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		h := homeOf(t, f)
		released := h.marker + ".1"
		must(t, f.raw.Set(t.Context(), released, markerV1, time.Minute).Err())
		must(t, f.Clear(t.Context()))
		must(t, f.Close())
		h.want(t, released, markerV1)
	})
}
