package values_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/internal/values"
)

type (
	account struct {
		Name   string
		Banned bool `json:"-"`
		notes  []string
	}
	Base  struct{ ID int }
	Other struct{ ID int }
	base  struct{ ID int }
	shady struct {
		Base
		ID int
	}
	ambiguous struct {
		Base
		Other
		Name string
	}
	optional struct {
		Note string `json:",omitempty"`
	}
	Optional optional
	// cents is written as whole units.
	cents int
	// level is written as text, and cannot be read.
	level int
	// small calls any value below 10 zero.
	small int
	chain struct{ Next *chain }
)

func (c cents) MarshalJSON() ([]byte, error) { return json.Marshal(int(c) / 100) }

func (c *cents) UnmarshalJSON(text []byte) error {
	err := json.Unmarshal(text, (*int)(c))
	*c *= 100
	return err
}

func (level) MarshalText() ([]byte, error) { return []byte(secret), nil }

func (s small) IsZero() bool { return s < 10 }

var paris = time.FixedZone("Paris", 3600+17*60)

func TestLossesAreNamed(t *testing.T) {
	warns(t, nil, account{Name: secret, Banned: true}, "values_test.account.Banned", "remove the tag", "gorgecodec.Binary")
	warns(t, nil, &account{Banned: true, notes: []string{secret}}, "account.Banned", "account.notes is unexported")
	warns(t, nil, map[string][]account{secret: {{}, {Banned: true}}}, "[][].Banned")
	warns(t, nil, boxed(map[string]any{secret: 3}), ".V[] is an interface")
	warns(t, nil, boxed[any](Base{1}), ".V is an interface")
	warns(t, nil, boxed[any]([]any{"a", int64(1) << 60}), ".V[] is an interface")
	warns(t, nil, secret+"\xff", "string holds bytes that are not UTF-8")
	warns(t, nil, boxed([]string{"", secret + "\xff"}), ".V[] holds bytes")
	warns(t, nil, boxed(map[string]int{secret + "\xff": 1}), ".V[] holds bytes")
	warns(t, nil, boxed(map[string]int{"\xfe": 1, "\xff": 2}), ".V comes back changed")
	warns(t, nil, boxed(time.Now().In(paris)), ".V comes back without its time zone")
	warns(t, nil, boxed(map[int]*time.Time{1: new(time.Now().In(paris))}), ".V[] comes back without its time zone")
	warns(t, nil, shady{Base{1}, 2}, "shady.Base.ID")
	warns(t, nil, ambiguous{Base{1}, Other{2}, ""}, "ambiguous.Base.ID", "ambiguous.Other.ID")
	warns(t, nil, boxed(cents(150)), ".V comes back changed")
	warns(t, nil, boxed(new((*int)(nil))), ".V comes back changed")
	warns(t, nil, struct{ *Optional }{&Optional{}}, ".Optional comes back changed")
	warns(t, nil, struct {
		N small `json:",omitzero"`
	}{5}, ".N comes back changed")
}

func TestLossesOfOtherCodecsAreNamed(t *testing.T) {
	warns(t, gobCodec{}, boxed(new(false)), ".V comes back changed")
	warns(t, gobCodec{}, account{Banned: true, notes: []string{secret}}, "account.notes")
	warns(t, swapCodec[box[float64]]{boxed(1.5)}, boxed(1.25), ".V comes back changed")
	warns(t, swapCodec[box[time.Time]]{boxed(time.Unix(1, 0))}, boxed(time.Unix(1, 1)), ".V comes back changed")
	warns(t, swapCodec[map[*int]int]{map[*int]int{new(1): 1}}, map[*int]int{new(2): 1}, "[] comes back changed")
	warns(t, swapCodec[*big.Int]{big.NewInt(1)}, big.NewInt(2), "big.Int comes back changed")
	warns(t, gorgecodec.Binary, account{Banned: true, notes: []string{secret}}, "account.notes")
	warns(t, gorgecodec.Binary, boxed(func() {}), ".V comes back changed")
	warns(t, gorgecodec.Binary, boxed(time.Now().In(paris)), "time zone")
}

func TestALossDoesNotHideALaterOne(t *testing.T) {
	eachPath(t, nil, func(r *rig[account], store func(account) error) {
		for _, step := range []struct {
			value   account
			phrases []string
		}{
			{account{Name: "whole"}, nil},
			{account{Banned: true}, []string{"Banned"}},
			{account{Banned: true, notes: []string{""}}, []string{"notes"}},
			{account{Banned: true, notes: []string{""}}, nil},
		} {
			if err := store(step.value); err != nil {
				t.Fatal(err)
			}
			r.expect(t, step.phrases...)
		}
	})
}

// A summed keeps a checksum that its decoder fills in.
type summed struct {
	Text string
	sum  int
}

func (s *summed) UnmarshalJSON(text []byte) error {
	s.sum = len(text)
	return json.Unmarshal(text, &struct{ Text *string }{&s.Text})
}

// A panicky cannot say whether it is equal to another.
type panicky string

func (p panicky) MarshalText() ([]byte, error) { return []byte(p), nil }
func (panicky) Equal(panicky) bool             { panic(secret) }

