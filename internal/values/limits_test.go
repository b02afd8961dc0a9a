package values_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/gorgeproto"
	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/values"
)

const tooDeep = "refers back to itself, or is nested too deeply"

// generalCodecs take any struct.
var generalCodecs = []values.Codec{nil, gorgecodec.Binary}

func allocatedBytes(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// limitStack makes a recursion without bound end the test at 64 MiB, and not at 1 GB.
func limitStack(t *testing.T) {
	previous := debug.SetMaxStack(64 << 20)
	t.Cleanup(func() { debug.SetMaxStack(previous) })
}

// refusesCheaply checks that value is refused with phrase, for less than maxBytes of memory.
func refusesCheaply[T any](t *testing.T, with values.Codec, value T, phrase string, maxBytes uint64) {
	t.Helper()
	eachPath(t, with, func(r *rig[T], store func(T) error) {
		t.Helper()
		var err error
		bytes := allocatedBytes(func() { err = store(value) })
		if err == nil || !strings.Contains(err.Error(), phrase) || strings.Contains(err.Error(), secret) {
			t.Fatalf("%T with %T: got the error %v, want one that says %q", value, with, err, phrase)
		}
		if bytes > maxBytes {
			t.Errorf("%T with %T: the refusal allocated %d bytes", value, with, bytes)
		}
		r.expect(t, phrase)
	})
}

type (
	order struct {
		Note  string
		Lines []orderLine
	}
	orderLine struct {
		Text  string
		Order *order
	}
	lists    []lists
	tables   map[string]tables
	selfLink *selfLink
	keyed    struct{ Keys map[*keyed]bool }
	// A byPointer hides its field only where JSON can take its address.
	byPointer struct{ All map[string]byPointer }
	// A decodeOnly is encoded by its fields.
	decodeOnly struct{ Next *decodeOnly }
	// Link is exported, so that JSON can make one.
	Link     struct{ Next *inlining }
	inlining struct{ *Link }
)

func (*byPointer) MarshalJSON() ([]byte, error) { return []byte("{}"), nil }
func (*decodeOnly) UnmarshalJSON([]byte) error  { return nil }

func TestCyclesAreRefusedCheaply(t *testing.T) {
	limitStack(t)
	const little = 64 << 10
	large := &order{Note: strings.Repeat(secret, 50_000), Lines: make([]orderLine, 2000)}
	for i := range large.Lines {
		large.Lines[i].Text = strings.Repeat("x", 200)
	}
	large.Lines[1999].Order = large
	list := lists{nil}
	list[0] = list
	table := tables{}
	table[secret] = table
	held := map[string]any{}
	held[secret] = []any{held}
	var self any
	self = &self
	var link selfLink
	link = &link
	decoded := new(decodeOnly)
	decoded.Next = decoded
	inlined := &inlining{new(Link)}
	inlined.Next = inlined
	for _, with := range generalCodecs {
		refusesCheaply(t, with, large, "order.Lines[].Order "+tooDeep, little)
		refusesCheaply(t, with, *large, tooDeep, little)
		refusesCheaply(t, with, list, tooDeep, little)
		refusesCheaply(t, with, table, tooDeep, little)
		refusesCheaply(t, with, held, tooDeep, little)
		refusesCheaply(t, with, self, tooDeep, little)
		refusesCheaply(t, with, link, tooDeep, little)
		refusesCheaply(t, with, decoded, tooDeep, little)
		refusesCheaply(t, with, inlined, tooDeep, little)
	}

	key := &keyed{map[*keyed]bool{}}
	key.Keys[key] = true
	refusesCheaply(t, gorgecodec.Binary, key, tooDeep, little)
	all := map[string]byPointer{}
	all[secret] = byPointer{all}
	refusesCheaply(t, nil, all, tooDeep, little)

	message := &structpb.Struct{Fields: map[string]*structpb.Value{}}
	message.Fields[secret] = structpb.NewStructValue(message)
	refusesCheaply(t, gorgeproto.Codec, message, tooDeep, little)
	refusesCheaply(t, nil, message, tooDeep, little)
	nested := new(descriptorpb.DescriptorProto)
	nested.NestedType = append(nested.NestedType, nested)
	refusesCheaply(t, gorgeproto.Codec, nested, "NestedType[] "+tooDeep, little)

	// A user's codec may wrap one of Gorge's.
	for with, value := range map[values.Codec]any{gorgecodec.Binary: large, gorgeproto.Codec: message} {
		var err error
		if bytes := allocatedBytes(func() { _, err = with.Marshal(value) }); err == nil || bytes > little {
			t.Errorf("%T: got the error %v, for %d bytes", with, err, bytes)
		}
	}
}

func TestACycleThroughAnExtensionIsRefused(t *testing.T) {
	limitStack(t)
	const options = ".google.protobuf.MessageOptions"
	file, err := protodesc.NewFile(&descriptorpb.FileDescriptorProto{
		Name:       new("extension.proto"),
		Dependency: []string{"google/protobuf/descriptor.proto"},
		Extension: []*descriptorpb.FieldDescriptorProto{{
			Name: new("next"), Number: new(int32(50_000)), Extendee: new(options), TypeName: new(options),
			Type: descriptorpb.FieldDescriptorProto_TYPE_MESSAGE.Enum(),
		}},
	}, protoregistry.GlobalFiles)
	if err != nil {
		t.Fatal(err)
	}
	message := new(descriptorpb.MessageOptions)
	proto.SetExtension(message, dynamicpb.NewExtensionType(file.Extensions().Get(0)), message.ProtoReflect())
	refusesCheaply(t, gorgeproto.Codec, message, tooDeep, 1<<20)
}

type (
	tagged struct {
		Name string
		Back *tagged `json:"-"`
	}
	private struct {
		Name string
		back *private
	}
	marshalled struct{ Back *marshalled }
	// Owned is exported, so that JSON can make one.
	Owned     struct{ Back *shadowing }
	shadowing struct {
		Owned
		Back string
	}
	omitted struct {
		Back *omitted `json:",omitzero"`
	}
)

func (marshalled) MarshalJSON() ([]byte, error) { return []byte("{}"), nil }
func (*omitted) IsZero() bool                   { return true }

func TestBackPointersThatTheCodecSkipsAreAccepted(t *testing.T) {
	a, b, c, d, e := new(tagged), new(private), new(marshalled), new(shadowing), new(omitted)
	a.Back, b.back, c.Back, d.Owned.Back, e.Back = a, b, c, d, e
	warns(t, nil, a, ".Back is tagged")
	warns(t, nil, b, ".back is unexported")
	warns(t, gorgecodec.Binary, b, ".back is unexported")
	warns(t, nil, c, ".Back comes back changed")
	warns(t, nil, d, ".Owned.Back has the same JSON name")
	warns(t, nil, e, ".Back comes back changed")

	hidden := &byPointer{map[string]byPointer{}}
	hidden.All[secret] = *hidden
	warns(t, nil, hidden, ".All comes back changed")
}

type (
	fork    struct{ Left, Right *fork }
	anyFork struct{ Left, Right any }
)

// doubled returns a value of the given depth, in which each level holds the next one twice.
func doubled[T any](depth int, value T, pair func(T) T) T {
	for range depth {
		value = pair(value)
	}
	return value
}

func forks(depth int) *fork {
	return doubled(depth, nil, func(f *fork) *fork { return &fork{f, f} })
}

func anyForks(depth int) any {
	return doubled(depth, nil, func(v any) any { return anyFork{v, v} })
}

func TestSharedPartsThatWouldExplodeAreRefusedCheaply(t *testing.T) {
	const little, tooLarge = 256 << 10, "WithMaxValueBytes"
	text := strings.Repeat("x", 100_000)
	for _, with := range generalCodecs {
		refusesCheaply(t, with, forks(100), tooLarge, little)
		refusesCheaply(t, with, anyForks(100), tooLarge, little)
		refusesCheaply(t, with, doubled(100, nil, func(l lists) lists { return lists{l, l} }), tooLarge, little)
		refusesCheaply(t, with, doubled(100, nil, func(m tables) tables { return tables{"a": m, "b": m} }), tooLarge, little)
		refusesCheaply(t, with, doubled[any](10, text, func(v any) any { return []any{v, v} }), tooLarge, little)
		quiet(t, with, forks(12))
	}
	message := doubled(100, structpb.NewNullValue(), func(v *structpb.Value) *structpb.Value {
		return structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{v, v}})
	})
	refusesCheaply(t, gorgeproto.Codec, message, tooLarge, little)
	refusesCheaply(t, nil, message, tooLarge, little)
}

