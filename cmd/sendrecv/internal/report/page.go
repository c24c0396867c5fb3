package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"slices"
)

// PageStart is how every page begins.
const PageStart = "<!doctype html>\n<meta charset=\"utf-8\">\n<meta name=\"generator\" content=\"sendrecv\">"

//go:embed page.html
var pageText string

var page = template.Must(template.New("page").Parse(PageStart + "\n" + pageText))

// pageData is what page.html shows.
type pageData struct {
	Title string
	Lines []string
	Last  Sample
	Good  bool // nothing is known to be missing
	Rate  string
	Plots []plot
}

// Page returns a self-contained HTML page about a call: its history and its last
// sample, under a title and lines of text.
func (h *History) Page(title string, lines []string, last Sample) ([]byte, error) {
	var b bytes.Buffer
	err := page.Execute(&b, pageData{
		Title: title,
		Lines: lines,
		Last:  last,
		Good:  last.Complete == nil || *last.Complete,
		Rate:  fmt.Sprintf("%s on average", Bitrate(last.Bitrate)),
		Plots: plots(last.Role, append(slices.Clone(h.samples), last)),
	})
	return b.Bytes(), err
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
	return []plot{
		newPlot("Rate, Mbit/s", samples, rates...),
		newPlot("Round-trip time, ms", samples, series{Name: "smoothed", Class: "main", value: rtt}),
		newPlot("Loss, packets a second", samples,
			series{Name: "lost", Class: "bad", value: lost},
			series{Name: "repaired", Class: "other", value: repaired}),
		newPlot("Frame fate, frames a second", samples,
			series{Name: framesName, Class: "main", value: frames},
			series{Name: leftOutName, Class: "bad", value: leftOut}),
	}
}
