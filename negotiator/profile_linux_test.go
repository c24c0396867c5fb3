package negotiator_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

func nativeConfig(security negotiator.Security) *negotiator.Config {
	return &negotiator.Config{
		Address:   "127.0.0.1:0",
		Security:  []negotiator.Security{security},
		Transport: transport.Config{Native: true},
	}
}

func TestEachNativeProfileCarriesACall(t *testing.T) {
	Isolated(t, func() {
		for _, c := range []struct {
			proto    sdpdccp.Proto
			security negotiator.Security
		}{
			{"DCCP/RTP/AVP", negotiator.None}, {"DCCP/RTP/AVPF", negotiator.None}, {"DCCP/RTP/AVPF", negotiator.DTLS},
			{"DCCP/RTP/SAVP", negotiator.SDES}, {"DCCP/RTP/SAVPF", negotiator.SDES},
			{"DCCP/TLS/RTP/SAVP", negotiator.DTLSSRTP}, {"DCCP/TLS/RTP/SAVPF", negotiator.DTLSSRTP},
		} {
			for _, apart := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s, %s, connections apart %v", c.proto, c.security, apart), func(t *testing.T) {
					offering, answering := nativeConfig(c.security), nativeConfig(c.security)
					hasFeedback := strings.HasSuffix(string(c.proto), "F")
					offering.NoAVPF = !hasFeedback
					offering.NoRTCPMux = apart
					if apart {
						answering.Setup = sdpdccp.Active
					}
					offer := Must(negotiator.Offer(offering, video, audio))
					defer offer.Close()
					answer := Must(negotiator.Answer(answering, offer.SDP(), video, audio))
					defer answer.Close()
					Check(t, offer.SetAnswer(answer.SDP()))
					for _, body := range [][]byte{offer.SDP(), answer.SDP()} {
						d, warnings, err := sdpdccp.Check(body)
						Check(t, err)
						if len(warnings) > 0 || d.Media[0].Proto != c.proto || d.Media[1].Port == 0 ||
							strings.Contains(string(body), "a=rtcp-fb") != hasFeedback {
							t.Errorf("warnings %v for\n%s", warnings, body)
						}
					}
					sessions, errs := startBoth(t, offer, answer)
					Check(t, errors.Join(errs[:]...))
					Check(t, sessions[0].Streams()[0].WriteFrame(keyframe))
					if got := Must(sessions[1].Streams()[0].ReadFrame()); string(got.Data) != string(keyframe.Data) {
						t.Errorf("read %q", got.Data)
					}
				})
			}
		}
	})
}

func TestTheNativeExampleOfRFC5762(t *testing.T) {
	offer, answer := examples(t, "rfc5762")
	Isolated(t, func() {
		cfg := nativeConfig(negotiator.None)
		cfg.Advertise = "192.0.2.128"
		track := negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{{Name: "H261"}}}
		call := Must(negotiator.Answer(cfg, offer, track)) // it is never started
		defer call.Close()
		got, want := Must(sdpdccp.Parse(call.SDP())), Must(sdpdccp.Parse(answer))
		// Who answers is no part of the meaning, and no direction means both.
		want.Origin = got.Origin
		want.Media[0].Direction = sdpdccp.SendRecv
		if !reflect.DeepEqual(got, want) {
			t.Errorf("answered with\n%s", call.SDP())
		}
	})
}

func TestNativeOffersThatAreDeclined(t *testing.T) {
	Isolated(t, func() {
		offerWith := func(cfg *negotiator.Config) string {
			call := Must(negotiator.Offer(cfg, video))
			defer call.Close()
			return string(call.SDP())
		}
		declined := func(cfg *negotiator.Config, offer string) error {
			call := Must(negotiator.Answer(cfg, []byte(offer), video))
			defer call.Close()
			return call.Err()
		}
		native, onUDP := nativeConfig(negotiator.DTLSSRTP), &negotiator.Config{Address: "127.0.0.1:0"}
		for _, err := range []error{declined(native, offerWith(onUDP)), declined(onUDP, offerWith(native))} {
			if !errors.Is(err, negotiator.ErrNative) {
				t.Errorf("one end is native: %v", err)
			}
		}
		sdes := nativeConfig(negotiator.SDES)
		err := declined(sdes, strings.Replace(offerWith(sdes), "DCCP/RTP/SAVPF", "DCCP/TLS/RTP/SAVPF", 1))
		if !strings.Contains(fmt.Sprint(err), "no a=fingerprint") {
			t.Errorf("a DTLS profile with a=crypto: %v", err)
		}
	})
}
