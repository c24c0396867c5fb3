package negotiator_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// tap shows watch every datagram of both directions, split by the diagram of
// RFC 4340 §5.1.
func (p *pair) tap(watch func(fromOfferer bool, kind byte, header, data []byte)) {
	for _, path := range [][2]*simnet.Socket{{p.a, p.b}, {p.b, p.a}} {
		p.SetLink(path[0], path[1], simnet.Link{Delay: 25 * time.Millisecond, MTU: 1280,
			Filter: func(d netio.Datagram) bool {
				watch(path[0] == p.a, d.Data[8]>>1&15, d.Data[:4*int(d.Data[4])], d.Data[4*int(d.Data[4]):])
				return true
			}})
	}
}

const request = 0

func clip() (tracks [2][]rtpdccp.Frame) {
	for n := range 20 {
		at, text := time.Duration(n)*40*time.Millisecond, bytes.Repeat(fmt.Appendf(nil, "secret %d;", n), 300)
		tracks[0] = append(tracks[0], rtpdccp.Frame{
			Data: append([]byte{0, 0, 0, 1, 0x65, 0x88}, text...), PTS: at, Keyframe: true,
			Orientation: rtpdccp.Orientation{Rotation: 90},
		})
		tracks[1] = append(tracks[1], rtpdccp.Frame{Data: text[:200], PTS: at, Keyframe: true})
	}
	return tracks
}

func TestEveryCombination(t *testing.T) {
	for _, mode := range modes {
		for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID3Thin, transport.CCID2} {
			for mux, services := range map[string][]string{"bundle": {"RTPV"}, "mux": {"RTPA", "RTPV"},
				"apart": {"RTCP", "RTCP", "RTPA", "RTPV"}} {
				for _, roles := range [][2]sdpdccp.Setup{{"", ""}, {"", sdpdccp.Active}, {sdpdccp.Active, ""},
					{sdpdccp.Passive, ""}} {
					t.Run(fmt.Sprint(mode, "/", ccid, "/", mux, "/", roles), func(t *testing.T) {
						synctest.Test(t, func(t *testing.T) {
							p := newPair(t)
							p.use(mode)
							p.offering.Transport.CCID, p.answering.Transport.CCID = ccid, ccid
							p.offering.NoBundle, p.offering.NoRTCPMux = mux == "mux", mux == "apart"
							p.offering.Setup, p.answering.Setup = roles[0], roles[1]
							var shown atomic.Bool
							var called []string
							p.tap(func(fromOfferer bool, kind byte, header, data []byte) {
								if shown.CompareAndSwap(false,
									bytes.Contains(data, []byte("secret"))); kind == request {
									called = append(called, string(header[16:20]))
									if fromOfferer == (roles[0] == sdpdccp.Passive || roles[1] == sdpdccp.Active) {
										t.Error("the passive end called")
									}
								}
							})
							playClip(t, p, ccid)
							if slices.Sort(called); shown.Load() != (mode == negotiator.None) ||
								!slices.Equal(called, services) {
								t.Errorf("media shows on the wire: %v; connections: %v", shown.Load(), called)
							}
						})
					})
				}
			}
		}
	}
}

func playClip(t *testing.T, p *pair, ccid transport.CCID) {
	offer, answer := p.negotiate(t, video, audio)
	sessions, want := mustStart(t, offer, answer), clip()
	for n := range want[0] {
		for i, st := range sessions[0].Streams() {
			Check(t, st.WriteFrame(want[i][n]))
		}
		time.Sleep(40 * time.Millisecond)
	}
	Check(t, sessions[0].Close())
	for i, st := range sessions[1].Streams() {
		var got []rtpdccp.Frame
		f, err := st.ReadFrame()
		for ; err == nil; f, err = st.ReadFrame() {
			f.Due = time.Time{} // only the receiver knows it
			got = append(got, f)
		}
		used := sessions[0].Streams()[i].Stats().Transport.SendCCID
		if !errors.Is(err, io.EOF) || !reflect.DeepEqual(got, want[i]) || used != ccid {
			t.Errorf("track %d: %d frames of %d with CCID %v, and %v", i, len(got), len(want[i]), used, err)
		}
	}
	<-sessions[1].Done()
}

func TestFirstMediaLeavesAfterTwoRoundTrips(t *testing.T) {
	for _, mode := range modes[:2] {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(mode)
			var firstRequest, firstMedia time.Time
			p.tap(func(fromOfferer bool, kind byte, _, data []byte) {
				if kind == request && firstRequest.IsZero() {
					firstRequest = time.Now()
				}
				// Only the picture makes a packet this large that is not of the handshake.
				if fromOfferer && len(data) > 1000 && data[0] != 22 && firstMedia.IsZero() {
					firstMedia = time.Now()
				}
			})
			offer, answer := p.negotiate(t, video, audio)
			go func() { Check(t, Must(offer.Start(t.Context())).Streams()[0].WriteFrame(clip()[0][0])) }()
			Must(Must(answer.Start(t.Context())).Streams()[0].ReadFrame())
			trips := firstMedia.Sub(firstRequest).Seconds() / 0.05
			if t.Logf("%s: %.3f round trips", mode, trips); trips < 2 || trips > 2.1 {
				t.Errorf("%s: the first RTP packet left after %.3f round trips", mode, trips)
			}
		})
	}
}

