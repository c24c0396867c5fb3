package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestBadCallFlags(t *testing.T) {
	for _, c := range [][]string{
		{"dtls-srtp, dtls", "--security", "tls"}, {"--ccid", "--ccid", "4"}, {"is empty", "--passphrase", ""},
		{"need DTLS", "--passphrase", "x", "--security", "none"},
		{"host name", "--advertise", "a\r\na=evil"}, {"host name", "--advertise", "127.0.0.1:80"},
		{"either --listen", "--offer", "o", "--answer", "a"}, {"--bind", "--bind", "6000"},
	} {
		launch(t, append([]string{"send", "demo.mp4", "--to", "127.0.0.1:1"}, c[1:]...)...).expect(t, exitUsage, c[0])
	}
	launch(t, "send", "demo.mp4", "--offer", "o").expect(t, exitUsage, "go together")
	launch(t, "send", "demo.mp4", "--offer", "o", "--answer", "./o").expect(t, exitUsage, "different files")
}

func TestBadRateFlags(t *testing.T) {
	for _, limits := range []string{"3M", "3M:150k", "0:1M", "a:b", ":"} {
		launch(t, "perf", "--to", "127.0.0.1:1", "--adaptive", limits).expect(t, exitUsage, "--adaptive")
	}
	send := []string{"send", "demo.mp4", "--to", "127.0.0.1:1", "--rendition"}
	launch(t, append(send, "demo.mp4", "--lossless")...).expect(t, exitUsage, "cannot go with --rendition")
	launch(t, append(send, "absent.mp4")...).expect(t, exitFailure, "absent.mp4")
}

func TestWrongCallersDoNotEndTheWait(t *testing.T) {
	t.Parallel()
	const phrase = "open sesame"
	out := tempFile(t, nil)
	receiver := launch(t, "recv", out, "--listen", "127.0.0.1:0", "--passphrase", phrase, "--timeout", "2s")
	address := receiver.address(t)
	launch(t, "send", "demo.mp4", "--to", address).expect(t, exitFailure, "403.*has none.*--passphrase")
	launch(t, "send", "demo.mp4", "--to", address, "--passphrase", "open barley").
		expect(t, exitFailure, "403.*wrong one.*--passphrase")

	// A recording of a genuine offer is answered, but its sender cannot connect.
	recorded := Must(negotiator.Offer(&negotiator.Config{Address: "127.0.0.1:0", Passphrase: phrase},
		negotiator.Track{Kind: "video",
			Codecs: []rtpdccp.Codec{{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}}}))
	Check(t, recorded.Close())
	Must(whip.Post(t.Context(), address, "", recorded.SDP()))
	receiver.await(t, "the wait goes on")
	Must(whip.Post(t.Context(), address, "", recorded.SDP()))
	if written, _ := os.ReadFile(out); len(written) > 0 {
		t.Error("something was recorded")
	}

	sender := launch(t, "send", "demo.mp4", "--to", address, "--passphrase", phrase)
	sender.expect(t, 0, "")
	receiver.expect(t, 0, "")
	log := sender.stderr.String() + receiver.stderr.String()
	if !strings.Contains(receiver.stderr.String(), "90 frames") ||
		strings.Contains(log, "not verified") || strings.Contains(log, "sesame") {
		t.Errorf("they said\n%s", log)
	}
}

func TestAnOpenListenerRefusesWhatItWasNotAskedFor(t *testing.T) {
	t.Setenv(passphraseVariable, "")
	receiver := launch(t, "recv", tempFile(t, nil), "--listen", "127.0.0.1:0")
	address := receiver.address(t)
	for _, mode := range []string{"none", "sdes"} {
		launch(t, "send", "demo.mp4", "--to", address, "--security", mode).
			expect(t, exitFailure, "the offer has "+mode+".*--security")
	}
	t.Setenv(passphraseVariable, "from the environment")
	launch(t, "send", "demo.mp4", "--to", address).expect(t, exitFailure, "403.*--passphrase")
	receiver.interrupt()
	receiver.expect(t, exitFailure, "interrupted")
}

func fileFlags(t *testing.T) (offer, answer string, flags []string) {
	offer, answer = filepath.Join(t.TempDir(), "offer.sdp"), filepath.Join(t.TempDir(), "answer.sdp")
	return offer, answer, []string{"--offer", offer, "--answer", answer, "--bind", "127.0.0.1:0"}
}

// refusalOf returns the file with which a receiver refuses an offer.
func refusalOf(offer, reason string) []byte {
	session := regexp.MustCompile(`o=\S+ (\d+)`).FindStringSubmatch(offer)[1]
	return []byte("v=0\no=re-" + session + " 0 0 IN IP4 0.0.0.0\ns=-\nt=0 0\na=x-refusal:" + reason + "\n")
}

func TestSDPByFiles(t *testing.T) {
	t.Parallel()
	_, answer, flags := fileFlags(t)
	// An earlier run leaves its offer, and the receiver answers that first.
	launch(t, append([]string{"send", "demo.mp4", "--timeout", "100ms"}, flags...)...).
		expect(t, exitFailure, "no answer appeared")
	receiver := launch(t, append([]string{"recv", tempFile(t, nil), "--advertise", "localhost"}, flags...)...)
	receiver.await(t, "wrote the answer")
	sender := launch(t, append([]string{"send", "demo.mp4"}, flags...)...)
	for _, p := range []*process{sender, receiver} {
		p.expect(t, 0, "")
		if strings.Count(p.stderr.String(), "encrypted, but the peer is not verified") != 1 ||
			!strings.Contains(p.stderr.String(), "90 frames") {
			t.Errorf("it said\n%s", &p.stderr)
		}
	}
	if body := string(Must(os.ReadFile(answer))); !strings.Contains(body, "c=IN IP4 localhost\r\n") {
		t.Errorf("the answer is\n%s", body)
	}
}

func TestFailuresByFiles(t *testing.T) {
	t.Parallel()
	offer, answer, flags := fileFlags(t)
	send, recv := append([]string{"send", "demo.mp4"}, flags...), append([]string{"recv", tempFile(t, nil)}, flags...)
	launch(t, append(recv, "--timeout", "100ms")...).expect(t, exitFailure, "no offer appeared")

	// An answer to some other offer is passed over, and a refusal is passed on.
	sender := launch(t, send...)
	sender.await(t, "wrote the offer")
	Check(t, os.WriteFile(answer, refusalOf(plainOffer, "stale"), 0o600))
	launch(t, append(recv, "--passphrase", "x")...).expect(t, exitFailure, "--passphrase")
	sender.expect(t, exitFailure, "refused the call.*--passphrase")

	Check(t, os.WriteFile(offer, []byte("v=0\nprecious"), 0o600))
	launch(t, recv...).expect(t, exitFailure, "offer.sdp.*line 2")
	launch(t, send...).expect(t, exitFailure, "other than SDP")
	if string(Must(os.ReadFile(offer))) != "v=0\nprecious" {
		t.Error("a file that was not SDP was overwritten")
	}
}
