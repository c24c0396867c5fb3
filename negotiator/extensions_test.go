package negotiator_test

import (
	"fmt"
	"testing"
	"testing/synctest"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// RFC 5762 §4.1.
func TestNoSecondCongestionControlIsAgreed(t *testing.T) {
	const harmless = "urn:ietf:params:rtp-hdrext:toffset"
	track := negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{{Name: "VP8", ClockRate: 90000}},
		Extensions: []string{
			"http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01",
			"http://www.webrtc.org/experiments/rtp-hdrext/abs-send-time",
			harmless,
		}}
	lines := "a=rtpmap:96 VP8/90000\n"
	for i, uri := range track.Extensions {
		lines += fmt.Sprintf("a=extmap:%d %s\n", i+1, uri)
	}
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.answering.Security = modes
		for _, call := range []*negotiator.Call{Must(negotiator.Offer(&p.offering, track)),
			Must(negotiator.Answer(&p.answering, offerOf(lines), track))} {
			has := map[string]bool{}
			for _, e := range Must(sdpdccp.Parse(call.SDP())).Media[0].Extensions {
				has[e.URI] = true
			}
			if has[track.Extensions[0]] || has[track.Extensions[1]] || !has[harmless] {
				t.Errorf("the wrong extensions in\n%s", call.SDP())
			}
			Check(t, call.Close())
		}
	})
}
