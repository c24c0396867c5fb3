package sdpdccp_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"reflect"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const body = `v=0
o=studio 7 2 IN IP6 2001:db8::1
s=Camera 1
c=IN IP4 192.0.2.47
b=XY:12
t=0 0
a=tool:test
m=video 50234 UDP/DCCP/RTP/SAVPF 99 31
c=IN IP6 2001:db8::2
b=AS:300
a=mid:v
a=sendonly
a=rtpmap:99 H264/90000
a=fmtp:99 packetization-mode=1
a=dccp-service-code:SC:RTPV
a=dccp-port:5004
a=rtcp-mux
a=setup:actpass
a=connection:new
a=fingerprint:sha-1 00:01:02:03:04:05:06:07:08:09:0A:0B:0C:0D:0E:0F:10:11:12:13
a=x-unknown:kept as it is
m=image 0 udptl t38
`

func TestParseAndMarshal(t *testing.T) {
	want := &sdpdccp.Description{
		Origin: sdpdccp.Origin{Username: "studio", SessionID: 7, Version: 2, Address: "2001:db8::1"},
		Name:   "Camera 1", Address: "192.0.2.47",
		Fields:     []sdpdccp.Field{{Type: 'b', Value: "XY:12"}},
		Attributes: []sdpdccp.Attribute{{Name: "tool", Value: "test"}},
		Media: []sdpdccp.Media{{
			Kind: "video", Port: 50234, Proto: sdpdccp.UDPDCCPSAVPF, Address: "2001:db8::2", MID: "v",
			Direction: sdpdccp.SendOnly,
			Formats: []sdpdccp.Format{
				{ID: "99", Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}, {ID: "31"},
			},
			ServiceCode: 1381257302, DCCPPort: 5004, RTCPMux: true, Setup: sdpdccp.ActPass, Connection: sdpdccp.New,
			Fingerprints: []sdpdccp.Fingerprint{
				{Hash: "sha-1", Value: []byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19}},
			},
			Fields:     []sdpdccp.Field{{Type: 'b', Value: "AS:300"}},
			Attributes: []sdpdccp.Attribute{{Name: "x-unknown", Value: "kept as it is"}},
		}, {Kind: "image", Proto: "udptl", Formats: []sdpdccp.Format{{ID: "t38"}}}},
	}
	if got := Must(sdpdccp.Parse([]byte(body))); !reflect.DeepEqual(got, want) {
		t.Errorf("parsed as\n%+v\nwant\n%+v", got, want)
	}
	if got := string(Must(want.Marshal())); got != strings.ReplaceAll(body, "\n", "\r\n") {
		t.Errorf("written as\n%s", got)
	}
}

func TestSessionLevelDefaults(t *testing.T) {
	text := strings.NewReplacer("a=tool:test", "a=setup:passive\na=recvonly", "a=sendonly\n", "").Replace(body)
	if m := Must(sdpdccp.Parse([]byte(text))).Media[0]; m.Setup != sdpdccp.ActPass || m.Direction != sdpdccp.RecvOnly {
		t.Errorf("setup %q and direction %q, want the section's own and the session's", m.Setup, m.Direction)
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for _, c := range []struct {
		old, broken string
		line        int
		reason      string
	}{
		{"v=0", "v=1", 1, "version"},
		{"v=0", "hello", 1, "letters"},
		{"v=0", "\x1b[32mv=0", 1, "colour"},
		{body, " \n", 0, "empty"},
		{"a=tool:test", "a=extmap:1 " + strings.Repeat("x", 200<<10), 0, "in each section"},
		{"v=0\n", "", 0, "no v="},
		{"studio 7", "studio seven", 2, "session number"},
		{"192.0.2.47", "!!", 4, "host name"},
		{"192.0.2.47", "192.0.2.470", 4, "host name"},
		{"50234", "70000", 8, "port"},
		{"99 31", "99 200", 8, "payload type"},
		{"a=dccp-port:5004\n", "", 8, "a=dccp-port"},
		{"H264/90000", "H264/fast", 13, "RATE"},
		{"SC:RTPV", "RTPV", 15, "service code"},
		{"dccp-port:5004", "dccp-port:0", 16, "port from 1"},
		{"actpass", "both", 18, "holdconn"},
		{"a=connection:new", "a=setup:active", 19, "contradicts"},
		{":12:13", ":12", 20, "19 bytes"},
		{"m=image 0 udptl t38", "m=image 0 udptl", 22, "format"},
		{"t38\n", "t38\n" + strings.Repeat("m=audio 0 RTP/AVP 0\n", 255), 277, "256 media sections"},
		{"t38\n", "t38\n" + strings.Repeat("a=x\n", 1<<16), 0, "256 KiB"},
	} {
		_, err := sdpdccp.Parse([]byte(strings.Replace(body, c.old, c.broken, 1)))
		if e, ok := errors.AsType[*sdpdccp.Error](err); !ok || e.Line != c.line ||
			!strings.Contains(e.Reason, c.reason) {
			t.Errorf("%.30q: %v; want line %d and %q", c.broken, err, c.line, c.reason)
		}
	}
}

func TestTextCannotAddALine(t *testing.T) {
	const evil = "x\r\na=evil\nm=audio 1 RTP/AVP 0"
	d := Must(sdpdccp.Parse([]byte(body)))
	m := &d.Media[0]
	d.Name = evil
	d.Origin.Username = evil
	d.Fields[0].Value = evil
	d.Attributes[0] = sdpdccp.Attribute{Name: evil, Value: evil}
	m.MID, m.Kind, m.Formats[0].Parameters, m.TLSID = evil, evil, evil, evil
	got := string(Must(d.Marshal()))
	if strings.Count(got, "\n") != strings.Count(body, "\n")+1 || strings.Contains(got, "\na=evil") {
		t.Errorf("written as\n%s", got)
	}
	d.Address = evil
	if _, err := d.Marshal(); err == nil {
		t.Error("an address that is not one was written")
	}
}

func roundTrip(t *testing.T, d *sdpdccp.Description) {
	t.Helper()
	first, err := d.Marshal()
	Check(t, err)
	if second := Must(Must(sdpdccp.Parse(first)).Marshal()); string(first) != string(second) {
		t.Errorf("first written as\n%s\nand then as\n%s", first, second)
	}
}

func TestOtherProgramsBodies(t *testing.T) {
	for _, path := range Samples(t, "samples/sdp/*.sdp") {
		text := Must(os.ReadFile(path))
		d, err := sdpdccp.Parse(text)
		if err != nil || len(d.Media) != strings.Count(string(text), "\nm=") {
			t.Fatalf("%s: %v", path, err)
		}
		roundTrip(t, d)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(body))
	f.Add([]byte(bundled))
	f.Fuzz(func(t *testing.T, text []byte) {
		if d, _, err := sdpdccp.Check(text); err == nil {
			roundTrip(t, d)
		}
	})
}

func Example() {
	d, err := sdpdccp.Parse([]byte(`v=0
o=- 1 1 IN IP4 192.0.2.1
c=IN IP4 192.0.2.1
m=audio 40000 UDP/DCCP/RTP/AVP 0
a=dccp-port:5004
a=dccp-service-code:SC=x52545041`))
	if err != nil {
		log.Fatal(err)
	}
	m := &d.Media[0]
	fmt.Println(d.Host(m), m.Port, m.DCCPPort, m.ServiceCode)
	// Output: 192.0.2.1 40000 5004 SC:RTPA
}
