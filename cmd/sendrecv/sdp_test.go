package main

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const plainOffer = "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=a\x1b[2J\x7f\u009bb\nc=IN IP4 127.0.0.1\nt=0 0\n" +
	"m=audio 4000 UDP/DCCP/RTP/SAVP 8\na=dccp-port:5004\na=dccp-service-code:SC=x52545041\n" +
	"a=rtcp:6001\na=setup:active\n" +
	"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0\nm=video 5004 DCCP/RTP/AVP 96\n"

func TestSDPIsExplained(t *testing.T) {
	path := tempFile(t, []byte(plainOffer))
	p := launch(t, "sdp", path)
	p.expect(t, 0, "warning: SDP line 12.*no a=rtpmap")
	for _, want := range []string{"port 5004, Service Code SC:RTPA", "port 6001", "sdes", "usable     yes",
		"no: native DCCP"} {
		if !strings.Contains(p.stdout.String(), want) {
			t.Errorf("no %q in\n%s", want, &p.stdout)
		}
	}

	q := launch(t, "sdp", path, "--json")
	q.expect(t, 0, "warning")
	var r sdpReport
	Check(t, json.Unmarshal([]byte(q.stdout.String()), &r))
	if r.Name != "a\x1b[2J\x7f\u009bb" || len(r.Media) != 2 || r.Media[0].DCCPPort != 5004 || !r.Media[0].Usable ||
		r.Media[1].Usable || r.Warnings[0].Line != 12 {
		t.Errorf("got %+v", r)
	}
	out := p.stdout.String() + q.stdout.String()
	if strings.ContainsAny(out, "\x1b\x7f\u009b") ||
		strings.Contains(out, "c2VjcmV0") {
		t.Errorf("a control character or the key is in %q", out)
	}
}

func TestBadSDPFiles(t *testing.T) {
	for path, want := range map[string]string{
		tempFile(t, []byte(strings.Replace(plainOffer, "4000", "x", 1))): "line 6.*port",
		tempFile(t, []byte{}):            "no v= line",
		tempFile(t, demoClip):            "line 1",
		tempFile(t, make([]byte, 1<<20)): "256 KiB",
		tempFile(t, nil):                 "no such file|cannot find",
	} {
		launch(t, "sdp", path).expect(t, exitFailure, want)
	}
}

func TestEverySampleIsUnderstoodAndAnswered(t *testing.T) {
	for _, path := range Samples(t, "samples/sdp/*.sdp") {
		launch(t, "sdp", path).expect(t, 0, "")
		p := launch(t, "sdp", path, "--answer")
		p.expect(t, 0, "")
		d, err := sdpdccp.Parse([]byte(p.stdout.String()))
		if err != nil ||
			len(d.Media) != strings.Count(string(Must(os.ReadFile(path))), "\nm=") {
			t.Errorf("%s: %v in\n%s", path, err, &p.stdout)
		}
	}
}

func TestTheSampleAnswerHeedsASessionLevelXR(t *testing.T) {
	offer := strings.Replace(plainOffer, "t=0 0\n", "t=0 0\na=rtcp-xr:pkt-loss-rle\n", 1)
	p := launch(t, "sdp", tempFile(t, []byte(offer)), "--answer")
	p.expect(t, 0, "")
	if !strings.Contains(p.stdout.String(), "a=rtcp-xr:pkt-loss-rle") {
		t.Errorf("the answer is\n%s", &p.stdout)
	}
}
