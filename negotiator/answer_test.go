package negotiator_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// examples returns the offer and the answer of an RFC's §5.5, as they stand there.
func examples(t *testing.T, name string) (offer, answer []byte) {
	text := Must(os.ReadFile(Samples(t, "specs/"+name+".txt")[0]))
	text = regexp.MustCompile(`(?m)^.*\[Page \d+\]$|^\f?RFC \d+ .*$|\f`).ReplaceAll(text, nil)
	bodies := regexp.MustCompile(`(?m)^ +v=0\n(\s*[a-z]=.*\n)+`).FindAll(text, -1)
	if len(bodies) != 2 {
		t.Fatalf("%d bodies in %s", len(bodies), name)
	}
	return bodies[0], bodies[1]
}

func TestRFCExamples(t *testing.T) {
	offer, want := examples(t, "rfc6773")
	nativeOffer, nativeAnswer := examples(t, "rfc5762")
	for _, body := range [][]byte{offer, want, nativeOffer, nativeAnswer} {
		if d, warnings, err := sdpdccp.Check(body); err != nil || len(warnings) > 0 ||
			d.Media[0].ServiceCode != 1381257302 {
			t.Fatalf("%v, %v in\n%s", warnings, err, body)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		cfg := &negotiator.Config{
			Endpoint: simconn.Endpoint(t, simnet.New(1).Listen("192.0.2.128:40123"), nil),
			Security: []negotiator.Security{negotiator.None},
		}
		track := negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{{Name: "H261"}}}
		call := Must(negotiator.Answer(cfg, offer, track))
		got, want := Must(sdpdccp.Parse(call.SDP())), Must(sdpdccp.Parse(want))
		// Who answers is no part of the meaning, and no direction means both.
		want.Origin, want.Media[0].Direction = got.Origin, sdpdccp.SendRecv
		if !reflect.DeepEqual(got, want) {
			t.Errorf("answered with\n%s", call.SDP())
		}
		err := Must(negotiator.Answer(cfg, nativeOffer, track)).Err()
		if err == nil || !strings.Contains(err.Error(), "native DCCP") {
			t.Errorf("native DCCP: %v", err)
		}
	})
}

// Each sample is answered as it is, and again as if it had been offered on DCCP-UDP.
func TestOtherProgramsOffers(t *testing.T) {
	tracks := []negotiator.Track{
		{Kind: "video", Direction: sdpdccp.RecvOnly}, {Kind: "audio", Direction: sdpdccp.RecvOnly},
	}
	for _, name := range strings.Fields("H264 H265 VP8 VP9 AV1 MP2T mpeg4-generic opus PCMU PCMA L24") {
		for i := range tracks {
			tracks[i].Codecs = append(tracks[i].Codecs, rtpdccp.Codec{Name: name})
		}
	}
	for _, path := range Samples(t, "samples/sdp/*.sdp") {
		synctest.Test(t, func(t *testing.T) {
			p, body := newPair(t), Must(os.ReadFile(path))
			p.answering.Security = modes
			moved := Must(sdpdccp.Parse(body))
			moved.Address = "192.0.2.1"
			usable := 0
			for i := range moved.Media {
				if m := &moved.Media[i]; m.Kind == "audio" || m.Kind == "video" {
					m.Proto, m.Address = sdpdccp.Proto("UDP/DCCP/RTP/"+regexp.MustCompile(`\w+$`).FindString(string(m.Proto))), ""
					m.Port, m.DCCPPort, m.Direction, m.RTCPAddress = 4000, uint16(5004+2*i), sdpdccp.SendOnly, ""
					usable++
				}
			}
			for accepted, body := range map[int][]byte{0: body, usable: Must(moved.Marshal())} {
				call, offer := Must(negotiator.Answer(&p.answering, body, tracks...)), Must(sdpdccp.Parse(body))
				answer := Must(sdpdccp.Parse(call.SDP()))
				if len(answer.Media) != len(offer.Media) || len(offer.Media)-len(call.Declined()) != accepted {
					t.Fatalf("%s: %v in\n%s", path, call.Declined(), call.SDP())
				}
				for i, m := range answer.Media {
					o := offer.Media[i]
					if m.Kind != o.Kind || m.Proto != o.Proto || m.MID != o.MID ||
						m.Port != 0 && m.Direction != sdpdccp.RecvOnly {
						t.Errorf("%s: section %d of\n%s", path, i+1, call.SDP())
					}
				}
				Check(t, call.Close())
			}
		})
	}
}

func offerOf(lines string) []byte {
	return []byte("v=0\no=- 1 1 IN IP4 192.0.2.1\nc=IN IP4 192.0.2.1\n" +
		"m=video 4000 UDP/DCCP/RTP/AVP 96\na=dccp-port:9\n" + lines)
}

