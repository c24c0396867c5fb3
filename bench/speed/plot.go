package main

import (
	"fmt"
	"html"
	"strings"
)

// plot draws a panel for each row that has a figure to plot. A case's bar is its median, and the line
// through it spans its runs.
func plot(rows []row, runs map[benchCase][]result) []byte {
	const left, width, lineHeight = 400.0, 320.0, 17.0
	var body strings.Builder
	y := 0.0
	text := func(x float64, style, s string) {
		fmt.Fprintf(&body, "<text x='%.0f' y='%.0f' %s>%s</text>\n", x, y, style, html.EscapeString(s))
	}
	for _, r := range rows {
		if r.plotted.of == nil || r.lacks() != "" {
			continue
		}
		y += 1.5 * lineHeight
		text(10, "font-weight='bold'", r.name+": "+r.plotted.name)
		var top float64
		for _, c := range r.cases {
			_, _, highest := r.plotted.spread(runs[c])
			top = max(top, highest)
		}
		for i, c := range r.cases {
			y += lineHeight
			colour := "#aaa"
			if i == 0 {
				colour = "#56b4e9"
			}
			lowest, middle, highest := r.plotted.spread(runs[c])
			text(left-8, "text-anchor='end'", c.String())
			fmt.Fprintf(&body, "<rect x='%.0f' y='%.0f' width='%.1f' height='12' fill='%s'/>\n",
				left, y-10, width*middle/top, colour)
			fmt.Fprintf(&body, "<path d='M%.1f %.0fH%.1f' stroke='#000'/>\n",
				left+width*lowest/top, y-4, left+width*highest/top)
			text(left+width*highest/top+6, "", fmt.Sprintf("%.*f", r.plotted.decimals, middle))
		}
	}
	return fmt.Appendf(nil, "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 790 %.0f' "+
		"font-family='sans-serif' font-size='11'>\n<rect width='100%%' height='100%%' fill='#fff'/>\n%s</svg>\n",
		y+lineHeight, &body)
}
