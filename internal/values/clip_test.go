package values_test

import (
	"encoding/json"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/gorgeproto"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/values"
)

// usersJSON is encoding/json as a codec of the user's.
type usersJSON struct{}

func (usersJSON) Marshal(value any) ([]byte, error)        { return json.Marshal(value) }
func (usersJSON) Unmarshal(encoded []byte, into any) error { return json.Unmarshal(encoded, into) }

func roundTrip[T any](t *testing.T, with values.Codec, value T) T {
	t.Helper()
	r := newRig[T](t, with)
	encoded, err := r.Encode(value)
	expect.NoError(t, err)
	decoded, err := r.Decode(encoded)
	expect.NoError(t, err)
	return decoded
}

func isFull[E any](t *testing.T, what string, slice []E) {
	t.Helper()
	if len(slice) == 0 || cap(slice) != len(slice) {
		t.Errorf("%s has a length of %d and a capacity of %d", what, len(slice), cap(slice))
	}
}

type embeddedList struct{ Promoted []int }

type ownList struct{ Items []int }

func (l *ownList) UnmarshalJSON(encoded []byte) error {
	type plain ownList
	return json.Unmarshal(encoded, (*plain)(l))
}

type everyList struct {
	embeddedList
	Long    []string
	Bytes   []byte
	Nested  [][]int
	Array   [1][]int
	Pointer *[]int
	ByKey   map[string]box[[]int]
	Any     any
	Own     ownList
	Next    *everyList
}

func newEveryList() everyList {
	three := []int{1, 2, 3}
	return everyList{
		embeddedList: embeddedList{three}, Long: make([]string, 33), Bytes: []byte("a"), Nested: [][]int{three, three, three},
		Array: [1][]int{three}, Pointer: &three, ByKey: map[string]box[[]int]{"a": {three}, "b": {three}},
		Any: map[string]any{"k": []any{[]any{"a", "b", "c"}, "b", "c"}}, Own: ownList{three},
	}
}

func TestDecodedSlicesHaveNoSpareCapacity(t *testing.T) {
	for name, with := range map[string]values.Codec{"JSON": nil, "Binary": gorgecodec.Binary, "the user's": usersJSON{}} {
		t.Run(name, func(t *testing.T) {
			value := newEveryList()
			value.Next = new(newEveryList())
			decoded := roundTrip(t, with, value)
			expect.Equal(t, reflect.DeepEqual(decoded, value), true)
			for _, got := range []*everyList{&decoded, decoded.Next} {
				isFull(t, "Long", got.Long)
				isFull(t, "Bytes", got.Bytes)
				isFull(t, "Nested", got.Nested)
				for i, ints := range [][]int{got.Promoted, got.Nested[2], got.Array[0], *got.Pointer, got.ByKey["a"].V, got.ByKey["b"].V, got.Own.Items} {
					isFull(t, "list "+strconv.Itoa(i), ints)
				}
				outer := got.Any.(map[string]any)["k"].([]any)
				isFull(t, "Any", outer)
				isFull(t, "Any's first", outer[0].([]any))
			}
		})
	}
	isFull(t, "Raw", roundTrip(t, gorgecodec.Raw, []byte("abc")))
	isFull(t, "protobuf bytes", roundTrip(t, gorgeproto.Codec, wrapperspb.Bytes([]byte("abc"))).GetValue())
	message, err := structpb.NewStruct(map[string]any{"k": []any{1, 2, 3}})
	expect.NoError(t, err)
	isFull(t, "a protobuf list", roundTrip(t, gorgeproto.Codec, message).GetFields()["k"].GetListValue().GetValues())
}

func TestClippingWritesToNoMapThatTheProgramMayShare(t *testing.T) {
	shared := map[string][]int{"k": make([]int, 1, 2)}
	isFull(t, "the decoded list", roundTrip(t, swapCodec[map[string][]int]{shared}, shared)["k"])
	expect.Equal(t, cap(shared["k"]), 2)
}

func TestClippingEndsOnACycle(t *testing.T) {
	type ring struct {
		Left, Right *ring
		Items       []int
	}
	value := &ring{Items: make([]int, 1, 2)}
	value.Left, value.Right = value, value
	isFull(t, "Items", roundTrip(t, swapCodec[*ring]{value}, value).Items)
}

// BenchmarkDecode shows what clipping adds to encoding/json.
func BenchmarkDecode(b *testing.B) {
	type order struct {
		ID    string
		Tags  []string
		Lines []box[int]
	}
	value := order{"order-1", slices.Repeat([]string{"some tag"}, 3), make([]box[int], 20)}
	r := newRig[order](b, nil)
	encoded, err := r.Encode(value)
	expect.NoError(b, err)
	b.Run("json.Unmarshal", func(b *testing.B) {
		for b.Loop() {
			expect.NoError(b, json.Unmarshal(encoded, new(order)))
		}
	})
	b.Run("Decode", func(b *testing.B) {
		for b.Loop() {
			expect.NoError(b, expect.ErrOf(r.Decode(encoded)))
		}
	})
}