func TestCodecMatching(t *testing.T) {
	const declined = "declined"
	for _, c := range []struct{ codec, theirs, ours, want string }{
		{"H264/90000", "", "packetization-mode=1", declined},
		{"H264/90000", "profile-level-id=42e01f", "profile-level-id=640028", declined},
		{"H264/90000", "packetization-mode=1;profile-level-id=64001f", "profile-level-id=640028",
			"packetization-mode=1;profile-level-id=64001f"},
		{"H264/90000", "level-asymmetry-allowed=1;profile-level-id=64001f",
			"level-asymmetry-allowed=1;profile-level-id=640028", "level-asymmetry-allowed=1;profile-level-id=640028"},
		{"H265/90000", "profile-id=2", "profile-id=1", declined},
		{"H265/90000", "level-id=93;sprop-vps=QAE=", "", "level-id=93"},
		{"H265/90000", "level-id=93", "profile-id=1;level-id=120", "profile-id=1;level-id=93"},
		{"VP8/90000", "max-fr=30", "max-fr=60", "max-fr=60"},
		{"VP9/90000", "", "profile-id=2", declined},
		{"VP9/90000", "profile-id=2", "max-fr=30", "max-fr=30;profile-id=2"},
		{"AV1/90000", "profile=1", "profile=0", declined},
		{"AV1/90000", "", "profile=0", "profile=0"},
		{"MPEG4-GENERIC/48000/2", "mode=AAC-lbr", "mode=AAC-hbr", declined},
		{"MPEG4-GENERIC/48000/2", "Mode=aac-hbr", "mode=AAC-hbr", "mode=AAC-hbr"},
		{"OPUS/48000/2", "stereo=1; sprop-stereo=1", "", "stereo=1"},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(negotiator.None)
			name, _, _ := strings.Cut(strings.ToLower(c.codec), "/")
			call := Must(negotiator.Answer(&p.answering,
				offerOf(fmt.Sprintf("a=rtpmap:96 %s\na=fmtp:96 %s", c.codec, c.theirs)),
				negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{{Name: name, Parameters: c.ours}}}))
			got := Must(sdpdccp.Parse(call.SDP())).Media[0].Formats[0].Parameters
			if call.Err() != nil {
				got = declined
			}
			if got != c.want {
				t.Errorf("%+v: %q", c, got)
			}
		})
	}
}

// The table is that of RFC 3264 §6.1, for a track that would do both, send or receive.
func TestDirections(t *testing.T) {
	for offered, want := range map[sdpdccp.Direction][3]sdpdccp.Direction{
		"sendrecv": {"sendrecv", "sendonly", "recvonly"}, "sendonly": {"recvonly", "", "recvonly"},
		"recvonly": {"sendonly", "sendonly", ""}, "inactive": {"inactive", "inactive", "inactive"},
	} {
		for i, ours := range []sdpdccp.Direction{"", "sendonly", "recvonly"} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				p.use(negotiator.None)
				call := Must(negotiator.Answer(&p.answering, offerOf("a=rtpmap:96 VP8/90000\na="+string(offered)),
					negotiator.Track{Kind: "video", Direction: ours, Codecs: []rtpdccp.Codec{{Name: "VP8"}}}))
				if m := Must(sdpdccp.Parse(call.SDP())).Media[0]; m.Direction != want[i] ||
					(m.Port == 0) != (want[i] == "") {
					t.Errorf("%s and %q give\n%s", offered, ours, call.SDP())
				}
			})
		}
	}
}

func TestSecurityIsNeverLoweredOrAssumed(t *testing.T) {
	for _, mode := range modes {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.offering.Security = []negotiator.Security{mode}
			offer := Must(negotiator.Offer(&p.offering, video))
			defer offer.Close()
			byDefault := Must(negotiator.Answer(&p.answering, offer.SDP(), video))
			defer byDefault.Close()
			dtls := strings.HasPrefix(string(mode), "dtls")
			if (byDefault.Security() == mode) != dtls || (byDefault.Err() == nil) != dtls {
				t.Errorf("%s is answered by default with %q, %v", mode, byDefault.Security(), byDefault.Err())
			}

			p.use(mode)
			answer := Must(negotiator.Answer(&p.answering, offer.SDP(), video))
			defer answer.Close()
			keys := regexp.MustCompile(`a=(crypto|fingerprint).*\n`)
			if err := offer.SetAnswer(keys.ReplaceAll(answer.SDP(), nil)); (err == nil) != (mode == negotiator.None) {
				t.Errorf("%s answered without keys: %v", mode, err)
			}
			if mode == negotiator.SDES &&
				offer.SetAnswer(keys.ReplaceAll(answer.SDP(), keys.Find(offer.SDP()))) == nil {
				t.Error("an answer with the offer's own key was taken")
			}
		})
	}
}

