package negotiator_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// The key and the offer's tag were made with OpenSSL's Argon2id and Python's hmac, with the
// parameters in docs/reference/security.md: 3 passes, 64 MiB and 4 lanes.
const (
	knownPhrase = "open sesame"
	knownSalt   = "c2l4dGVlbiBieXRlIE5hQw"
	knownKey    = "629f5916c50264b1866ba1b7d27b5c90d3c47512ad9cad072109f1cce0646274"
	knownTag    = "D4ytoFGaRGn++t+6MuPGBlCQOyURbkxUYtwu8gs8ezg"

	knownOffer = `v=0
o=- 1 1 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
t=0 0
a=x-auth:argon2id ` + knownSalt + " " + knownTag + `
m=audio 5000 UDP/DCCP/RTP/SAVPF 96
a=rtpmap:96 opus/48000/2
a=dccp-port:9
a=rtcp-mux
a=setup:active
a=fingerprint:sha-1 5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A:5A
`
)

var opus = negotiator.Track{Kind: "audio", Codecs: []rtpdccp.Codec{{Name: "opus"}}}

func TestProofsMatchAnotherImplementation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.answering.Passphrase = knownPhrase
		call, err := negotiator.Answer(&p.answering, []byte(knownOffer), opus)
		if err != nil {
			t.Fatalf("the offer's proof was refused: %v", err)
		}
		defer call.Close()

		// The answer's tag covers the offer's, its own session lines, and its section's lines in
		// sorted order, with 9 for the port.
		_, section, _ := strings.Cut(strings.TrimSpace(string(call.SDP())), "\r\nm=")
		attributes := slices.Sorted(slices.Values(strings.Split(section, "\r\n")[1:]))
		mac := hmac.New(sha256.New, Must(hex.DecodeString(knownKey)))
		fmt.Fprintf(mac, "dccpmedia x-auth %x\n", Must(base64.RawStdEncoding.DecodeString(knownTag)))
		fmt.Fprintf(mac, "v=0\ns=-\nt=0 0\n\naudio 9 UDP/DCCP/RTP/SAVPF 96\n%s\n\n", strings.Join(attributes, "\n"))
		want := "a=x-auth:argon2id " + knownSalt + " " + base64.RawStdEncoding.EncodeToString(mac.Sum(nil))
		if !strings.Contains(string(call.SDP()), want) {
			t.Errorf("no %q in\n%s", want, call.SDP())
		}
	})
}

// The offers of one call share a key, so only the tag ties an answer to one of them.
func TestTheAnswerToAnEarlierOfferProvesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.offering.Passphrase = knownPhrase
		p.answering.Passphrase = knownPhrase
		offer, answer := p.negotiate(t, video)
		recorded := answer.SDP()
		Check(t, offer.Reoffer(video))
		if err := offer.SetAnswer(recorded); !errors.Is(err, negotiator.ErrPassphrase) {
			t.Fatalf("the recorded answer got %v", err)
		}
		Check(t, answer.Reanswer(offer.SDP(), video))
		Check(t, offer.SetAnswer(answer.SDP()))
	})
}

// A NAT's owner may edit a port, but port 0 takes a section out of the call (RFC 3264 §5.1).
func TestTheProofCoversWhetherASectionIsInUse(t *testing.T) {
	for port, want := range map[string]error{"6000": nil, "0": negotiator.ErrPassphrase} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.answering.Passphrase = knownPhrase
			offer := strings.Replace(knownOffer, "m=audio 5000", "m=audio "+port, 1)
			call, err := negotiator.Answer(&p.answering, []byte(offer), opus)
			if err == nil {
				defer call.Close()
			}
			if !errors.Is(err, want) {
				t.Errorf("with the port changed to %s: %v, want %v", port, err, want)
			}
		})
	}
}
