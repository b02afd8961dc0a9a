package values_test

import (
	"io"
	"math/big"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/values"
)

type ledgerPage struct {
	Lines  []*ledgerPage
	Extra  any
	Total  *big.Int
	Fixed  [1][]byte
	counts map[string][]int
	self   *ledgerPage

	At   time.Time
	From netip.Addr
	Err  error
	Type reflect.Type
}

func newLedgerPage() *ledgerPage {
	page := &ledgerPage{
		Lines: []*ledgerPage{{}}, Extra: map[string]any{"a": []int{1}}, Total: big.NewInt(1), Fixed: [1][]byte{{1}}, counts: map[string][]int{"a": {1}},
		At: time.Unix(1, 0), From: netip.MustParseAddr("10.0.0.1"), Err: io.EOF, Type: reflect.TypeFor[int](),
	}
	page.self = page
	return page
}

func TestCloneCanBeChangedAtAnyDepth(t *testing.T) {
	original := newLedgerPage()
	copied := values.Clone(original)
	expect.Equal(t, reflect.DeepEqual(copied, original), true)
	expect.Equal(t, copied.self, copied)

	copied.Lines[0].Extra = 1
	copied.Extra.(map[string]any)["a"].([]int)[0]++
	copied.Total.Add(copied.Total, copied.Total)
	copied.Fixed[0][0]++
	copied.counts["a"][0]++
	copied.counts["b"] = nil
	expect.Equal(t, reflect.DeepEqual(original, newLedgerPage()), true)
}

func TestCloneKeepsWhatIsKnownByItsAddress(t *testing.T) {
	original := newLedgerPage()
	copied := values.Clone(original)
	expect.Equal(t, copied.At, original.At)
	expect.Equal(t, copied.From, original.From)
	expect.Equal(t, copied.Err, io.EOF)
	expect.Equal(t, copied.Type, original.Type)
}
