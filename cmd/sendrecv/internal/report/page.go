package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"maps"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport"
)

// PageStart is how every page begins.
const PageStart = "<!doctype html>\n<meta charset=\"utf-8\">\n<meta name=\"generator\" content=\"sendrecv\">"

//go:embed page.html
var pageText string

var page = template.Must(template.New("page").Parse(PageStart + "\n" + pageText))

// pageData is what page.html shows.
type pageData struct {
	Title  string
	Lines  []string
	Last   Sample
	Good   bool // nothing is known to be missing
	Rate   string
	Limits string // what limited a sender's rate
	Plots  []plot
}

// Page returns a self-contained HTML page about a call: its history and its last
// sample, under a title and lines of text.
func (h *History) Page(title string, lines []string, last Sample) ([]byte, error) {
	var b bytes.Buffer
	err := page.Execute(&b, pageData{
		Title:  title,
		Lines:  lines,
		Last:   last,
		Good:   last.Complete == nil || *last.Complete,
		Rate:   fmt.Sprintf("%s on average", Bitrate(last.Bitrate)),
		Limits: limits(h.samples),
		Plots:  plots(last.Role, append(slices.Clone(h.samples), last)),
	})
	return b.Bytes(), err
}

// limits words the share of the samples that had each limit, the largest first.
func limits(samples []Sample) string {
	counts := map[string]int{}
	for _, s := range samples {
		if s.Limit != "" {
			counts[s.Limit]++
		}
	}
	byCount := func(a, b string) int { return cmp.Or(counts[b]-counts[a], strings.Compare(a, b)) }
	var shares []string
	for _, limit := range slices.SortedFunc(maps.Keys(counts), byCount) {
		shares = append(shares, fmt.Sprintf("%s %.0f%%", limit, 100*float64(counts[limit])/float64(len(samples))))
	}
	return strings.Join(shares, ", ")
}

func plots(role Role, samples []Sample) []plot {
	mediaRate := func(s, earlier Sample) float64 { return s.Since(earlier).Bitrate / 1e6 }
	allowedRate := func(s, _ Sample) float64 { return s.AllowedRate / 1e6 }
	rtt := func(s, _ Sample) float64 { return s.RTT }
	lost := perSecond(func(s Sample) uint64 { return s.PacketsLost })
	repaired := perSecond(func(s Sample) uint64 { return s.PacketsRepaired })
	frames := perSecond(func(s Sample) uint64 { return s.Frames })
	leftOut := perSecond(func(s Sample) uint64 { return s.FramesDropped + s.FramesShed })

	rates := []series{{Name: "media", Class: "main", value: mediaRate}}
	framesName, leftOutName := "received", "dropped"
	if role == Send {
		rates = append(rates, series{Name: "allowed", Class: "other", clipped: true, value: allowedRate})
		framesName, leftOutName = "sent", "shed"
	}
	losses := []series{{Name: "lost", Class: "bad", value: lost}, {Name: "repaired", Class: "other", value: repaired}}
	if role == Send && samples[len(samples)-1].CCID == transport.CCIDLive.String() {
		random := perSecond(func(s Sample) uint64 { return s.RandomLost })
		losses = append(losses, series{Name: "judged random", Class: "good", value: random})
	}
	whole := []plot{
		newPlot("Rate, Mbit/s", samples, rates...),
		newPlot("Round-trip time, ms", samples, series{Name: "smoothed", Class: "main", value: rtt}),
		newPlot("Loss, packets a second", samples, losses...),
		newPlot("Frame fate, frames a second", samples,
			series{Name: framesName, Class: "main", value: frames},
			series{Name: leftOutName, Class: "bad", value: leftOut}),
	}
	return append(whole, pathPlots(samples)...)
}
