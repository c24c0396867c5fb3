package report

import (
	"errors"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		role  Role
		stats rtpdccp.Stats
		err   error
		want  string
	}{
		{Receive, rtpdccp.Stats{}, nil, "everything arrived that was sent"},
		{Receive, rtpdccp.Stats{PacketsLost: 1, FramesDropped: 9}, nil,
			"not everything arrived: 1 packet lost, 9 frames dropped"},
		{Receive, rtpdccp.Stats{}, errors.New("silence"), "not everything arrived: the stream broke off"},
		{Send, rtpdccp.Stats{PacketsSent: 5, PeerLost: 2}, nil, "not everything arrived: 2 packets lost"},
		{Send, rtpdccp.Stats{FramesShed: 3, PeerLost: 1, PacketsResent: 1}, nil,
			"not everything arrived: 3 frames shed"},
		{Receive, rtpdccp.Stats{PacketsRepaired: 5}, nil, "everything arrived that was sent"},
		{Send, rtpdccp.Stats{PacketsSent: 5, PacketsConfirmed: 5, PeerLost: 2}, nil,
			"everything arrived, after repair"},
		{Receive, rtpdccp.Stats{PeerShed: 98}, nil, "not everything arrived: 98 frames shed"},
	} {
		s := Take(c.role, []rtpdccp.Stats{c.stats}, time.Second, 0).End(c.err)
		if s.Verdict() != c.want || *s.Complete == strings.HasPrefix(c.want, "not") {
			t.Errorf("%q and complete %v, want %q", s.Verdict(), *s.Complete, c.want)
		}
	}
	unconfirmed := []rtpdccp.Stats{{PacketsSent: 5, PeerLost: 2, PacketsResent: 2}}
	if s := Take(Send, unconfirmed, time.Second, 0).End(nil); s.Complete != nil {
		t.Errorf("a sender claims to know that its repairs arrived: %q", s.Verdict())
	}
}

func TestAPlotIsToScale(t *testing.T) {
	samples := []Sample{{Seconds: 1, Frames: 25}, {Seconds: 2, Frames: 30}, {Seconds: 4, Frames: 50}}
	p := newPlot("", samples, series{value: perSecond(func(s Sample) uint64 { return s.Frames })})
	if got, want := p.Series[0].Points, "200.0,0.0 400.0,128.0 800.0,96.0 "; got != want ||
		p.Y[5] != (mark{0, "25"}) || p.X[4] != (mark{800, "4"}) {
		t.Errorf("points %q on %v and %v, want %q", got, p.X, p.Y, want)
	}
}

func TestThePageOfALongCall(t *testing.T) {
	var h History
	for i := range 100_000 {
		h.Add(Sample{Seconds: float64(i + 1)})
	}
	n := len(h.samples)
	if n < maxHistory/2 || n > maxHistory || h.samples[n-1].Seconds != float64(n)*h.samples[0].Seconds {
		t.Fatalf("%d samples, from %v to %v", n, h.samples[0].Seconds, h.samples[n-1].Seconds)
	}
	const markup = `</title><script>alert(1)</script>`
	page := string(Must(h.Page(markup, []string{markup}, Sample{Seconds: 100_001}.End(errors.New(markup)))))
	if strings.Contains(page, "<script") || strings.Count(page, "&lt;script&gt;") != 4 ||
		strings.Contains(page, "NaN") || strings.Contains(page, "ZgotmplZ") {
		t.Errorf("the page is\n%.3000s", page)
	}
}