func TestNoFalseAlarms(t *testing.T) {
	type locked struct {
		sync.Mutex
		rw     *sync.RWMutex
		once   sync.Once
		shards [2]sync.Mutex
		Name   string
	}
	held := &locked{rw: new(sync.RWMutex), Name: "name"}
	held.once.Do(held.Lock)
	held.shards[1].Lock()
	parsed, err := time.Parse(time.RFC3339, "2020-01-02T03:04:05+05:30")
	if err != nil {
		t.Fatal(err)
	}
	for _, with := range []values.Codec{nil, gorgecodec.Binary, gobCodec{}} {
		quiet(t, with, account{Name: "\ufffd and \\ufffd", notes: []string{}})
		quiet(t, with, boxed([]time.Time{time.Now(), time.Now().UTC(), {}, parsed}))
		quiet(t, with, boxed(map[time.Time]int{time.Now(): 1}))
		quiet(t, with, boxed(net.IP{10, 0, 0, 1}))
		quiet(t, with, boxed(netip.MustParseAddr("fe80::1%eth0")))
		quiet(t, with, boxed([]*big.Rat{big.NewRat(2, 1), new(big.Rat)}))
		quiet(t, with, boxed(json.RawMessage(nil)))
		quiet(t, with, boxed(new([]int(nil))))
		quiet(t, with, summed{Text: "text"})
		quiet(t, with, struct {
			List []any          `json:",omitempty"`
			Map  map[string]any `json:",omitempty"`
		}{[]any{}, map[string]any{}})
	}
	quiet(t, nil, held)
	quiet(t, gorgecodec.Binary, held)
	quiet(t, nil, boxed(regexp.MustCompile("a+b")))
	quiet(t, nil, map[string]any{"a": 1.5, "b": []any{"c", nil, true}})
	quiet(t, nil, shady{ID: 2})
	quiet(t, nil, boxed(cents(200)))
	quiet(t, nil, boxed(panicky("a")))
	quiet(t, gobCodec{}, boxed(math.NaN()))
	quiet(t, gorgecodec.Binary, map[*int]float64{new(1): math.NaN(), new(2): 2})
}

func TestValuesThatCannotComeBackFail(t *testing.T) {
	type event struct {
		Name  string
		Cause error
	}
	fails(t, nil, event{secret, errors.New(secret)}, "event.Cause is an interface")
	fails(t, gobCodec{}, event{secret, errors.New(secret)}, "event.Cause is an interface")
	fails(t, gorgecodec.Binary, map[string]event{secret: {Cause: errors.New(secret)}}, "[].Cause is an interface")
	quiet(t, nil, event{Name: secret})
	fails(t, nil, boxed(map[string]float64{secret: math.Inf(1)}), ".V[] cannot be encoded")
	fails(t, nil, boxed[any]([]any{event{Cause: errors.New("")}, func() {}}), ".V[] cannot be encoded")
	fails(t, nil, boxed(level(1)), ".V cannot be encoded")
	fails(t, nil, boxed(map[Base]int{{1}: 1}), ".V cannot be encoded")
	fails(t, nil, struct{ *base }{&base{1}}, ".base is unexported")

	loop := new(chain)
	loop.Next = loop
	deep := new(chain)
	for range 10_001 {
		deep = &chain{deep}
	}
	for _, with := range []values.Codec{nil, gorgecodec.Binary} {
		fails(t, with, loop, ".Next refers back to itself")
		fails(t, with, deep, ".Next refers back to itself, or is nested too deeply")
	}
}

func TestAValueThatIsTooLargeIsCounted(t *testing.T) {
	eachPath(t, nil, func(r *rig[string], store func(string) error) {
		if store(strings.Repeat(secret, 1<<20)) == nil || r.counters.UncacheableValues.Load() != 1 {
			t.Error("the value was not refused and counted")
		}
		r.expect(t, "WithMaxValueBytes")
	})
}

type family struct {
	Name     string
	Children []*family
	Extra    any
	parent   *family
}

func newFamily(lastName string) *family {
	root := new(family)
	for i := range 1000 {
		root.Children = append(root.Children, &family{Name: fmt.Sprint(i), parent: root, Extra: boxed(root)})
	}
	root.Children[999].Name = lastName
	return root
}

func TestCyclesThatComeBackAreComparedOnce(t *testing.T) {
	quiet(t, swapCodec[*family]{newFamily("same")}, newFamily("same"))
	warns(t, swapCodec[*family]{newFamily("other")}, newFamily(secret), ".Name comes back changed")

	a, b := map[string]any{}, map[string]any{}
	a["self"], b["self"] = a, b
	quiet(t, swapCodec[map[string]any]{b}, a)
}

// A tally is changed under its lock while it is being cached.
type tally struct {
	Name   string
	mu     sync.Mutex
	counts map[int]int
	hits   atomic.Int64
}

func (t *tally) add(n int) {
	t.hits.Add(1)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[n%100]++
}

// A savedTally takes the lock to encode itself.
type savedTally struct{ tally }

func (t *savedTally) MarshalJSON() ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return json.Marshal(t.counts)
}

func (t *savedTally) UnmarshalJSON(text []byte) error {
	t.hits.Store(1)
	return json.Unmarshal(text, &t.counts)
}

// A tallyHandle takes the lock of a struct that has no marshalling methods of its own.
type tallyHandle struct{ inner *tally }

func (h tallyHandle) MarshalJSON() ([]byte, error) {
	h.inner.mu.Lock()
	defer h.inner.mu.Unlock()
	return json.Marshal(h.inner.counts)
}

func (h *tallyHandle) UnmarshalJSON(text []byte) error {
	h.inner = new(tally)
	h.inner.hits.Store(1)
	return json.Unmarshal(text, &h.inner.counts)
}

// The race detector, or the runtime's own check of maps, fails this test if guarded fields are read.
func TestOthersMayUseAValuesLock(t *testing.T) {
	saved := &savedTally{tally{counts: map[int]int{}}}
	saved.add(0)
	var stop atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for n := 0; !stop.Load(); n++ {
			saved.add(n)
		}
	})
	defer writer.Wait()
	defer stop.Store(true)
	for range 50 {
		warns(t, nil, &saved.tally, "tally.counts", "tally.hits")
		quiet(t, nil, saved)
		quiet(t, nil, tallyHandle{&saved.tally})
	}
}
