package negotiator_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestRepairAndLossReportsInEveryMode(t *testing.T) {
	for _, mode := range modes {
		for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID3Thin} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				p.use(mode)
				p.offering.Transport.CCID = ccid
				offer, answer := p.negotiate(t, video, audio)
				sessions, large := mustStart(t, offer, answer), 0
				out, in := sessions[0].Streams()[0], sessions[1].Streams()[0]
				time.Sleep(time.Second)
				p.SetLink(p.a, p.b, simnet.Link{Delay: 25 * time.Millisecond, Filter: func(d netio.Datagram) bool {
					if len(d.Data) > 500 {
						large++
					}
					return len(d.Data) <= 500 || large != 4
				}})
				for n := range 10 {
					Check(t, out.WriteRTP(&rtp.Packet{
						Header: rtp.Header{SequenceNumber: uint16(n), Marker: true}, Payload: make([]byte, 500),
					}))
					time.Sleep(50 * time.Millisecond)
				}
				time.Sleep(15 * time.Second)
				want := slices.Repeat([]transport.Outcome{transport.Received}, 10)
				want[3] = transport.Lost
				got := Must(out.ReadLossReport(t.Context())).Outcomes
				if !slices.Equal(got, want) || in.Stats().PacketsRepaired != 1 {
					t.Errorf("%s, CCID %v: %v, and %d repaired", mode, ccid, got, in.Stats().PacketsRepaired)
				}
			})
		}
	}
}

// The offer's formats are laid out as in RFC 4588 §8.8.
func TestAnAnswerKeepsOnlyTheOfferedFeedback(t *testing.T) {
	offer := strings.Join([]string{
		"v=0", "o=- 1 1 IN IP4 192.0.2.1", "s=-", "c=IN IP4 192.0.2.1", "t=0 0",
		"m=video 5000 UDP/DCCP/RTP/AVPF 100 101 96 97", "a=dccp-port:9", "a=setup:active", "a=rtcp-mux",
		"a=rtpmap:100 VP8/90000", "a=rtpmap:101 rtx/90000", "a=fmtp:101 apt=100", "a=rtcp-fb:100 ccm fir",
		"a=rtpmap:96 H264/90000", "a=fmtp:96 packetization-mode=1", "a=rtpmap:97 rtx/90000", "a=fmtp:97 apt=96;rtx-time=3000",
		"a=rtcp-fb:96 nack", "a=rtcp-fb:* nack pli", "a=rtcp-fb:96 transport-cc", "",
	}, "\r\n")
	for proto, want := range map[string][]string{"AVPF": {"a=rtcp-fb:96 nack", "a=rtcp-fb:96 nack pli"}, "AVP": nil} {
		cfg := &negotiator.Config{Address: "127.0.0.1:0", Security: []negotiator.Security{negotiator.None}}
		call := Must(negotiator.Answer(cfg, []byte(strings.Replace(offer, "AVPF", proto, 1)), video))
		answer := string(call.SDP())
		Check(t, call.Close())
		feedback := slices.DeleteFunc(strings.Split(answer, "\r\n"), func(line string) bool {
			return !strings.HasPrefix(line, "a=rtcp-fb") && !strings.HasPrefix(line, "a=rtcp-xr")
		})
		if !slices.Equal(feedback, want) || !strings.Contains(answer, proto+" 96 97\r\n") ||
			!strings.Contains(answer, "a=fmtp:97 apt=96\r\n") {
			t.Errorf("the answer is\n%s", answer)
		}
	}
}

func TestTheLongerLatencyHolds(t *testing.T) {
	for _, asked := range [][2]time.Duration{{2 * time.Second, time.Second}, {time.Second, 2 * time.Second},
		{2 * time.Second, 0}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.offering.RTP.Latency, p.answering.RTP.Latency = asked[0], asked[1]
			offer, answer := p.negotiate(t, video)
			sessions := mustStart(t, offer, answer)
			for i, s := range sessions {
				for _, seq := range []uint16{1, 3} {
					Check(t, s.Streams()[0].WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: seq}}))
				}
				began := time.Now()
				for range 2 {
					_, _, err := sessions[1-i].Streams()[0].ReadRTP()
					Check(t, err)
				}
				if waited := time.Since(began); waited.Round(time.Second) != 2*time.Second {
					t.Errorf("with %v, a gap held a packet for %v", asked, waited)
				}
			}
		})
	}
}

func TestLosslessNeedsBothEnds(t *testing.T) {
	for _, offererAsks := range []bool{true, false} {
		for _, allowed := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				asking, other := &p.offering, &p.answering
				if !offererAsks {
					asking, other = other, asking
				}
				asking.RTP.Lossless, other.AllowLossless = true, allowed
				offer := Must(negotiator.Offer(&p.offering, video))
				defer offer.Close()
				answer, err := negotiator.Answer(&p.answering, offer.SDP(), video)
				if err == nil {
					defer answer.Close()
					err = offer.SetAnswer(answer.SDP())
				}
				if !allowed {
					if err == nil || !strings.Contains(err.Error(), "lossless") {
						t.Errorf("an unwilling peer: %v", err)
					}
					return
				}
				Check(t, err)
				sessions := mustStart(t, offer, answer)
				Check(t, sessions[0].Streams()[0].WriteFrame(keyframe))
				go func() { _ = sessions[0].Close() }()
				if time.Sleep(5 * time.Second); sessions[0].Streams()[0].Stats().PacketsConfirmed > 0 {
					t.Error("a frame counts as confirmed before it is read")
				}
				in := sessions[1].Streams()[0]
				f := Must(in.ReadFrame())
				if _, err := in.ReadFrame(); !bytes.Equal(f.Data, keyframe.Data) || !errors.Is(err, io.EOF) ||
					sessions[0].Err() != nil {
					t.Errorf("the end: %v, %v", err, sessions[0].Err())
				}
			})
		}
	}
}