// fitsExactly checks that the estimate before encoding does not refuse a value that is just within the limit.
func fitsExactly[T any](t *testing.T, with values.Codec, value T) {
	t.Helper()
	encoded, err := newRig[T](t, with).Encode(value)
	if err != nil {
		t.Fatal(err)
	}
	for limit, want := range map[int]error{len(encoded): nil, len(encoded) - 1: errs.ErrValueTooLarge} {
		cfg := quietConfig(with)
		cfg.MaxBytes = limit
		coder, err := values.New[T](cfg)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := coder.Encode(value); !errors.Is(err, want) {
			t.Errorf("%T with %T, and a limit of %d: got the error %v, want %v", value, with, limit, err, want)
		}
	}
}

func TestAValueAtTheSizeLimitIsAccepted(t *testing.T) {
	type sparse struct {
		Base
		LongNameOfAList []int   `json:",omitempty"`
		LongNameOfAPart Other   `json:",omitzero"`
		RenamedToLess   int     `json:"a"`
		Next            *sparse `json:",omitempty"`
	}
	for _, with := range generalCodecs {
		fitsExactly(t, with, make([]sparse, 100))
		fitsExactly(t, with, forks(12))
		fitsExactly(t, with, make(lists, 100))
		fitsExactly[any](t, with, []any{make([]byte, 100), make([]int, 100), map[string]string{"": ""}})
	}
	fitsExactly(t, gorgecodec.Binary, &struct {
		Extra any
		Links [100]url.URL
	}{})
	fitsExactly(t, gorgeproto.Codec, &descriptorpb.DescriptorProto{Name: new(""), NestedType: []*descriptorpb.DescriptorProto{{}, {}}})
	fitsExactly(t, gorgeproto.Codec, &structpb.ListValue{Values: []*structpb.Value{{}, structpb.NewStringValue("")}})
}

