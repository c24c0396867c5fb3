package negotiator_test

import (
	"bytes"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

// These tests are of what a peer's description cannot make this end do.

// docs/design/wire.md allows the peer a minute.
func TestThePeersLatencyIsCapped(t *testing.T) {
	for asked, want := range map[string]string{"59999": "59999", "60001": "60000", "4294967295": "60000"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			offer := Must(negotiator.Offer(&p.offering, video))
			defer offer.Close()
			body := strings.Replace(string(offer.SDP()), "\r\nm=", "\r\na=x-latency:"+asked+"\r\nm=", 1)
			answer := Must(negotiator.Answer(&p.answering, []byte(body), video))
			defer answer.Close()
			if !strings.Contains(string(answer.SDP()), "a=x-latency:"+want+"\r\n") {
				t.Errorf("asked for %s ms, the answer is\n%s", asked, answer.SDP())
			}
		})
	}
}

// DCCP is unicast. No call is started here.
func TestOnlyOneHostIsAgreedToBeCalled(t *testing.T) {
	for address, accepted := range map[string]bool{
		"IP4 192.0.2.1": true, "IP6 2001:db8::1": true,
		"IP4 233.252.0.1": false, "IP4 233.252.0.1/127": false, "IP6 ff0e::db8:0:1": false,
		"IP6 ::ffff:233.252.0.1": false, "IP6 ::": false,
	} {
		for _, lines := range []string{"a=rtcp-mux\nc=IN " + address, "a=rtcp:7000 IN " + address} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				p.use(negotiator.None)
				offer := offerOf("a=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\na=setup:passive\n" + lines)
				answer := Must(negotiator.Answer(&p.answering, offer, video))
				defer answer.Close()
				err := answer.Err()
				if (err == nil) != accepted || err != nil && !strings.Contains(err.Error(), "one host") {
					t.Errorf("with %q: %v", lines, err)
				}
			})
		}
	}
}

// RFC 8842 §3.1: a DTLS association cannot go on under another fingerprint.
func TestANewFingerprintCannotKeepTheConnection(t *testing.T) {
	otherFingerprint := func(body []byte) []byte {
		return regexp.MustCompile(`sha-256 \S+`).ReplaceAll(body, []byte("sha-256 00"+strings.Repeat(":00", 31)))
	}
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		offer, answer := p.negotiate(t, video)
		mustStart(t, offer, answer)
		Check(t, offer.Reoffer(video))
		Check(t, answer.Reanswer(offer.SDP(), video))
		if !bytes.Contains(answer.SDP(), []byte("a=connection:existing")) {
			t.Fatalf("with the same fingerprint, the answer is\n%s", answer.SDP())
		}
		err := offer.SetAnswer(otherFingerprint(answer.SDP()))
		if err == nil || !strings.Contains(err.Error(), "changes its keys") {
			t.Errorf("an answer that keeps the connection with another fingerprint got %v", err)
		}
		Check(t, answer.Reanswer(otherFingerprint(offer.SDP()), video))
		if !bytes.Contains(answer.SDP(), []byte("a=connection:new")) {
			t.Errorf("with another fingerprint, the answer is\n%s", answer.SDP())
		}
	})
}
