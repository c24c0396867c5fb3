package signaling_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestJoin(t *testing.T) {
	l := Must(transport.Listen("127.0.0.1:0", &transport.Config{ServiceCode: sdpdccp.ServiceFor("audio")}))
	defer l.Close()
	_, port, _ := strings.Cut(l.Addr().String(), ":")
	announced := "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\na=recvonly\n" +
		"m=audio " + port + " UDP/DCCP/RTP/AVP 0\nb=RR:0\na=dccp-port:5004\na=rtcp-mux\n"
	cfg := &signaling.Config{Negotiator: negotiator.Config{Security: []negotiator.Security{negotiator.None}}}
	track := negotiator.Track{Kind: "audio", Direction: sdpdccp.RecvOnly, Codecs: []rtpdccp.Codec{{Name: "PCMU"}}}

	for description, want := range map[string]string{
		"not SDP":                      "the description: ",
		announced + "a=setup:active\n": "does not wait to be called",
		strings.Replace(announced, "/AVP", "/SAVP", 1):  "encrypted",
		strings.Replace(announced, "AVP 0", "AVP 8", 1): "none of its codecs",
	} {
		_, err := signaling.Join(t.Context(), []byte(description), cfg, track)
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}

	withReports := strings.Replace(announced, "b=RR:0\n", "", 1)
	for description, wantsRTCP := range map[string]bool{announced: false, withReports: true} {
		session := Must(signaling.Join(t.Context(), []byte(description), cfg, track))
		sender := Must(l.Accept(t.Context()))
		Must(sender.Write([]byte("\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x07sound")))
		packet, _, err := session.Streams()[0].ReadRTP()
		Check(t, err)
		if string(packet.Payload) != "sound" {
			t.Errorf("read %v", packet)
		}
		Check(t, session.Close()) // which would say BYE
		Check(t, sender.SetReadDeadline(time.Now().Add(10*time.Second)))
		if _, err := sender.Read(make([]byte, 1500)); (err == nil) != wantsRTCP {
			t.Errorf("the sender read with the error %v, for\n%s", err, description)
		}
		sender.Abort()
	}
}
