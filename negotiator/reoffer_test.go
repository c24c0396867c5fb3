package negotiator_test

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// change has one end offer tracks, and the other answer with video and audio.
func change(t *testing.T, from, to *negotiator.Call, tracks ...negotiator.Track) [2]*rtpdccp.Session {
	t.Helper()
	before := Must(sdpdccp.Parse(from.SDP())).Origin
	Check(t, from.Reoffer(tracks...))
	if before.Version++; Must(sdpdccp.Parse(from.SDP())).Origin != before {
		t.Errorf("want the origin %v in\n%s", before, from.SDP())
	}
	Check(t, to.Reanswer(from.SDP(), video, audio))
	Check(t, from.SetAnswer(to.SDP()))
	return mustStart(t, from, to)
}

func TestReoffers(t *testing.T) {
	for _, mode := range modes {
		for mux, perTrack := range map[string]int{"bundle": 0, "mux": 1, "apart": 2} {
			t.Run(string(mode)+"/"+mux, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p, requests := newPair(t), 0
					p.use(mode)
					p.offering.NoBundle, p.offering.NoRTCPMux = mux == "mux", mux == "apart"
					p.tap(func(_ bool, kind byte, _, _ []byte) {
						if kind == request {
							requests++
						}
					})
					expect := func(step string, sessions [2]*rtpdccp.Session, streams, opened int) {
						t.Helper()
						exchange(t, sessions)
						time.Sleep(11 * time.Second) // until connections out of use have closed
						synctest.Wait()
						conns := p.offering.Endpoint.Stats().Conns
						if len(sessions[0].Streams()) != streams || requests != opened ||
							conns != max(streams*perTrack, 1) {
							t.Fatalf("%s: %d streams, %d connections, %d of them new", step,
								len(sessions[0].Streams()), conns, requests)
						}
						requests = 0
					}
					a, b := p.negotiate(t, video)
					first := mustStart(t, a, b)
					pictures := first[1].Streams()[0]
					expect("at first", first, 1, max(perTrack, 1))
					expect("added", change(t, a, b, video, audio), 2, perTrack)

					heldVideo := video
					heldVideo.Direction = sdpdccp.Inactive
					change(t, b, a, heldVideo, audio)
					if err := first[0].Streams()[0].WriteFrame(keyframe); !errors.Is(err, rtpdccp.ErrNotSending) ||
						!bytes.Contains(a.SDP(), []byte("a=connection:existing")) {
						t.Errorf("on hold: %v, after\n%s", err, a.SDP())
					}
					expect("resumed", change(t, b, a, video, audio), 2, 0)

					movedVideo := video
					movedVideo.NewConnection = true
					expect("moved", change(t, a, b, movedVideo, audio), 2, max(perTrack, 1))
					if first[1].Streams()[0] != pictures {
						t.Error("the stream did not survive")
					}

					expect("removed", change(t, a, b, audio), 1, 0)
					if _, err := pictures.ReadFrame(); !errors.Is(err, io.EOF) {
						t.Errorf("reading a removed track: %v", err)
					}
					expect("added again", change(t, a, b, audio, video), 2, perTrack)
					if n := len(Must(sdpdccp.Parse(b.SDP())).Media); n != 2 {
						t.Errorf("%d m= lines: the free one was not used", n)
					}
				})
			})
		}
	}
}

func TestTheAnswerMayWantANewConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, setup := range []sdpdccp.Setup{sdpdccp.Active, sdpdccp.Passive} {
			p := newPair(t)
			p.answering.Setup = setup
			a, b := p.negotiate(t, video)
			before := mustStart(t, a, b)[0].Streams()[0].Media().Conn
			moved := video
			moved.NewConnection = true
			Check(t, a.Reoffer(video))
			Check(t, b.Reanswer(a.SDP(), moved))
			Check(t, a.SetAnswer(b.SDP()))
			sessions := mustStart(t, a, b)
			if exchange(t, sessions); sessions[0].Streams()[0].Media().Conn == before {
				t.Errorf("the connection is the same after\n%s", b.SDP())
			}
		}
	})
}

func TestHoldConn(t *testing.T) {
	held := video
	held.HoldConnection = true
	for _, mode := range modes[2:] {
		for _, c := range []struct {
			setup         sdpdccp.Setup
			offer, answer negotiator.Track
		}{{"", held, video}, {"", video, held}, {sdpdccp.Active, video, held}, {sdpdccp.Passive, video, held}} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				p.use(mode)
				p.offering.Setup = c.setup
				a := Must(negotiator.Offer(&p.offering, c.offer))
				b := Must(negotiator.Answer(&p.answering, a.SDP(), c.answer))
				Check(t, a.SetAnswer(b.SDP()))
				if mustStart(t, a, b) != [2]*rtpdccp.Session{} ||
					!bytes.Contains(b.SDP(), []byte("a=setup:holdconn")) ||
					p.Stats(p.a, p.b).Offered+p.Stats(p.b, p.a).Offered != 0 {
					t.Errorf("something was started after\n%s", b.SDP())
				}
				exchange(t, change(t, a, b, video))
			})
		}
	}
	_, err := negotiator.Offer(&negotiator.Config{Address: "127.0.0.1:0"}, held)
	if err == nil || !strings.Contains(err.Error(), "DTLS") {
		t.Errorf("with DTLS: %v", err)
	}
}

func TestAFailedChangeLeavesTheCallAsItWas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.offering.NoBundle = true
		a, b := p.negotiate(t, video)
		sessions := mustStart(t, a, b)

		err := b.Reanswer([]byte("v=0\no=- 1 2 IN IP4 192.0.2.1"), video)
		if err == nil || !strings.Contains(err.Error(), "fewer") {
			t.Errorf("an offer that drops a line: %v", err)
		}
		// Both offer at once, and b gives way. The new connection then cannot be made.
		Check(t, errors.Join(a.Reoffer(video, audio), b.Reoffer(video)))
		Check(t, b.Reanswer(a.SDP(), video, audio))
		Check(t, a.SetAnswer(b.SDP()))
		p.SetLink(p.a, p.b, simnet.Link{Delay: 25 * time.Millisecond, Filter: func(d netio.Datagram) bool {
			return d.Data[8]>>1&15 != request
		}})
		if _, errs := startBoth(t, a, b); errs[0] == nil || errs[1] == nil {
			t.Errorf("without a way through: %v", errs)
		}
		exchange(t, sessions)
		p.SetLink(p.a, p.b, simnet.Link{Delay: 25 * time.Millisecond})
		if exchange(t, change(t, a, b, video, audio)); len(sessions[1].Streams()) != 2 {
			t.Error("the second try added nothing")
		}
	})
}
