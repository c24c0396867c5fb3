package negotiator_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const lossRLELine = "a=rtcp-xr:pkt-loss-rle\r\n"

// withXR gives a description these a=rtcp-xr lines in place of its own: one for the
// session, and one for its first section.
func withXR(body []byte, session, first string) []byte {
	text := strings.Replace(string(body), lossRLELine, "FIRST", 1)
	text = strings.ReplaceAll(text, lossRLELine, "")
	text = strings.Replace(text, "FIRST", first, 1)
	return []byte(strings.Replace(text, "\r\nm=", "\r\n"+session+"m=", 1))
}

// RFC 3611 §5.1: the session's line holds for each section that has none of its own.
func TestSessionLevelXRInAnOffer(t *testing.T) {
	for _, c := range []struct {
		session, first string
		want           [2]bool
	}{
		{"", "", [2]bool{false, false}},
		{lossRLELine, "", [2]bool{true, true}},
		{"a=RTCP-XR:voip-metrics pkt-loss-rle=400\r\n", "", [2]bool{true, true}},
		{lossRLELine, "a=rtcp-xr:voip-metrics\r\n", [2]bool{false, true}},
		{lossRLELine, "a=rtcp-xr:\r\n", [2]bool{false, true}},
		{"a=rtcp-xr:voip-metrics\r\n", lossRLELine, [2]bool{true, false}},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			offer := Must(negotiator.Offer(&p.offering, video, audio))
			defer offer.Close()
			answer := Must(negotiator.Answer(&p.answering, withXR(offer.SDP(), c.session, c.first), video, audio))
			defer answer.Close()
			for i, section := range strings.Split(string(answer.SDP()), "m=")[1:] {
				if got := strings.Contains(section, lossRLELine); got != c.want[i] {
					t.Errorf("%q, then %q: section %d has Loss RLE: %v", c.session, c.first, i+1, got)
				}
			}
		})
	}
}

// CCID 3-Thin has no Ack Vectors, so a loss report can come only from the peer's XR blocks.
func TestSessionLevelXRGivesLossReportsBothWays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.offering.Transport.CCID = transport.CCID3Thin
		offer := Must(negotiator.Offer(&p.offering, video))
		defer offer.Close()
		answer := Must(negotiator.Answer(&p.answering, withXR(offer.SDP(), lossRLELine, ""), video))
		defer answer.Close()
		Check(t, offer.SetAnswer(withXR(answer.SDP(), lossRLELine, "")))
		for end, session := range mustStart(t, offer, answer) {
			stream := session.Streams()[0]
			Check(t, stream.WriteRTP(&rtp.Packet{Header: rtp.Header{Marker: true}, Payload: []byte{1}}))
			ctx, cancel := context.WithTimeout(t.Context(), 15*time.Second)
			report, err := stream.ReadLossReport(ctx)
			cancel()
			if err != nil || !slices.Equal(report.Outcomes, []transport.Outcome{transport.Received}) {
				t.Errorf("end %d got %v, %v", end, report, err)
			}
		}
	})
}

// RFC 4585 §4.2 allows a=rtcp-fb only in a section.
func TestSessionLevelFeedbackHasNoEffectAndSaysSo(t *testing.T) {
	const offer = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\na=rtcp-fb:* nack\n" +
		"m=video 5000 UDP/DCCP/RTP/AVPF 96\na=dccp-port:9\na=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n"
	_, warnings, err := sdpdccp.Check([]byte(offer))
	if err != nil || len(warnings) != 1 || warnings[0].Line != 6 {
		t.Errorf("got %v, %v; want a warning of line 6", warnings, err)
	}
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.use(negotiator.None)
		answer := Must(negotiator.Answer(&p.answering, []byte(offer), video))
		defer answer.Close()
		if answer.Err() != nil || strings.Contains(string(answer.SDP()), "rtcp-fb") {
			t.Errorf("the answer is\n%s", answer.SDP())
		}
	})
}
