package cleanup

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

// failing returns a List whose commands all fail, and the names that it has sent.
func failing() (*List, *[]string) {
	var sent []string
	return NewList(func(_ context.Context, names []string, frees []*transport.Op) {
		sent = append(sent, names...)
		for _, op := range frees {
			op.Err = errors.New("no reply")
		}
	}), &sent
}

func item(name string, holder int) Item {
	return Item{Name: name, Holder: format.Holder(strconv.Itoa(holder)), Free: new(transport.Op), Expires: time.Now().Add(time.Hour)}
}

func TestAListHoldsAnItemOnceAndHasABound(t *testing.T) {
	list, _ := failing()
	list.Add(item("k", 0))
	list.Add(item("k", 0))
	if len(list.items) != 1 {
		t.Errorf("one item is listed %d times", len(list.items))
	}
	for i := range 2 * maxItems {
		list.Add(item("k", i))
	}
	if len(list.items) != maxItems {
		t.Errorf("%d items are listed", len(list.items))
	}
}

func TestItemsThatDoNotFitAreStillReported(t *testing.T) {
	list, _ := failing()
	for i := range 3 {
		list.Add(item(strings.Repeat("l", maxNameBytes/2), i))
	}
	list.Flush()
	pending, cause := list.Pending()
	if len(list.items) != 2 || pending != 3 || cause == nil {
		t.Errorf("listed %d items, and reported %d for %v", len(list.items), pending, cause)
	}
}

func TestALongListIsRetriedSlowly(t *testing.T) {
	list, sent := failing()
	for i := range maxItems - 1 {
		list.Add(item("old", i))
	}
	began := time.Now()
	list.sendDue(t.Context(), began)
	*sent = nil
	list.Add(item("new", 0))
	list.sendDue(t.Context(), began.Add(9*time.Second))
	if !slices.Equal(*sent, []string{"new"}) {
		t.Errorf("%d items are due within 9 s, want only the new one", len(*sent))
	}
}
