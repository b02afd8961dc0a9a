package format

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/invalidation"
)

func recordOf(ends time.Time, changes ...invalidation.Change) string {
	text := summarize(Names(changes...)).encode()
	record := binary.BigEndian.AppendUint64([]byte("WRITE1"), uint64(ends.UnixMilli())) // the id ends in two zeros
	return string(append(binary.BigEndian.AppendUint16(record, uint16(len(text))), text...))
}

func underWay(changes ...invalidation.Change) UnderWay {
	now := time.Now()
	return ParseUnderWay(recordOf(now.Add(time.Second), changes...), now)
}

func series(pattern string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf(pattern, i)
	}
	return names
}

func TestRecordCoversItsNamesAndLittleElse(t *testing.T) {
	for _, n := range []int{1, 2, 100, 2_000} {
		names := series("name:%d", n+1_000)
		u := underWay(invalidation.Keys(names[:n]...), invalidation.Tags(names[:n]...))
		wrongly := 0
		for i, name := range names {
			asKey, asTag := u.Covers(name, nil), u.Covers("other", []string{"other", name})
			if i < n && (!asKey || !asTag) {
				t.Fatalf("of %d names, %s is not covered", n, name)
			}
			if i >= n && asKey {
				wrongly++
			}
		}
		if wrongly > 10 {
			t.Errorf("%d names cover %d of 1,000 others", n, wrongly)
		}
	}
}

func TestLongListsStaySmallAndDoNotCoverEverything(t *testing.T) {
	long := strings.Repeat("x", 1<<16)
	for _, change := range []invalidation.Change{
		invalidation.Keys(series("user:%d", 50_000)...), invalidation.Prefixes(series("user:%d:", 5_000)...),
		invalidation.Keys(long+"1", long+"2"), invalidation.Prefixes(long),
	} {
		u := underWay(change)
		size := len(recordOf(time.Now(), change))
		if size > 10_000 || u.Covers("order:1", nil) {
			t.Errorf("%d names of kind %d take %d bytes, or cover other keys", len(change.Names), change.Kind, size)
		}
		for _, name := range change.Names {
			if !u.Covers(name, nil) {
				t.Fatalf("of %d names of kind %d, one is not covered", len(change.Names), change.Kind)
			}
		}
	}
}

func TestRecordsThatRanOutCoverNothingAndDamagedOnesEverything(t *testing.T) {
	now := time.Now()
	over, running := recordOf(now.Add(-time.Second), invalidation.Prefixes("a")), recordOf(now.Add(time.Second), invalidation.Prefixes("b"))
	u := ParseUnderWay(over+running, now)
	if u.Covers("a1", nil) || !u.Covers("b1", nil) || ParseUnderWay("", now).Covers("b1", nil) {
		t.Errorf("the records read as %+v", u)
	}
	for n := 1; n < len(running); n++ {
		if !ParseUnderWay(running[:n], now).Covers("anything", nil) {
			t.Errorf("the first %d bytes of a record do not cover everything", n)
		}
	}
	if !underWay(invalidation.Change{Kind: invalidation.KindAll}).Covers("anything", nil) {
		t.Error("a Clear does not cover everything")
	}
}
