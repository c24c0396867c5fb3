package sdpdccp_test

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const sessionLines = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\n"

func TestWarningsAboutDCCP(t *testing.T) {
	const bundle = "a=group:BUNDLE a b\nm=audio 4000 UDP/DCCP/RTP/AVP 0\na=mid:a\na=dccp-port:5004\n" +
		"m=audio 4000 UDP/DCCP/RTP/AVP 8\na=mid:b\n"
	for lines, want := range map[string]string{
		"m=video 5004 DCCP x-chat":                     "",
		"m=video 5004 DCCP 99\na=rtpmap:99 H261/90000": "RFC 5762 §5.1",
		// RFC 3551 §6 assigns 18 and 34, but not 20, 27 or 35.
		"m=video 5004 DCCP/RTP/AVP 18 34": "",
		"m=video 5004 DCCP/RTP/AVP 20":    "no a=rtpmap",
		"m=video 5004 DCCP/RTP/AVP 27":    "no a=rtpmap",
		"m=video 5004 DCCP/RTP/AVP 35":    "no a=rtpmap",

		"m=audio 5004 DCCP/RTP/AVP 0\na=rtcp:5004":                       "RFC 5762 §5.4",
		"m=audio 5004 DCCP/RTP/AVP 0\na=rtcp:5004\na=rtcp-mux":           "",
		"m=audio 9 DCCP/RTP/AVP 0\na=rtcp:9\na=setup:active":             "",
		"m=audio 4000 UDP/DCCP/RTP/AVP 0\na=dccp-port:5004\na=rtcp:5004": "RFC 5762 §5.4",
		"m=audio 4000 UDP/DCCP/RTP/AVP 0\na=dccp-port:5004\na=rtcp:4000": "",

		bundle:                      "RFC 6773 §5.2",
		bundle + "a=dccp-port:5004": "",
	} {
		_, warnings, err := sdpdccp.Check([]byte(sessionLines + lines))
		if err != nil || (len(warnings) == 0) != (want == "") || !strings.Contains(fmt.Sprint(warnings), want) {
			t.Errorf("%q: %v, %v; want %q", lines, warnings, err, want)
		}
	}
}

// RFC 5762 §5.2.
func TestServiceCodeZeroIsKept(t *testing.T) {
	const zero = sessionLines + "m=audio 5004 DCCP/RTP/AVP 0\na=dccp-service-code:SC=x0\n"
	got := string(Must(Must(sdpdccp.Parse([]byte(zero))).Marshal()))
	if !strings.HasSuffix(got, "a=dccp-service-code:SC=0\r\n") {
		t.Errorf("written as\n%s", got)
	}
	if _, err := sdpdccp.Parse([]byte(zero + "a=dccp-service-code:SC:RTPA")); err == nil {
		t.Error("a section has two Service Codes")
	}
}

func TestServiceCodeZeroDiffersFromNone(t *testing.T) {
	const section = sessionLines + "m=audio 5004 DCCP/RTP/AVP 0\n"
	for line, want := range map[string]bool{
		"": false, "a=dccp-service-code:SC=x0": true, "a=dccp-service-code:SC:RTPA": true,
	} {
		if got := Must(sdpdccp.Parse([]byte(section + line))).Media[0].HasServiceCode(); got != want {
			t.Errorf("with %q, HasServiceCode is %v", line, got)
		}
	}
}