func TestCryptoLinesThatCannotBeHonouredAreSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, key := newPair(t), " inline:"+strings.Repeat("abcd", 10)
		p.use(negotiator.SDES)
		offer := bytes.Replace(offerOf("a=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n"+
			"a=crypto:1 F8_128_HMAC_SHA1_80"+key+"\na=crypto:2 AES_CM_128_HMAC_SHA1_80"+key+" UNENCRYPTED_SRTP\n"+
			"a=crypto:3 AES_CM_128_HMAC_SHA1_80"+key+"abcd\n"+
			"a=crypto:4 AES_CM_128_HMAC_SHA1_32"+key+"|2^20|1:4 WSH=64 -X"), []byte("AVP"), []byte("SAVP"), 1)
		body := Must(negotiator.Answer(&p.answering, offer, video)).SDP()
		if !bytes.Contains(body, []byte("a=crypto:4 AES_CM_128_HMAC_SHA1_32 inline:")) ||
			bytes.Contains(body, []byte(key)) {
			t.Errorf("answered with\n%s", body)
		}
	})
}

func TestPassphrase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const phrase = "open sesame"
		p := newPair(t)
		p.offering.Passphrase, p.answering.Passphrase = phrase, phrase
		offer, other := Must(negotiator.Offer(&p.offering, video, audio)), Must(negotiator.Offer(&p.offering, video,
			audio))
		defer other.Close()
		swap := func(body []byte) []byte {
			return regexp.MustCompile(`sha-256 \S+`).ReplaceAll(body, []byte("sha-256 00"+strings.Repeat(":00", 31)))
		}
		for name, c := range map[string]struct {
			phrase string
			offer  []byte
		}{
			"a wrong one": {"open barley", offer.SDP()}, "none here": {"", offer.SDP()}, "none there": {phrase,
				offerOf("")},
			"another fingerprint": {phrase, swap(offer.SDP())},
			"damage":              {phrase, bytes.Replace(offer.SDP(), []byte("argon2id "), []byte("argon2id !"), 1)},
		} {
			cfg := p.answering
			cfg.Passphrase = c.phrase
			if _, err := negotiator.Answer(&cfg, c.offer, video); !errors.Is(err, negotiator.ErrPassphrase) {
				t.Errorf("with %s: %v", name, err)
			}
		}

		// Pasting, and an edited address, do no harm.
		pasted := strings.NewReplacer("\r\n", "\n  ", "c=IN IP4 192.0.2.1",
			"c=IN IP4 nat.example").Replace(string(offer.SDP()))
		answer := Must(negotiator.Answer(&p.answering, []byte(pasted), video, audio))
		stripped := regexp.MustCompile(`a=x-auth.*\n`).ReplaceAll(answer.SDP(), nil)
		for i, err := range []error{offer.SetAnswer(swap(answer.SDP())), offer.SetAnswer(stripped),
			offer.SetAnswer(offer.SDP()), other.SetAnswer(answer.SDP())} {
			if !errors.Is(err, negotiator.ErrPassphrase) {
				t.Errorf("bad answer %d: %v", i, err)
			}
		}
		Check(t, offer.SetAnswer(answer.SDP()))
		exchange(t, mustStart(t, offer, answer))
		exchange(t, change(t, answer, offer, video))
		if bytes.Contains(append(offer.SDP(), answer.SDP()...), []byte("sesame")) {
			t.Error("the passphrase is in the SDP")
		}

		p.use(negotiator.None)
		if _, err := negotiator.Offer(&p.offering, video); err == nil {
			t.Error("a passphrase was taken without DTLS")
		}
	})
}

func FuzzAnswer(f *testing.F) {
	f.Add(offerOf("a=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n" +
		"a=mid:0\na=group:BUNDLE 0 1\na=rtcp-mux\na=extmap:1 " + rtpdccp.ExtensionMID +
		"\nm=audio 0 UDP/DCCP/RTP/AVP 97\na=mid:1\na=bundle-only\na=rtpmap:97 mpeg4-generic/48000\na=extmap:1 " +
		rtpdccp.ExtensionMID))
	f.Fuzz(func(t *testing.T, body []byte) {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(negotiator.None)
			p.answering.Security = modes
			offer := Must(negotiator.Offer(&p.offering, video, audio))
			defer offer.Close()
			_ = offer.SetAnswer(body) // it must not panic
			d, parseErr := sdpdccp.Parse(body)
			call, err := negotiator.Answer(&p.answering, body, video, audio)
			if err != nil {
				if parseErr == nil && !errors.Is(err, negotiator.ErrPassphrase) {
					t.Errorf("no answer: %v", err)
				}
				return
			}
			defer call.Close()
			if len(Must(sdpdccp.Parse(call.SDP())).Media) != len(d.Media) {
				t.Errorf("answered with\n%s", call.SDP())
			}
		})
	})
}
