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

// Page returns a self-contained HTML page about a call: its history and its last
// sample, under a title and lines of text.
func (h *History) Page(title string, lines []string, last Sample) ([]byte, error) {
	samples := append(slices.Clone(h.samples), last)
	verb, rates := "received", []series{{Name: "media", Class: "main", value: func(s, earlier Sample) float64 { return s.Since(earlier).Bitrate / 1e6 }}}
	fates := []series{{Name: "dropped", Class: "bad", value: perSecond(func(s Sample) uint64 { return s.FramesDropped + s.FramesShed })}}
	if last.Role == Send {
		verb, fates[0].Name = "sent", "shed"
		rates = append(rates, series{Name: "allowed", Class: "other", clipped: true, value: func(s, _ Sample) float64 { return s.AllowedRate / 1e6 }})
	}
	fates = slices.Insert(fates, 0, series{Name: verb, Class: "main", value: perSecond(func(s Sample) uint64 { return s.Frames })})

	var b bytes.Buffer
	err := page.Execute(&b, struct {
		Title string
		Lines []string
		Last  Sample
		Good  bool
		Rate  string
		Plots []plot
	}{title, lines, last, last.Complete == nil || *last.Complete, fmt.Sprintf("%s on average", Bitrate(last.Bitrate)), []plot{
		newPlot("Rate, Mbit/s", samples, rates...),
		newPlot("Round-trip time, ms", samples, series{Name: "smoothed", Class: "main", value: func(s, _ Sample) float64 { return s.RTT }}),
		newPlot("Loss, packets a second", samples,
			series{Name: "lost", Class: "bad", value: perSecond(func(s Sample) uint64 { return s.PacketsLost })},
			series{Name: "repaired", Class: "other", value: perSecond(func(s Sample) uint64 { return s.PacketsRepaired })}),
		newPlot("Frame fate, frames a second", samples, fates...),
	}})
	return b.Bytes(), err
}
