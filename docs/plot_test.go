package docs

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// The plot has no figures of its own. It reads them from the tables of this page, whose first two columns
// of results are dccpmedia's and SRT's.
const measurementsPage = "docs/design/congestion.md"

// A plottedLink is one pair of bars.
type plottedLink struct {
	label string
	row   string // how its row in a table begins
}

var plotPanels = []struct {
	title string
	links []plottedLink
}{
	{"A 6 Mbit/s feed on a lossy link: pictures that are exact and on time", []plottedLink{
		{"10% loss, 50 ms round trip, 500 ms latency", "10% loss |"},
		{"5% loss, 300 ms round trip, 1.2 s latency", "300 ms and 5% loss, with 1.2 s of latency |"},
		{"5% loss, 300 ms round trip, 500 ms latency", "The same with 500 ms |"},
	}},
	{"A link that is too small: pictures that are exact", []plottedLink{
		{"A 2 Mbit/s feed; the link dips to 1 for 8 s", "A feed of 2 Mbit/s, while 10 Mbit/s falls to 1 for 8 s"},
		{"A 6 Mbit/s feed on 3 Mbit/s", "3 Mbit/s |"},
		{"The same through a rate limiter", "A policer of 3 Mbit/s |"},
	}},
}

var plottedStacks = []struct{ name, colour string }{{"dccpmedia --ccid live", "#0072b2"}, {"SRT", "#e69f00"}}

// result reads a cell such as "96.1%" or "58%, 171, 34%", where the second figure counts corrupt pictures.
func result(t *testing.T, cell string) (percent float64, caption string) {
	m := regexp.MustCompile(`^([\d.]+)%(?:, (\d+), [\d.]+%)?$`).FindStringSubmatch(strings.TrimSpace(cell))
	if m == nil {
		t.Fatalf("%s has the cell %q", measurementsPage, cell)
	}
	caption = m[1] + "%"
	if m[2] != "" {
		caption += ", and " + m[2] + " corrupt"
	}
	return Must(strconv.ParseFloat(m[1], 64)), caption
}

func (l plottedLink) cells(t *testing.T) []string {
	rows := regexp.MustCompile(`(?m)^\| `+regexp.QuoteMeta(l.row)+`.*`).FindAllString(read(measurementsPage), -1)
	if len(rows) != 1 {
		t.Fatalf("%d rows of %s begin with %q", len(rows), measurementsPage, l.row)
	}
	return strings.Split(rows[0], "|")[2:]
}

func TestThePlotShowsTheMeasurements(t *testing.T) {
	const left, fullBar, barHeight, lineHeight = 290.0, 380.0, 12.0, 14.0
	var body strings.Builder
	y := 20.0
	text := func(x, y float64, style, words string) {
		fmt.Fprintf(&body, "<text x='%.0f' y='%.0f' %s>%s</text>\n", x, y, style, words)
	}
	bar := func(x, width float64, colour string) {
		fmt.Fprintf(&body, "<rect x='%.0f' y='%.0f' width='%.1f' height='%.0f' fill='%s'/>\n",
			x, y-barHeight+2, width, barHeight, colour)
	}

	for i, stack := range plottedStacks { // the key
		x := left + 170*float64(i)
		bar(x, barHeight, stack.colour)
		text(x+barHeight+6, y, "", stack.name)
	}
	for _, panel := range plotPanels {
		y += 1.7 * lineHeight
		text(10, y, "font-weight='bold'", panel.title)
		for _, link := range panel.links {
			y += lineHeight / 2
			text(left-8, y+1.5*lineHeight, "text-anchor='end'", link.label)
			for i, stack := range plottedStacks {
				y += lineHeight
				percent, caption := result(t, link.cells(t)[i])
				width := max(fullBar*percent/100, 1) // so that zero still shows its colour
				bar(left, width, stack.colour)
				text(left+width+6, y, "", caption)
			}
		}
	}
	svg := fmt.Sprintf("<svg xmlns='http://www.w3.org/2000/svg' width='740' viewBox='0 0 740 %.0f' "+
		"font-family='sans-serif' font-size='12'>\n<rect width='100%%' height='100%%' fill='#fff'/>\n%s</svg>\n",
		y+lineHeight, &body)
	expectGenerated(t, "docs/design/plots/srt.svg", svg)
}