func TestCallsShareAnEndpoint(t *testing.T) {
	for _, mode := range modes {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(mode)
			var calls [][2]*negotiator.Call
			for range 20 {
				offer, answer := p.negotiate(t, audio)
				calls = append(calls, [2]*negotiator.Call{offer, answer})
			}
			for n, c := range slices.Backward(calls) {
				sessions := mustStart(t, c[:]...)
				Check(t, sessions[0].Streams()[0].WriteFrame(rtpdccp.Frame{Data: []byte{byte(n)}}))
				if f := Must(sessions[1].Streams()[0].ReadFrame()); f.Data[0] != byte(n) {
					t.Errorf("call %d has the media of call %d", n, f.Data[0])
				}
			}
		})
	}
}

func TestTheAnswerMayRefuseToMultiplex(t *testing.T) {
	for _, setup := range []sdpdccp.Setup{sdpdccp.Active, sdpdccp.Passive} {
		for conns := 2; conns <= 4; conns += 2 {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				p.answering.Setup, p.answering.NoBundle, p.answering.NoRTCPMux = setup, true, conns == 4
				offer, answer := p.negotiate(t, video, audio)
				if exchange(t, mustStart(t, offer, answer)); p.offering.Endpoint.Stats().Conns != conns {
					t.Errorf("%d connections, want %d", p.offering.Endpoint.Stats().Conns, conns)
				}
			})
		}
	}
}

func TestBundleEdges(t *testing.T) {
	text := negotiator.Track{Kind: "text", Codecs: audio.Codecs}
	for name, c := range map[string]struct {
		edit  func(*sdpdccp.Description)
		group string
		conns int
	}{
		"as offered": {func(*sdpdccp.Description) {}, "1 2", 1},
		"bundle-only": {func(d *sdpdccp.Description) {
			m := &d.Media[2]
			m.Port, m.BundleOnly, m.Fingerprints, m.RTCPMux = 0, true, nil, false
		}, "1 2", 1},
		"one without the MID": {func(d *sdpdccp.Description) { d.Media[1].Extensions = nil }, "2", 2},
		"in another order":    {func(d *sdpdccp.Description) { d.Bundles[0] = []string{"2", "1", "0"} }, "2 1", 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			// The first section is declined, so another must be the tag. The other two
			// have the same payload type.
			p := newPair(t)
			p.answering.Setup = sdpdccp.Active
			offer := Must(negotiator.Offer(&p.offering, text, video, video))
			d := Must(sdpdccp.Parse(offer.SDP()))
			c.edit(d)
			answer := Must(negotiator.Answer(&p.answering, Must(d.Marshal()), video, video))
			Check(t, offer.SetAnswer(answer.SDP()))
			exchange(t, mustStart(t, offer, answer))
			body := string(answer.SDP())
			if !strings.Contains(body, "BUNDLE "+c.group+"\r") || strings.Count(body, "a=fingerprint") != c.conns ||
				p.offering.Endpoint.Stats().Conns != c.conns {
				t.Errorf("%s:\n%s", name, body)
			}
		})
	}
}

func TestPlainSections(t *testing.T) {
	chat := negotiator.Track{Kind: "application", Protocol: "x-chat"}
	for _, mode := range []negotiator.Security{negotiator.DTLSSRTP, negotiator.None} {
		for _, tracks := range [][]negotiator.Track{{chat}, {video, chat}} {
			synctest.Test(t, func(t *testing.T) {
				p, shown := newPair(t), new(atomic.Bool)
				p.use(mode)
				p.tap(func(_ bool, _ byte, _, data []byte) {
					shown.CompareAndSwap(false, bytes.Contains(data, []byte("hello")))
				})
				offer, answer := p.negotiate(t, tracks...)
				if sessions := mustStart(t, offer, answer); len(tracks) > 1 {
					exchange(t, sessions)
					Check(t, sessions[0].Close()) // the plain connection outlives it
					time.Sleep(time.Second)
				}
				buf := make([]byte, 100)
				Must(offer.Conn("x-chat").Write([]byte("hello")))
				n := Must(answer.Conn("x-chat").Read(buf))
				if string(buf[:n]) != "hello" || shown.Load() != (mode == negotiator.None) ||
					!bytes.Contains(answer.SDP(), []byte("m=application 4000 UDP/DCCP x-chat")) {
					t.Errorf("read %q, in the clear: %v, after\n%s", buf[:n], shown.Load(), answer.SDP())
				}
				Check(t, offer.Close())
				if _, err := answer.Conn("x-chat").Read(buf); !errors.Is(err, io.EOF) {
					t.Errorf("after the peer's Close: %v", err)
				}
			})
		}
	}
}
