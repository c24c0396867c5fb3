package sdpdccp_test

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func encode[T uint16 | rune](order binary.ByteOrder, units []T) string {
	return string(Must(binary.Append(nil, order, units)))
}

func TestSavedAndPastedFormsReadTheSame(t *testing.T) {
	clean := strings.Replace(body, "Camera 1", "Kamera 𝟙 ü", 1)
	lines := func(between string) string { return strings.ReplaceAll(clean, "\n", between) }
	marked := []rune("\ufeff" + lines("\r\n"))
	for name, text := range map[string]string{
		"CRLF": lines("\r\n"), "CR": lines("\r"), "CR CR LF": lines("\r\r\n"), "no final newline": strings.TrimSpace(clean),
		"blank lines": "\n" + lines("\n \n"), "indented": "\t" + lines("  \n\u00a0 "), "NUL at the end": clean + "\x00",
		"UTF-8 mark":       string(marked),
		"UTF-16LE":         encode(binary.LittleEndian, utf16.Encode(marked)),
		"UTF-16BE":         encode(binary.BigEndian, utf16.Encode(marked)),
		"unmarked UTF-16":  encode(binary.LittleEndian, utf16.Encode(marked[1:])),
		"unmarked 16, BE":  encode(binary.BigEndian, utf16.Encode(marked[1:])),
		"UTF-32LE":         encode(binary.LittleEndian, marked),
		"UTF-32BE":         encode(binary.BigEndian, marked),
		"lines at the end": strings.NewReplacer("v=0\n", "", "t=0 0\n", "").Replace(clean) + "t=0 0\nv=0\n",
		"wide spaces": strings.NewReplacer("v=0", "v = 0", "IN ", "IN \t", "t=0 ", "t=0\u00a0",
			"99 H", "99\u00a0H").Replace(clean),
		"letter case": strings.NewReplacer("v=0", "V=0", "m=video", "M=Video", "UDP/DCCP/RTP/SAVPF",
			"udp/dccp/rtp/savpf", "IN IP", "in ip",
			"a=setup:actpass", "A=Setup:ActPass", "sha-1", "SHA-1", "0A:0B", "0a:0b", "SC:", "sc:").Replace(clean),
	} {
		got, err := sdpdccp.Parse([]byte(text))
		if err != nil || !reflect.DeepEqual(got, Must(sdpdccp.Parse([]byte(clean)))) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

const bundled = `v=0
o=- 1 1 IN IP4 camera.example
s=-
c=IN IP4 camera.example
t=0 0
a=group:BUNDLE a b
m=audio 4000 UDP/DCCP/RTP/SAVP 0
a=mid:a
a=extmap:3/sendonly urn:example:level on
a=dccp-port:5004
a=rtcp:6001 IN IP6 2001:db8::7
a=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:a2V5IGFuZCBzYWx0|1048576|9:4 WSH=128
a=crypto:8 OTHER uri:elsewhere
m=audio 0 UDP/DCCP/RTP/SAVP 0
a=mid:b
a=bundle-only
`

func TestBundleRTCPAndCrypto(t *testing.T) {
	d := Must(sdpdccp.Parse([]byte(strings.Replace(bundled, "1048576", "2^20", 1))))
	m := d.Media[0]
	crypto := sdpdccp.Crypto{Tag: 7, Suite: "AES_CM_128_HMAC_SHA1_80", Parameters: []string{"WSH=128"},
		Keys: []sdpdccp.CryptoKey{{Value: []byte("key and salt"), Lifetime: 1 << 20, MKI: 9, MKILength: 4}}}
	if !reflect.DeepEqual(d.Bundles, [][]string{{"a", "b"}}) || !d.Media[1].BundleOnly ||
		m.RTCPPort != 6001 || m.RTCPAddress != "2001:db8::7" ||
		!reflect.DeepEqual(m.Cryptos, []sdpdccp.Crypto{crypto}) ||
		m.Extensions[0] != (sdpdccp.Extension{ID: 3, Direction: sdpdccp.SendOnly, URI: "urn:example:level",
			Attributes: "on"}) {
		t.Errorf("parsed as %+v", d)
	}
	if got := string(Must(d.Marshal())); got != strings.ReplaceAll(bundled, "\n", "\r\n") {
		t.Errorf("written as\n%s", got)
	}

	for _, c := range []struct {
		old, broken string
		line        int
		reason      string
	}{
		{"a b", "a b a", 6, "only once"}, {"mid:b", "mid:a", 14, "same a=mid"},
		{"extmap:3", "extmap:0", 9, "number from 1"}, {"/sendonly", "/both", 9, "recvonly"},
		{"a=dccp-port", "a=extmap:3 urn:other\na=dccp-port", 10, "contradicts"},
		{"rtcp:6001", "rtcp:65536", 11, "port"}, {"db8::7", "db8:::7", 11, "address"},
		{"a2V5", "a*V5", 12, "base64"}, {"1048576", "2^64", 12, "lifetime"}, {"9:4", "9:129", 12, "MKI"},
		{"8 OTHER uri:", "7 OTHER inline:AAA", 13, "same tag"},
	} {
		_, err := sdpdccp.Parse([]byte(strings.Replace(bundled, c.old, c.broken, 1)))
		if e, ok := errors.AsType[*sdpdccp.Error](err); !ok || e.Line != c.line ||
			!strings.Contains(e.Reason, c.reason) {
			t.Errorf("%q: %v; want line %d and %q", c.broken, err, c.line, c.reason)
		}
	}
}

func TestEveryDCCPProtocol(t *testing.T) {
	for _, p := range []sdpdccp.Proto{
		sdpdccp.UDPDCCP, sdpdccp.UDPDCCPAVP, sdpdccp.UDPDCCPSAVP, sdpdccp.UDPDCCPAVPF, sdpdccp.UDPDCCPSAVPF,
		sdpdccp.DCCP, sdpdccp.DCCPAVP, sdpdccp.DCCPSAVP, sdpdccp.DCCPAVPF, sdpdccp.DCCPSAVPF,
		sdpdccp.DCCPTLSSAVP, sdpdccp.DCCPTLSSAVPF,
	} {
		d := Must(sdpdccp.Parse([]byte(strings.Replace(body, "UDP/DCCP/RTP/SAVPF", strings.ToLower(string(p)), 1))))
		got := d.Media[0].Proto
		if got != p || !got.IsDCCP() || got.IsEncapsulated() != (p[0] == 'U') ||
			!strings.Contains(string(Must(d.Marshal())), " "+string(p)+" ") {
			t.Errorf("%s is read as %s", p, got)
		}
	}
}

func TestWarnings(t *testing.T) {
	if _, warnings, err := sdpdccp.Check([]byte(body)); err != nil || len(warnings) > 0 {
		t.Errorf("a sound body has %v, %v", warnings, err)
	}
	// What the samples' own notes say does not conform.
	want := map[string]string{
		"camera_sony.sdp": "line 6", "camera_tplink.sdp": "smart/1/90000", "vlc_dccp_mpegts.sdp": "a=rtcp-mux",
		"vlc_dccp_h264_aac.sdp": "64-bit", "vlc_udp_h264_aac.sdp": "64-bit",
	}
	for _, path := range Samples(t, "samples/sdp/*.sdp") {
		_, warnings, err := sdpdccp.Check(Must(os.ReadFile(path)))
		var all string
		for _, w := range warnings {
			all += w.Error()
		}
		if text := want[filepath.Base(path)]; err != nil || !strings.Contains(all, text) || text == "" && all != "" {
			t.Errorf("%s: %v, %v", path, warnings, err)
		}
	}
}
