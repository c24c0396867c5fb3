package negotiator_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	video = negotiator.Track{
		Kind: "video", Codecs: []rtpdccp.Codec{{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}},
	}
	audio = negotiator.Track{
		Kind: "audio", Codecs: []rtpdccp.Codec{{Name: "mpeg4-generic", ClockRate: 48000, Parameters: "mode=AAC-hbr"}},
	}

	keyframe = rtpdccp.Frame{Data: []byte("\x00\x00\x00\x01\x65\x88a secret picture")}
)

// pair is the two ends of a call on a simulated network.
type pair struct {
	*simnet.Network
	a, b                *simnet.Socket
	offering, answering negotiator.Config
}

func newPair(t *testing.T) *pair {
	p := &pair{}
	p.Network, p.a, p.b = simnet.Pair(1, simnet.Link{Delay: 25 * time.Millisecond})
	p.offering.Endpoint, p.answering.Endpoint = simconn.Endpoint(t, p.a, nil), simconn.Endpoint(t, p.b, nil)
	return p
}

// startBoth starts two calls side by side.
func startBoth(t *testing.T, calls ...*negotiator.Call) (sessions [2]*rtpdccp.Session, errs [2]error) {
	done := make(chan struct{})
	for i, call := range calls {
		go func() {
			if sessions[i], errs[i] = call.Start(t.Context()); sessions[i] != nil {
				t.Cleanup(sessions[i].Abort)
			}
			done <- struct{}{}
		}()
	}
	<-done
	<-done
	return sessions, errs
}

// negotiate runs a first offer and answer.
func (p *pair) negotiate(t *testing.T, tracks ...negotiator.Track) (offer, answer *negotiator.Call) {
	t.Helper()
	offer = Must(negotiator.Offer(&p.offering, tracks...))
	answer = Must(negotiator.Answer(&p.answering, offer.SDP(), tracks...))
	t.Cleanup(func() { _, _ = offer.Close(), answer.Close() })
	Check(t, offer.SetAnswer(answer.SDP()))
	return offer, answer
}

func mustStart(t *testing.T, calls ...*negotiator.Call) [2]*rtpdccp.Session {
	t.Helper()
	sessions, errs := startBoth(t, calls...)
	Check(t, errors.Join(errs[:]...))
	return sessions
}

func (p *pair) use(mode negotiator.Security) {
	p.offering.Security, p.answering.Security = []negotiator.Security{mode}, []negotiator.Security{mode}
}

var modes = []negotiator.Security{negotiator.DTLSSRTP, negotiator.DTLS, negotiator.SDES, negotiator.None}

func exchange(t *testing.T, sessions [2]*rtpdccp.Session) {
	t.Helper()
	for from, s := range sessions {
		for i, st := range s.Streams() {
			Check(t, st.WriteFrame(keyframe))
			if got := Must(sessions[1-from].Streams()[i].ReadFrame()); !bytes.Equal(got.Data, keyframe.Data) {
				t.Errorf("stream %d of end %d delivered %q", i, from, got.Data)
			}
		}
	}
}

func TestRoles(t *testing.T) {
	for _, c := range []struct{ offering, answering, want sdpdccp.Setup }{
		{"", "", sdpdccp.Passive}, {"", sdpdccp.Active, sdpdccp.Active},
		{sdpdccp.Active, "", sdpdccp.Passive}, {sdpdccp.Passive, "", sdpdccp.Active},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.offering.Setup, p.answering.Setup, p.offering.NoBundle = c.offering, c.answering, true
			offer := Must(negotiator.Offer(&p.offering, video, audio))
			answer := Must(negotiator.Answer(&p.answering, offer.SDP(), audio, video))
			Check(t, offer.SetAnswer(answer.SDP()))

			d := Must(sdpdccp.Parse(answer.SDP()))
			for i, m := range d.Media {
				if m.Setup != c.want || m.Port != 4000 || d.Address != "192.0.2.2" ||
					(m.DCCPPort == 9) != (c.want == sdpdccp.Active) ||
					m.ServiceCode.String() != []string{"SC:RTPV", "SC:RTPA"}[i] {
					t.Errorf("%+v is answered with\n%s", c, answer.SDP())
				}
			}
			sessions, errs := startBoth(t, offer, answer)
			Check(t, errors.Join(errs[:]...))
			exchange(t, sessions)
		})
	}
}

