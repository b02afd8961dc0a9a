package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// A table is one case's results.
type table struct {
	name, title string
	rows        [][]string // the first is the header
	targets     []target
	rounds      int // 0 if the case has none
	// headlines has each entrant's main figure, for the summary.
	headlines map[string]string
	// bars has each entrant's time, for the chart.
	bars []bar
}

// A target is a claim that a figure is held to. An aim is a harder one, beyond what is required.
type target struct {
	claim, measured string
	met, aim        bool
}

func atMost(limit float64, base string, ratio series) target {
	return target{claim: fmt.Sprintf("At most %g × %s", limit, base), measured: ratio.spread(), met: ratio.median() <= limit}
}

// below is for a claim to be ahead of a peer.
func below(peer string, ratio series) target {
	return target{claim: "Ahead of " + peer, measured: ratio.spread(), met: ratio.median() < 1}
}

func (t target) of(entrant string) target {
	t.claim = entrant + ": " + t.claim
	return t
}

func (t target) asAim() target {
	t.aim = true
	return t
}

func (t target) verdict() string {
	verdict := "missed"
	if t.met {
		verdict = "met"
	}
	if t.aim {
		return "aim " + verdict
	}
	return verdict
}

func newTable(title string, header ...string) *table {
	return &table{title: title, rows: [][]string{header}, headlines: make(map[string]string)}
}

func (t *table) add(row ...string) { t.rows = append(t.rows, row) }

// noteTime makes an entrant's time for one call its headline and its bar.
func (t *table) noteTime(entrant string, nanos float64) {
	t.headlines[entrant] = duration(nanos)
	t.bars = append(t.bars, bar{entrant, nanos})
}

func (t *table) markdown() string {
	rounds := ""
	if t.rounds > 1 {
		rounds = fmt.Sprintf(", %d rounds", t.rounds)
	}
	return fmt.Sprintf("**%s** (`%s`%s)\n\n%s\n", t.title, t.name, rounds, t.grid())
}

// grid pads the cells, so that the Markdown reads well in a terminal too.
func (t *table) grid() string {
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var text strings.Builder
	for n, row := range t.rows {
		for i, cell := range row {
			fmt.Fprintf(&text, "| %-*s ", widths[i], cell)
		}
		text.WriteString("|\n")
		if n == 0 {
			for _, width := range widths {
				text.WriteString("|" + strings.Repeat("-", width+2))
			}
			text.WriteString("|\n")
		}
	}
	return text.String()
}

// duration gives nanoseconds to three digits.
func duration(nanos float64) string {
	unit := "ns"
	for _, larger := range []string{"µs", "ms", "s"} {
		if nanos >= 999.5 {
			nanos, unit = nanos/1000, larger
		}
	}
	return fmt.Sprintf("%.3g %s", nanos, unit)
}

func perCall(total time.Duration, calls int) string { return duration(float64(total) / float64(calls)) }

// count rounds n, and groups its digits.
func count[N int | int64 | float64](n N) string {
	whole := int64(math.Round(float64(n)))
	digits := strconv.FormatInt(whole, 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func mebibytes(bytes float64) string { return fmt.Sprintf("%.1f MiB", bytes/(1<<20)) }
