package main

import (
	"cmp"
	"fmt"
	"html"
	"slices"
	"strings"
)

// A bar is an entrant's time for one call.
type bar struct {
	name  string
	nanos float64
}

// The chart's measures, in pixels.
const (
	margin      = 20
	headingRoom = 56
	panelWidth  = 460
	titleRoom   = 26
	labelWidth  = 190
	barRoom     = 190
	rowHeight   = 20
	panelGap    = 22
)

const gorgeColour, peerColour, floorColour = "#1f6feb", "#6e7781", "#c4cbd3"

var chartedCases = []string{"l1/one", "l1/two", "l2/one", "l2/many", "miss/one", "zipf/tenth"}

// chart draws a panel for each table, two to a row. Each panel has its own linear scale, from zero.
func chart(panels []*table) string {
	var body strings.Builder
	top := margin + headingRoom
	for row := range slices.Chunk(panels, 2) {
		bars := 0
		for column, t := range row {
			drawPanel(&body, t, margin+column*panelWidth, top)
			bars = max(bars, len(t.bars))
		}
		top += titleRoom + bars*rowHeight + panelGap
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">
<title>Time per call of Gorge, its peers and the floors</title>
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%[3]d" y="34" font-size="17" font-weight="bold">Median time per call: shorter is faster</text>
<text x="%[3]d" y="54" fill="#59636e">Blue is Gorge, dark grey its two-tier peers, light grey the one-tier floors. Each panel has its own scale.</text>
%[4]s</svg>
`, 2*margin+2*panelWidth, top, margin, body.String())
}

func drawPanel(svg *strings.Builder, t *table, left, top int) {
	fmt.Fprintf(svg, `<text x="%d" y="%d" font-size="13" font-weight="bold">%s</text>`+"\n", left, top+14, html.EscapeString(t.title))
	bars := slices.SortedFunc(slices.Values(t.bars), func(a, b bar) int { return cmp.Compare(a.nanos, b.nanos) })
	for i, b := range bars {
		x, y := float64(left+labelWidth), top+titleRoom+i*rowHeight
		width := max(barRoom*b.nanos/bars[len(bars)-1].nanos, 1)
		fmt.Fprintf(svg, `<text x="%.0f" y="%d" text-anchor="end">%s</text>`, x-8, y+11, html.EscapeString(b.name))
		fmt.Fprintf(svg, `<rect x="%.0f" y="%d" width="%.1f" height="14" fill="%s"/>`, x, y, width, colourOf(b.name))
		fmt.Fprintf(svg, `<text x="%.1f" y="%d">%s</text>`+"\n", x+width+6, y+11, duration(b.nanos))
	}
}

func colourOf(name string) string {
	switch {
	case strings.HasPrefix(name, plainGorge.name):
		return gorgeColour
	case slices.ContainsFunc(peers, func(peer entrant) bool { return peer.name == name }):
		return peerColour
	}
	return floorColour
}
