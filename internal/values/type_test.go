package values

import (
	"encoding/json"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
)

type (
	tree[T any] struct {
		Value    T
		Children []*tree[T]
	}
	opaque   struct{ n int }
	audit    struct{ By string }
	oneWay   struct{ n int }
	otherWay struct{ n int }
	selfList []selfList
	stamped  struct {
		time.Time
		Name string
	}
	restamped stamped
)

func (o oneWay) MarshalText() ([]byte, error) { return []byte{byte(o.n)}, nil }

func (o *otherWay) UnmarshalText(text []byte) error {
	o.n = len(text)
	return nil
}

func (r restamped) MarshalJSON() ([]byte, error) { return json.Marshal([]any{r.Time, r.Name}) }

func schema[T any]() uint64 { return schemaOf(reflect.TypeFor[T](), Format{}, "") }

// Stored entries carry these hashes. If one changed, a release would read its predecessor's entries as misses.
func TestGoldenSchemas(t *testing.T) {
	type user struct {
		audit
		ID      int64 `json:"id"`
		Roles   map[string][2]bool
		Seen    time.Time
		Manager *user
	}
	const described = `struct(audit true "" struct(By false "" string;);ID false "json:\"id\"" int64;` +
		`Roles false "" map(string,array(2,bool));Seen false "" "time.Time"struct();Manager false "" ptr(#0);)`
	for _, pair := range [][2]uint64{
		{schemaOf(reflect.TypeFor[string](), Format{}, "v1"), 0x28cb7a591c90ba23},
		{schema[string](), 0xbe085939ba38eb55},
		{schema[user](), hash("shape:" + described)},
	} {
		if pair[0] != pair[1] {
			t.Errorf("got %#x, want %#x", pair[0], pair[1])
		}
	}
}

func TestSchemaFollowsWhatACodecSees(t *testing.T) {
	type renamedType struct {
		By    string
		cache opaque
	}
	if schema[audit]() != schemaOf(reflect.TypeOf(renamedType{cache: opaque{n: 1}}), Format{}, "") {
		t.Error("a type's name or an unexported field changed the schema")
	}
	seen := make(map[uint64]int)
	for i, s := range []uint64{
		schema[audit](), schema[*audit](), schema[[]audit](), schema[struct{ audit }](), schema[struct{ Author string }](),
		schema[struct{ By int }](), schema[struct{ By, For string }](), schema[struct {
			By string `json:"by"`
		}](),
		schema[tree[int]](), schema[tree[audit]](), schema[tree[struct{ Author string }]](), schema[selfList](),
		schema[time.Time](), schema[netip.Addr](), schema[map[string]int](), schema[map[int]string](), schema[any](),
	} {
		if j, clash := seen[s]; clash {
			t.Errorf("types %d and %d share a schema", j, i)
		}
		seen[s] = i
	}
}

func TestTypesThatJSONWouldEmptyAreRefused(t *testing.T) {
	for _, tt := range []struct {
		value any
		names string // "" if the type is fine
	}{
		{tree[audit]{}, ""},
		{selfList{}, ""},
		{map[string]struct{}{}, ""},
		{struct{ audit }{}, ""},
		{&struct {
			sync.Mutex
			Mu   sync.Mutex
			At   time.Time
			N    *big.Int
			Skip opaque `json:"-"`
		}{}, ""},
		{struct{ time.Time }{}, ""},
		{restamped{}, ""},
		{stamped{}, "so Name would come back empty"},
		{otherWay{}, "values.otherWay has no exported field"},
		{opaque{}, "values.opaque has no exported field"},
		{oneWay{}, "values.oneWay has no exported field"},
		{struct{ opaque }{}, "no exported field"},
		{tree[[]*opaque]{}, ".Value[] (values.opaque)"},
		{struct {
			Secret string `json:"-"`
		}{}, "no exported field"},
	} {
		err := checkNotEmptied(Describe(reflect.TypeOf(tt.value), JSON))
		if (err == nil) != (tt.names == "") || err != nil && !strings.Contains(err.Error(), tt.names) {
			t.Errorf("%T: got %v, want %q", tt.value, err, tt.names)
		}
	}
	if checkNotEmptied(Describe(reflect.TypeFor[error](), JSON)) == nil {
		t.Error("an interface with methods was accepted")
	}
}

func TestHeapCountsWhatIsReachableOnce(t *testing.T) {
	shared := &tree[string]{Value: strings.Repeat("x", 10_000)}
	root := tree[string]{Children: []*tree[string]{shared, shared}}
	shared.Children = root.Children // a cycle
	if got := Heap(&root); got < 10_000 || got > 12_000 {
		t.Errorf("a shared 10,000 bytes count as %d", got)
	}
	loop := []any{nil, map[string]any{"k": make([]int64, 1_000)}}
	loop[0] = loop
	if got := Heap(&loop); got < 8_000 || got > 10_000 {
		t.Errorf("8,000 bytes behind interfaces count as %d", got)
	}
}

func TestHeapLeavesOutWhatUnexportedPointersShare(t *testing.T) {
	type state struct{ Registry *[1 << 20]byte }
	message := struct {
		state state
		own   []byte
	}{state{new([1 << 20]byte)}, make([]byte, 1_000)}
	if got := Heap(&message); got < 1_000 || got > 2_000 {
		t.Errorf("1,000 bytes of its own count as %d", got)
	}
}