func chainOf(depth int) *chain {
	return doubled(depth, nil, func(c *chain) *chain { return &chain{c} })
}

func nestedMessage(depth int) *descriptorpb.DescriptorProto {
	return doubled(depth-1, new(descriptorpb.DescriptorProto), func(m *descriptorpb.DescriptorProto) *descriptorpb.DescriptorProto {
		return &descriptorpb.DescriptorProto{NestedType: []*descriptorpb.DescriptorProto{m}}
	})
}

func TestDepthIsLimitedToWhatCanBeDecoded(t *testing.T) {
	limitStack(t)
	quiet(t, nil, chainOf(10_000))
	fails(t, nil, chainOf(10_001), tooDeep)
	quiet(t, gorgecodec.Binary, chainOf(1000))
	fails(t, gorgecodec.Binary, chainOf(1002), ".Next "+tooDeep)
	quiet(t, gorgeproto.Codec, nestedMessage(10_000))
	fails(t, gorgeproto.Codec, nestedMessage(10_001), tooDeep)

	const little = 4 << 20
	long := chainOf(1_000_000)
	pointers := doubled(1_000_000, nil, func(v any) any { return &v })
	for _, with := range generalCodecs {
		refusesCheaply(t, with, long, tooDeep, little)
		refusesCheaply(t, with, pointers, tooDeep, little)
	}
	refusesCheaply(t, gorgeproto.Codec, nestedMessage(200_000), tooDeep, little)

	// The second use of the tail is the one that lies too deep.
	tail := chainOf(2000)
	fails(t, nil, []*chain{tail, doubled(9000, tail, func(c *chain) *chain { return &chain{c} })}, tooDeep)
}

