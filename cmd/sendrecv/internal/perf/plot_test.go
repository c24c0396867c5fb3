package perf_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"}

// plot draws each flow's rate and the capacity, over the queueing delay.
func (tb *testbed) plot(title string) []byte {
	const left, width = 50.0, 640.0
	var svg strings.Builder
	svg.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 710 330" `)
	svg.WriteString(`font-family="sans-serif" font-size="11">` + "\n")
	svg.WriteString(`<rect width="710" height="330" fill="#fff"/>` + "\n")
	text := func(x, y float64, anchor, colour, s string) {
		fmt.Fprintf(&svg, `<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, colour, s)
	}
	panel := func(bottom, height, top, unit float64, label string) func(colour string, values []float64) {
		for i := range 3 {
			y := bottom - height*float64(i)/2
			fmt.Fprintf(&svg, `<path d="M%.0f %.0fh%.0f" stroke="#ddd"/>`+"\n", left, y, width)
			text(left-5, y+4, "end", "#333", fmt.Sprint(top/unit*float64(i)/2))
		}
		text(left, bottom-height-6, "start", "#333", label)
		return func(colour string, values []float64) {
			fmt.Fprintf(&svg, `<polyline fill="none" stroke="%s" points="`, colour)
			for i, v := range values {
				fmt.Fprintf(&svg, "%.0f,%.0f ", left+width*(float64(i)+0.5)/float64(tb.seconds), bottom-height*v/top)
			}
			svg.WriteString(`"/>` + "\n")
		}
	}
	text(left, 14, "start", "#000", title)
	rates := panel(190, 150, math.Ceil(slices.Max(tb.capacity)/1e6)*1e6, 1e6, "Mbit/s")
	rates("#888", tb.capacity)
	text(left+120, 34, "end", "#888", "capacity")
	for i, name := range tb.names {
		rates(colours[i], tb.bits[name])
		text(left+140+100*float64(i), 34, "start", colours[i], name)
	}
	var delays []float64
	for _, waits := range tb.waits {
		delays = append(delays, percentile(waits, 0.95))
	}
	panel(305, 85, math.Ceil(slices.Max(delays)/100)*100, 1, "queueing delay in ms, p95 of each second")("#333", delays)
	for i := range 6 {
		text(left+width*float64(i)/5, 321, "middle", "#333", fmt.Sprint(tb.seconds*i/5, " s"))
	}
	return []byte(svg.String() + "</svg>\n")
}
