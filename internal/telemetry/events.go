package telemetry

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/gorgecache/gorge"
)

// Label makes any bytes into printable UTF-8, and keeps different ones apart:
// it quotes, as Go does, whatever is not printable or starts with a quote.
func Label(text string) string {
	unfit := func(r rune) bool { return r == '\uFFFD' || !strconv.IsPrint(r) }
	if strings.HasPrefix(text, `"`) || strings.ContainsFunc(text, unfit) {
		return strconv.Quote(text)
	}
	return text
}

// Failed tells a failure from the answer that there is no such value, and from a load that was [Cancelled].
func Failed(op gorge.Op, err error) bool {
	if err == nil || Cancelled(op, err) {
		return false
	}
	mayMiss := op == gorge.OpGet || op == gorge.OpGetMany || op == gorge.OpTouch || op == gorge.OpTake || op == gorge.OpUpdate
	if mayMiss && errors.Is(err, gorge.ErrMiss) {
		return errors.Is(err, gorge.ErrUnavailable)
	}
	return !errors.Is(err, gorge.ErrNotFound)
}

// Cancelled reports whether the node ended a load because nobody waited for it. That says nothing against the source.
func Cancelled(op gorge.Op, err error) bool {
	isLoad := op == gorge.OpLoad || op == gorge.OpRefresh
	return isLoad && errors.Is(err, context.Canceled)
}

// LatencyBounds returns buckets, in seconds, from a round trip on one host to the default load timeout.
func LatencyBounds() []float64 {
	return []float64{.00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30}
}
