package sdpdccp_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// secret has the length of an SRTP key and its salt in base64.
const secret = "Zq7Xw2Kv9Jp4Hn6Gm8Fb3Dc5Yt1Ur0WsQx7Lz2Vk"

var secretLines = []string{
	"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + secret,
	"A=CRYPTO:1 AES_CM_128_HMAC_SHA1_80 INLINE:" + secret + "|2^20|1:4",
	"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + secret + "|never",
	"a=crypto:1 AES_CM_128_HMAC_SHA1_80 " + secret,
	"a=crypto:1 inline:" + secret,
	"a=crypto:" + secret + " 1 AES_CM_128_HMAC_SHA1_80",
	"k=base64:" + secret,
	"k=clear:" + secret,
	"a=ice-pwd:" + secret,
	"a=x-auth:argon2id " + secret[:20] + " " + secret[20:],
	"a=key-mgmt:mikey " + secret,
}

// diagnose returns all that Check says of a body, the fields of its errors included.
func diagnose(body string) string {
	_, all, err := sdpdccp.Check([]byte(body))
	if e, ok := errors.AsType[*sdpdccp.Error](err); ok {
		all = append(all, e)
	}
	var said strings.Builder
	for _, e := range all {
		fmt.Fprintln(&said, e, e.Text)
	}
	return said.String()
}

func TestNoDiagnosticShowsASecret(t *testing.T) {
	frame := strings.Split(sessionLines+"a=group:BUNDLE a b\nm=audio 4000 RTP/SAVP 96\na=mid:a\n"+
		"a=rtpmap:96 opus/48000/2\na=fmtp:97 x=1\na=dccp-service-code:SC:RTPV\na=dccp-port:5004", "\n")
	damages := map[string]func(string) string{
		"whole":         func(l string) string { return l },
		"twice":         func(l string) string { return l + "\n" + l },
		"no letter":     func(l string) string { return l[2:] },
		"wrong letter":  func(l string) string { return "x" + l[1:] },
		"no name":       func(l string) string { return "a=:" + l[strings.Index(l, ":")+1:] },
		"no colon":      func(l string) string { return strings.Replace(l, ":", " ", 1) + "\x00x" },
		"misspelt":      func(l string) string { return l[:2] + "z" + l[3:] + "\rx" },
		"coloured":      func(l string) string { return "\x1b[32m" + l },
		"wrapped":       func(l string) string { return l[:len(l)-16] + "\n" + l[len(l)-16:] },
		"only its tail": func(string) string { return secret },
	}
	for _, line := range secretLines {
		for at := range frame {
			for name, damage := range damages {
				said := diagnose(strings.Join(slices.Insert(slices.Clone(frame), at, damage(line)), "\n"))
				if said == "" {
					t.Fatalf("%s: nothing was said, although the frame alone has faults", name)
				}
				ExpectHidden(t, secret, said)
			}
			for _, lostBreak := range []string{"", " ", "\r", `\r\n`} {
				joined := slices.Clone(frame)
				joined[at] += lostBreak + line
				ExpectHidden(t, secret, diagnose(strings.Join(joined, "\n")))
			}
		}
		if t.Failed() {
			t.Fatalf("with the line %q", line)
		}
	}
}

// The fields of these lines are shown in reports and in other packages' errors.
func TestASecretCannotRunIntoAnotherLine(t *testing.T) {
	lines := []string{"m=audio 4000 RTP/SAVP 0", "a=mid:a", "a=fmtp:96 x=1", "a=extmap:1 urn:x", "a=x-latency:9"}
	for _, line := range lines {
		_, err := sdpdccp.Parse([]byte(sessionLines + "m=audio 4000 RTP/SAVP 96\n" + line + " " + secretLines[0]))
		if e, ok := errors.AsType[*sdpdccp.Error](err); !ok || e.Line != 7 ||
			!strings.Contains(e.Reason, "line break") {
			t.Errorf("%s: %v", line, err)
		}
	}
	Must(sdpdccp.Parse([]byte(strings.Replace(sessionLines, "s=-", "s=Inline: the skating final", 1))))
	// RFC 5939 puts one attribute inside another.
	Must(sdpdccp.Parse([]byte(sessionLines + "m=audio 4000 RTP/AVP 0\na=acap:1 " + secretLines[0][2:])))
}

func TestADiagnosticStillNamesItsLine(t *testing.T) {
	for lines, want := range map[string]string{
		secretLines[0]:                       `SDP line 6, "a=crypto:[hidden]": has no effect`,
		"a=tool:x\n" + secretLines[6]:        `SDP line 7, "k=[hidden]": belongs before a=`,
		"u=rtsp://me:" + secret + "@camera/": `SDP line 6, "u=[hidden]": belongs before t=`,
		"a=setup:both":                       `SDP line 6, "a=setup:both": want one of`,
		secret:                               `SDP line 6: want one of SDP's letters`,
	} {
		if said := diagnose(sessionLines + lines); !strings.HasPrefix(said, want) {
			t.Errorf("got %q, want %q", said, want)
		}
	}
}

func TestMarshalDoesNotQuoteABadKeyLine(t *testing.T) {
	d := Must(sdpdccp.Parse([]byte(sessionLines + "m=audio 4000 RTP/SAVP 0\n" + secretLines[0])))
	d.Media[0].Cryptos = slices.Repeat(d.Media[0].Cryptos, 2)
	_, err := d.Marshal()
	if err == nil {
		t.Fatal("two lines have one tag")
	}
	ExpectHidden(t, secret, err.Error())
}