func TestDeclinedSections(t *testing.T) {
	for _, c := range []struct{ old, changed, reason string }{
		{"H264/90000", "VP8/90000", "VP8/90000"},
		{"packetization-mode=1", "packetization-mode=2", "codecs"},
		{"UDP/DCCP/RTP/SAVPF", "DCCP/RTP/SAVPF", "native DCCP"},
		{"UDP/DCCP/RTP/SAVPF", "UDP/TLS/RTP/SAVPF", "protocol"},
		{"a=fingerprint", "a=x-fingerprint", "a=fingerprint"},
		{"m=video", "m=text", "no track"},
		{"setup:actpass", "setup:holdconn", "holdconn"},
		{"sha-256", "md5", "SHA-2"},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.offering.NoBundle = true
			offer := Must(negotiator.Offer(&p.offering, video, audio))
			answer := Must(negotiator.Answer(&p.answering,
				[]byte(strings.Replace(string(offer.SDP()), c.old, c.changed, 1)),
				video, audio))
			Check(t, offer.SetAnswer(answer.SDP()))
			reasons := answer.Declined()
			if len(reasons) != 1 || !strings.Contains(reasons[0].Error(), c.reason) ||
				Must(sdpdccp.Parse(answer.SDP())).Media[0].Port != 0 {
				t.Fatalf("with %s: declined for %v", c.changed, reasons)
			}
			sessions, errs := startBoth(t, offer, answer)
			if Check(t, errors.Join(errs[:]...)); len(sessions[0].Streams()) != 1 {
				t.Errorf("with %s: %d streams", c.changed, len(sessions[0].Streams()))
			}
			exchange(t, sessions)
		})
	}
}

func TestBadAnswers(t *testing.T) {
	for _, c := range []struct{ pattern, changed, reason string }{
		{"SAVPF", "AVPF", "protocol"},
		{"a=fingerprint.*\n", "", "would not be protected"},
		{"setup:passive", "setup:actpass", "a=setup"},
		{"SC:RTPV", "SC:RTPA", "Service Code"},
		{"H264", "VP8", "codecs"},
		{"setup:passive", "setup:holdconn", "with DTLS"},
		{"connection:new", "connection:existing", "existing"},
		{"a=rtcp-mux\r\n", "", "rtcp-mux"},
		{"BUNDLE 0", "BUNDLE 7 0", "not offered"},
		{"c=IN IP4 .*", "c=IN IP4 0.0.0.0", "one host"},
		{"(?s)m=video.*", "", "0 media sections"},
		{"^", "<html>", "line 1"},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			offer := Must(negotiator.Offer(&p.offering, video))
			answer := Must(negotiator.Answer(&p.answering, offer.SDP(), video)).SDP()
			err := offer.SetAnswer(regexp.MustCompile(c.pattern).ReplaceAll(answer, []byte(c.changed)))
			if err == nil || !strings.Contains(err.Error(), c.reason) {
				t.Errorf("with %q for %q: %v", c.changed, c.pattern, err)
			}
		})
	}
}

func TestStartFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		offer := Must(negotiator.Offer(&p.offering, video))
		answer := Must(negotiator.Answer(&p.answering, offer.SDP(), video))
		Check(t, offer.SetAnswer(regexp.MustCompile(`sha-256 \S+`).ReplaceAll(answer.SDP(),
			[]byte("sha-256 00"+strings.Repeat(":00", 31)))))
		if _, errs := startBoth(t, offer, answer); !errors.Is(errs[0], dtlswrap.ErrFingerprint) || errs[1] == nil {
			t.Errorf("with a wrong fingerprint: %v", errs)
		}

		offer = Must(negotiator.Offer(&p.offering, video))
		answer = Must(negotiator.Answer(&p.answering, offer.SDP(), audio))
		Check(t, offer.SetAnswer(answer.SDP()))
		if _, errs := startBoth(t, offer, answer); !errors.Is(errs[0], negotiator.ErrNoMedia) ||
			!errors.Is(errs[1], negotiator.ErrNoMedia) {
			t.Errorf("with nothing in common: %v", errs)
		}

		p.SetLink(p.a, p.b, simnet.Link{Loss: 1})
		offer = Must(negotiator.Offer(&p.offering, video))
		answer = Must(negotiator.Answer(&p.answering, offer.SDP(), video))
		Check(t, offer.SetAnswer(answer.SDP()))
		began := time.Now()
		_, errs := startBoth(t, offer, answer)
		if !errors.Is(errs[0], transport.ErrTimeout) || !errors.Is(errs[1], transport.ErrTimeout) ||
			time.Since(began) != 10*time.Second {
			t.Errorf("with no way through, after %v: %v", time.Since(began), errs)
		}
		if left := p.offering.Endpoint.Stats().Conns + p.answering.Endpoint.Stats().Conns; left != 0 {
			t.Errorf("%d connections are left", left)
		}
	})
}

func TestAFailedCallGivesItsSocketBack(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, ctx := range []context.Context{cancelled, t.Context()} {
		cfg := &negotiator.Config{Address: "127.0.0.1:0", Timeout: 50 * time.Millisecond}
		offer := Must(negotiator.Offer(cfg, video))
		answer := Must(negotiator.Answer(cfg, offer.SDP(), video))
		Check(t, offer.SetAnswer(answer.SDP()))
		for _, call := range []*negotiator.Call{answer, offer} { // each while the other is away
			if _, err := call.Start(ctx); err == nil {
				t.Fatal("a call started without its peer")
			}
			socket, err := net.ListenUDP("udp", &net.UDPAddr{
				IP: net.IPv4(127, 0, 0, 1), Port: int(Must(sdpdccp.Parse(call.SDP())).Media[0].Port),
			})
			Check(t, err)
			defer socket.Close()
		}
	}
}
