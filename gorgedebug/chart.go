package gorgedebug

import (
	"fmt"
	"math"
	"time"
)

// A rect is part of a drawing that is 100 wide and 100 high. Its Class gives it its colour.
type rect struct {
	Class      string
	X, Y, W, H float64
}

// A part is one of the amounts that a bar or a column stacks up.
type part struct {
	class  string
	amount float64
}

func readParts(c counts) []part {
	return []part{{"l1", float64(c.L1Hits)}, {"l2", float64(c.L2Hits)}, {"miss", float64(c.Misses)}}
}

func loadParts(c counts) []part {
	failed := min(c.LoadErrors, c.Loads) // a snapshot may fall between the two counts of one load
	return []part{{"load", float64(c.Loads - failed)}, {"failed", float64(failed)}}
}

// bar lays parts side by side. The whole width stands for full.
func bar(full float64, parts ...part) (rects []rect) {
	x := 0.0
	for _, p := range parts {
		if p.amount > 0 {
			width := 100 * share(p.amount, full)
			rects = append(rects, rect{Class: p.class, X: x, W: width, H: 100})
			x += width
		}
	}
	return rects
}

// A chart has a column for each step of the recent past, as high as its events a second.
type chart struct {
	// Top is the rate at the upper edge.
	Top     string
	Columns []column
	IsEmpty bool
}

type column struct {
	Title string
	Rects []rect
}

// An interval is the time between two snapshots.
type interval struct {
	end    time.Time
	length time.Duration
	counts counts
}

// intervals returns the latest that fit a chart.
func intervals(snapshots []snapshot) []interval {
	snapshots = snapshots[max(len(snapshots)-columns-1, 0):]
	var all []interval
	for i, s := range snapshots[1:] {
		earlier := snapshots[i]
		// The last is still running. Over less than a second, one read would make a spike that dwarfs the rest.
		length := max(s.at.Sub(earlier.at), time.Second)
		all = append(all, interval{s.at, length, s.total().minus(earlier.total())})
	}
	return all
}

func newChart(intervals []interval, partsOf func(counts) []part) chart {
	const width, gap = 100.0 / columns, 0.3
	rates := make([]float64, len(intervals))
	peak := 0.0
	for i, in := range intervals {
		for _, p := range partsOf(in.counts) {
			rates[i] += p.amount / in.length.Seconds()
		}
		peak = max(peak, rates[i])
	}
	top := roundUp(peak)
	c := chart{Top: rate(top), IsEmpty: peak == 0}
	for i, in := range intervals {
		col := column{Title: fmt.Sprintf("%s UTC: %s", clock(in.end), rate(rates[i]))}
		left := 100 - width*float64(len(intervals)-i)
		for _, r := range bar(top*in.length.Seconds(), partsOf(in.counts)...) {
			col.Rects = append(col.Rects, rect{Class: r.Class, X: left + gap, Y: 100 - r.X - r.W, W: width - gap, H: r.W})
		}
		c.Columns = append(c.Columns, col)
	}
	return c
}

// roundUp returns a round number that is at least x, and at least 1.
func roundUp(x float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(max(x, 1))))
	for _, factor := range []float64{1, 2, 3, 4, 6, 8} {
		if x <= factor*power {
			return factor * power
		}
	}
	return 10 * power
}
