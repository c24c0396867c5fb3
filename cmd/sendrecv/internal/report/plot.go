package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// The drawing area of a plot, in the units of the page's viewBox.
const (
	plotWidth  = 800
	plotHeight = 160
)

// series is one line of a plot. value gets each sample, and one from about a second before.
type series struct {
	Name, Class string
	value       func(s, earlier Sample) float64
	clipped     bool // it may run off the top, so that it does not flatten the other lines
	Points      string
}

// A mark is a labelled place on an axis.
type mark struct {
	At    float64
	Label string
}

type plot struct {
	Title  string
	Series []series
	X, Y   []mark
}

// perSecond makes a series' value out of a count.
func perSecond(count func(Sample) uint64) func(s, earlier Sample) float64 {
	return func(s, earlier Sample) float64 {
		// A count of losses falls when a packet turns up after all.
		return max(float64(count(s))-float64(count(earlier)), 0) / max(s.Seconds-earlier.Seconds, 0.001)
	}
}

// axis returns round marks up to at least most, and the last one's value.
func axis(most, length float64) (marks []mark, top float64) {
	const steps = 5
	if most <= 0 {
		most = 1
	}
	unit := math.Pow(10, math.Floor(math.Log10(most/steps)))
	step := unit
	for _, factor := range []float64{2, 5, 10} {
		if step*steps < most {
			step = unit * factor
		}
	}
	n := math.Ceil(most / step)
	decimals := max(0, -int(math.Floor(math.Log10(step))))
	for i := 0.0; i <= n; i++ {
		label := strconv.FormatFloat(i*step, 'f', decimals, 64)
		marks = append(marks, mark{At: math.Round(i / n * length), Label: label})
	}
	return marks, n * step
}

func newPlot(title string, samples []Sample, lines ...series) plot {
	const headroom = 3 // a clipped line may stretch the axis to this many times the top of the others
	values := make([][]float64, len(lines))
	var most, mostClipped float64
	for i, line := range lines {
		earlier, next := Sample{}, 0
		for _, s := range samples {
			for ; samples[next].Seconds <= s.Seconds-0.99; next++ {
				earlier = samples[next]
			}
			v := line.value(s, earlier)
			values[i] = append(values[i], v)
			if line.clipped {
				mostClipped = max(mostClipped, v)
			} else {
				most = max(most, v)
			}
		}
	}
	p := plot{Title: title, Series: lines}
	var right, top float64
	p.X, right = axis(samples[len(samples)-1].Seconds, plotWidth)
	p.Y, top = axis(max(most, min(mostClipped, headroom*most)), plotHeight)
	for i := range p.Y {
		p.Y[i].At = plotHeight - p.Y[i].At
	}
	for i := range lines {
		var points strings.Builder
		for j, v := range values[i] {
			fmt.Fprintf(&points, "%.1f,%.1f ", samples[j].Seconds/right*plotWidth, (1-min(v/top, 1))*plotHeight)
		}
		p.Series[i].Points = points.String()
		if lines[i].clipped && mostClipped > top {
			p.Series[i].Name += " (cut off at the top)"
		}
	}
	return p
}