// undecodable checks that value is refused, though no field can be named.
func undecodable[T any](t *testing.T, with values.Codec, value T) {
	t.Helper()
	eachPath(t, with, func(r *rig[T], store func(T) error) {
		t.Helper()
		if err := store(value); err == nil || !strings.Contains(err.Error(), "decode the value") {
			t.Errorf("%T: got the error %v", value, err)
		}
		r.expect(t, "cannot be cached")
	})
}

// A marker has no size, and is written as text that cannot be read.
type marker struct{}

func (marker) MarshalText() ([]byte, error) { return []byte("marker"), nil }

func TestWhatIsEncodedButCannotBeDecodedIsRefused(t *testing.T) {
	fails(t, nil, boxed(marker{}), ".V cannot be encoded")
	fails(t, nil, boxed[sync.Locker](new(sync.Mutex)), ".V is an interface")
	undecodable(t, nil, boxed(json.RawMessage(strings.Repeat("[", 10_000)+strings.Repeat("]", 10_000))))

	malformed := new(emptypb.Empty)
	malformed.ProtoReflect().SetUnknown([]byte{0xff})
	undecodable(t, gorgeproto.Codec, malformed)
	file := &descriptorpb.FileDescriptorProto{Options: new(descriptorpb.FileOptions)}
	file.Options.ProtoReflect().SetUnknown([]byte{0xff})
	undecodable(t, gorgeproto.Codec, file)
}

func TestComparisonEndsOnAnyValueThatAUsersCodecStores(t *testing.T) {
	limitStack(t)
	quiet(t, swapCodec[*chain]{chainOf(1_000_000)}, chainOf(1_000_000))
	quiet(t, swapCodec[*fork]{forks(100)}, forks(100))
	quiet(t, swapCodec[any]{anyForks(100)}, anyForks(100))
}

type failingCodec struct{ gobCodec }

func (failingCodec) Marshal(any) ([]byte, error) { return nil, errors.New("the codec failed") }

func TestTheSearchForTheFieldToBlameEndsOnAnyValue(t *testing.T) {
	limitStack(t)
	refusesCheaply(t, failingCodec{}, forks(100), "codec", 1<<20)
	refusesCheaply(t, failingCodec{}, anyForks(100), "codec", 1<<20)
	refusesCheaply(t, failingCodec{}, chainOf(1_000_000), tooDeep, 4<<20)
}

func TestHeapEndsOnAnyValue(t *testing.T) {
	limitStack(t)
	shared := make([]string, 10_000)
	rows := make([][]string, 10_000)
	for i := range rows {
		rows[i] = shared
	}
	for name, size := range map[string]struct{ got, want int64 }{
		"a long list":       {values.Heap(new(chainOf(1_000_000))), 16_000_000},
		"shared pointers":   {values.Heap(new(forks(100))), 1600},
		"shared interfaces": {values.Heap(new(anyForks(100))), 3200},
		"shared strings":    {values.Heap(&rows), 400_000},
	} {
		if size.got < size.want || size.got > size.want*5/4 {
			t.Errorf("%s: got %d bytes, want about %d", name, size.got, size.want)
		}
	}
}

func TestATypeThatCannotBeCyclicIsNotWalked(t *testing.T) {
	rows := make([]*map[string]string, 1000)
	for i := range rows {
		rows[i] = &map[string]string{fmt.Sprint(i): ""}
	}
	r := newRig[[]*map[string]string](t, nil)
	bare := testing.AllocsPerRun(20, func() { _, _ = json.Marshal(&rows) })
	checked := testing.AllocsPerRun(20, func() { _, _ = r.Encode(rows) })
	// A walk would allocate for each map. The slack is for pools, which the race detector empties at random.
	if checked > bare+100 {
		t.Errorf("Encode allocates %v times, and json.Marshal %v", checked, bare)
	}
}
