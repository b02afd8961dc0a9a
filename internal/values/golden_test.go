package values_test

import (
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/gorgeproto"
	"github.com/gorgecache/gorge/internal/values"
)

// The names of these types are part of the golden hashes.
type (
	goldenID    struct{ ID int }
	GoldenName  struct{ ID, Name string }
	goldenText  struct{ text string }
	goldenCount int
	goldenDate  time.Time
	goldenLists []goldenLists
	goldenMaps  map[string]goldenMaps

	goldenTree[T any] struct {
		Value    T
		Children []*goldenTree[T]
	}
	goldenOrder struct {
		Lines []goldenLine
		First *goldenLine
	}
	goldenLine struct {
		Order *goldenOrder `json:"-"`
		Next  *goldenLine  `json:"next,omitempty"`
		order *goldenOrder
	}
	goldenEmbedding struct {
		goldenID
		*GoldenName
		goldenCount
		Again goldenID
		ID    bool
	}
	GoldenSelf struct {
		*GoldenSelf
		N int
	}
	goldenLocks struct {
		sync.Mutex
		RW    *sync.RWMutex
		Hits  atomic.Int64
		Map   sync.Map
		Empty struct{}
		_     int
		Name  string
	}
	goldenTags struct {
		A int       `json:"a,string" cbor:"x" db:"a"`
		B string    `json:"-"`
		C []byte    `json:",omitempty"`
		D time.Time `json:"d,omitzero"`
	}
	goldenScalars struct {
		A bool
		B int8
		C uint16
		D uintptr
		E float32
		F time.Duration
		G [3]byte
		H json.Number
	}
	goldenUnsupported struct {
		A func()
		B chan int
		C complex64
		D error
	}
)

func (g goldenText) MarshalText() ([]byte, error) { return []byte(g.text), nil }

func (g *goldenText) UnmarshalText(text []byte) error {
	g.text = string(text)
	return nil
}

func (g *goldenCount) UnmarshalText([]byte) error { return nil }

// golden returns a line for each codec that accepts T, with the schema and a hash of the encoded value.
func golden[T any](value T) string {
	var lines strings.Builder
	for _, with := range []struct {
		name, version string
		codec         values.Codec
	}{
		{"JSON", "", nil},
		{"Binary", "", gorgecodec.Binary},
		{"Binary v1", "v1", gorgecodec.Binary},
		{"Raw", "", gorgecodec.Raw},
		{"protobuf", "", gorgeproto.Codec},
	} {
		cfg := quietConfig(with.codec)
		cfg.SchemaVersion = with.version
		coder, err := values.New[T](cfg)
		if err != nil {
			continue
		}
		stored := "refused"
		if encoded, err := coder.Encode(value); err == nil {
			stored = fmt.Sprintf("%.8x", sha256.Sum256(encoded))
		}
		fmt.Fprintf(&lines, "%016x %s %s %v\n", coder.Schema(), stored, with.name, reflect.TypeFor[T]())
	}
	return lines.String()
}

// If one of these changed, a release would miss or misread its predecessor's entries.
func TestGoldenSchemasAndBytes(t *testing.T) {
	at := time.Unix(1e9, 5).UTC()
	got := strings.Join([]string{
		golden("text"),
		golden([]byte("bytes")),
		golden(new(new(3))),
		golden(json.RawMessage(`{"a":1}`)),
		golden[any](map[string]any{"a": []any{1, "b", at}}),
		golden[error](nil),
		golden(map[int][2]string{1: {"a", "b"}}),
		golden(map[goldenID]*goldenID{{1}: {2}}),
		golden(map[goldenText]goldenText{{"a"}: {"b"}}),
		golden([]goldenCount{1}),
		golden(at),
		golden(goldenDate(at)),
		golden(struct{ time.Time }{at}),
		golden(sql.NullTime{Time: at, Valid: true}),
		golden(big.NewInt(7)),
		golden(net.IP{10, 0, 0, 1}),
		golden(netip.MustParseAddr("::1")),
		golden(url.URL{Scheme: "https", Host: "example.com"}),
		golden(goldenLists{nil, {{}}}),
		golden(goldenMaps{"a": {"b": nil}}),
		golden(goldenTree[int]{1, []*goldenTree[int]{nil, {Value: 2}}}),
		golden(&goldenTree[goldenTree[goldenText]]{}),
		golden(goldenOrder{Lines: []goldenLine{{Next: &goldenLine{}, order: &goldenOrder{}}}}),
		golden(&goldenLine{Order: &goldenOrder{}}),
		golden(goldenEmbedding{goldenID{1}, &GoldenName{"a", "b"}, 2, goldenID{3}, true}),
		golden(struct {
			goldenID
			*GoldenName
		}{goldenID{1}, &GoldenName{"a", "b"}}),
		golden(GoldenSelf{&GoldenSelf{N: 1}, 2}),
		golden(&goldenLocks{Name: "a"}),
		golden(goldenTags{1, "b", []byte{3}, at}),
		golden(goldenScalars{true, -1, 2, 3, 0.5, time.Second, [3]byte{1}, "1.0"}),
		golden(goldenUnsupported{C: 1i}),
		golden(&timestamppb.Timestamp{Seconds: 1}),
		golden(structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{structpb.NewBoolValue(true)}})),
	}, "")
	want, err := os.ReadFile("testdata/golden.txt")
	if err != nil {
		t.Fatal(err)
	}
	if got != string(want) {
		t.Errorf("the result differs from testdata/golden.txt:\n%s", got)
	}
}
