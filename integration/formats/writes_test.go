package formats_test

import (
	"context"
	"encoding/binary"
	"errors"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

// summaryV1 is the summary of a write of the prefix "p:", the keys "user:1" and "user:2", and the tag "team".
const summaryV1 = "\x01\x02p:" +
	"\x05user:\x14\x00\b\x82 \x00\x00\x00\x00\x80\x00\x04\x00\x00\x10\x00\x00\x00\x00\b\x00" +
	"\x04team\x12\x00@\x00\x00\x00\x00\x00\x00\x00\x00 \x00\x80\x00\x00\x00\x00@"

// clearSummaryV1 is the summary of a Clear: the empty prefix, and no keys or tags.
const clearSummaryV1 = "\x01\x00" + "\x00\x00" + "\x00\x00"

func (f fixture) recordsKey() string { return f.ns + ":w#{" + f.ns + "/0}" }

func recordV1(id string, ends time.Time, summary string) string {
	deadline := binary.BigEndian.AppendUint64(nil, uint64(ends.UnixMilli()))[2:]
	return id + string(binary.BigEndian.AppendUint16(deadline, uint16(len(summary)))) + summary
}

func TestNodesRecordWritesUnderWay(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	link := d.Link(t)
	f := fixture{raw: d.Client(t), ns: redistest.Namespace()}
	node, err := gorge.NewNode(link.Client(t), gorge.WithNamespace(f.ns), gorge.WithRedisTimeout(10*time.Second))
	must(t, err)
	defer func() { must(t, node.Close()) }()

	mixedWrite := func(ctx context.Context) error {
		return node.Invalidate(ctx, invalidation.Prefixes("p:"), invalidation.Keys("user:1", "user:2"), invalidation.Tags("team"))
	}
	for summary, write := range map[string]func(context.Context) error{summaryV1: mixedWrite, clearSummaryV1: node.Clear} {
		scan := link.HoldRequest(redistest.Cmd("scan"))
		done := make(chan error)
		go func() { done <- write(t.Context()) }()
		scan.Wait(t)
		got, err := f.raw.Get(t.Context(), f.recordsKey()).Result()
		must(t, err)
		scan.Release(t)
		must(t, <-done)

		ends := time.UnixMilli(int64(binary.BigEndian.Uint64([]byte("\x00\x00" + got[8:14]))))
		if want := recordV1(got[:8], ends, summary); got != want || time.Until(ends).Abs() > time.Minute {
			t.Errorf("the record, which ends at %v, is\n%q, want\n%q", ends, got, want)
		}
	}
}

func TestNodesHeedRecordsOfWritesUnderWay(t *testing.T) {
	each(t, func(t *testing.T, f fixture) {
		ctx := t.Context()
		ranOut := recordV1("CLEAR123", time.Now().Add(-time.Minute), clearSummaryV1)
		underWay := recordV1("WRITE123", time.Now().Add(time.Minute), summaryV1)
		must(t, f.raw.Set(ctx, f.recordsKey(), ranOut+underWay, time.Minute).Err())
		nested := func(ctx context.Context) (string, error) {
			return f.Fetch(ctx, "inner", time.Minute, func(context.Context) (string, error) { return "v", nil })
		}
		for key, tt := range map[string]struct {
			tag     string
			covered bool
		}{"p:1": {"other", true}, "user:2": {"other", true}, "tagged": {"team", true}, "user:3": {"other", false}} {
			_, err := f.Fetch(ctx, key, time.Minute, nested, tt.tag)
			must(t, err)
			_, err = f.Get(ctx, key)
			if errors.Is(err, gorge.ErrMiss) != tt.covered {
				t.Errorf("Get of %s: %v", key, err)
			}
		}
	})
}
