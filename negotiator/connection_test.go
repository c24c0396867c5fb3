package negotiator_test

import (
	"bytes"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func edited(body []byte, pairs ...string) []byte {
	return []byte(strings.NewReplacer(pairs...).Replace(string(body)))
}

func says(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }

// RFC 5762 §5.1 and §5.4.
func TestRTCPNeedsADCCPPortOfItsOwn(t *testing.T) {
	for lines, usable := range map[string]bool{"": true, "a=rtcp:6001": true, "a=rtcp:5004": false,
		"a=rtcp:5004\na=rtcp-mux": true} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(negotiator.None)
			offer := edited(offerOf("a=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\na=setup:passive\n"+lines),
				"dccp-port:9", "dccp-port:5004")
			if err := Must(negotiator.Answer(&p.answering, offer, video)).Err(); (err == nil) != usable {
				t.Errorf("with %q: %v", lines, err)
			}
		})
	}
}

// RFC 5762 §5.2: zero is a value like any other, and so not the same as SC:RTPV.
func TestServiceCodeZeroIsNotTakenForAnother(t *testing.T) {
	for code, usable := range map[string]bool{"SC=1381257302": true, "SC=x52545056": true, "SC=0": false,
		"SC=x00": false} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(negotiator.None)
			offer := Must(negotiator.Offer(&p.offering, video))
			call := Must(negotiator.Answer(&p.answering, edited(offer.SDP(), "SC:RTPV", code), video))
			if err := call.Err(); says(err, "Service Code") == usable {
				t.Errorf("%s in an offer: %v", code, err)
			}
			answer := Must(negotiator.Answer(&p.answering, offer.SDP(), video))
			if err := offer.SetAnswer(edited(answer.SDP(), "SC:RTPV", code)); says(err, "Service Code") == usable {
				t.Errorf("%s in an answer: %v", code, err)
			}
		})
	}
}

// RFC 5762 §5.3, with RFC 4145 §6.2.
func TestAConnectionThatHasEndedIsReplaced(t *testing.T) {
	for _, mode := range modes {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(mode)
			p.offering.NoBundle = true
			a, b := p.negotiate(t, video, audio)
			mustStart(t, a, b)[0].Streams()[0].Media().Conn.Abort()
			time.Sleep(time.Second)
			sessions := change(t, b, a, video, audio)
			for _, call := range []*negotiator.Call{a, b} {
				m := Must(sdpdccp.Parse(call.SDP())).Media
				if m[0].Connection != sdpdccp.New || m[1].Connection != sdpdccp.Existing {
					t.Fatalf("want a new connection for the first section alone:\n%s", call.SDP())
				}
			}
			exchange(t, sessions)
		})
	}
}

// RFC 5762 §5.3, with the table and the defaults of RFC 4145 §4.1. This end is the DTLS client.
func TestAKeptConnectionIsAnsweredWithARoleThatFits(t *testing.T) {
	for offered, want := range map[string]string{
		"a=setup:actpass":  "a=setup:active\r\na=connection:existing",
		"a=setup:passive":  "a=setup:active\r\na=connection:existing",
		"a=setup:active":   "a=setup:passive\r\na=connection:new",
		"":                 "a=setup:passive\r\na=connection:new",
		"a=setup:holdconn": "m=video 0 ",
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			a, b := p.negotiate(t, video)
			mustStart(t, a, b)
			Check(t, b.Reoffer(video))
			if Check(t, a.Reanswer(edited(b.SDP(), "a=setup:actpass", offered), video)); !bytes.Contains(a.SDP(),
				[]byte(want)) {
				t.Errorf("%q is answered with\n%s", offered, a.SDP())
			}
		})
	}
}

// RFC 5762 §5.4.
func TestAKeptConnectionCannotStartToMultiplexUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.offering.NoRTCPMux = true
		a, b := p.negotiate(t, video)
		mustStart(t, a, b)
		Check(t, a.Reoffer(video))
		Check(t, b.Reanswer(a.SDP(), video))
		if err := a.SetAnswer(append(b.SDP(), "a=rtcp-mux\r\n"...)); !says(err, "a=rtcp-mux") {
			t.Errorf("got %v", err)
		}
	})
}

// RFC 5762 §5.1 and §5.4, and RFC 6773 §5.2.
func TestOwnDescriptionsNameTheirPorts(t *testing.T) {
	for _, apart := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.offering.NoRTCPMux = apart
			a, b := p.negotiate(t, video, audio)
			for _, body := range [][]byte{a.SDP(), b.SDP()} {
				d, warnings, err := sdpdccp.Check(body)
				if Check(t, err); len(warnings) > 0 || bytes.Contains(body, []byte("a=rtcp-mux")) == apart {
					t.Errorf("%v in\n%s", warnings, body)
				}
				for _, m := range d.Media {
					if m.Port != 4000 || m.DCCPPort == 0 || m.DCCPPort%2 != 0 || apart && m.RTCPPort != m.DCCPPort+1 {
						t.Errorf("the wrong ports in\n%s", body)
					}
				}
			}
		})
	}
}
