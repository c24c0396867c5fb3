package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/stun/v4"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const asFragment = "Content-Type: " + fragmentType

// joinByWebRTC watches the picture of the stream "live", and returns the headers of the answer.
func (s *testServer) joinByWebRTC() (*webrtc.PeerConnection, http.Header) {
	s.t.Helper()
	pc := peerConnection(s.t)
	Must(pc.AddTransceiverFromKind(picture, webrtc.RTPTransceiverInit{Direction: receives}))
	header, answer := s.expect(201, "", "POST /live/whep", "", Must(gatewaytest.Describe(pc)).SDP)
	Check(s.t, pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
	return pc, header
}

func TestPeersShareOnePortAndSurviveAnICERestart(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: patience})
	out := s.publishHere("live")
	pc, header := s.joinByWebRTC()
	other, _ := s.joinByWebRTC()
	tracks, otherTracks := onTrack(pc), onTrack(other)
	s.await(webrtcWatchers, 2)
	place := func(sdp string) string {
		return strings.Join(strings.Fields(attributeValues(sdp, "candidate")[0])[4:6], ":")
	}
	answer := pc.RemoteDescription().SDP
	if a, b := place(answer), place(other.RemoteDescription().SDP); a != b {
		t.Errorf("the peers are sent to %s and %s", a, b)
	}
	Check(t, out.Write(pictureFrame(0, 100, true)))
	eventually(t, "both get the picture", func() bool { return len(tracks) > 0 && len(otherTracks) > 0 })

	gathered := webrtc.GatheringCompletePromise(pc)
	offer := Must(pc.CreateOffer(&webrtc.OfferOptions{ICERestart: true}))
	Check(t, pc.SetLocalDescription(offer))
	<-gathered
	patch, fragment := "PATCH "+header.Get("Location"), iceFragment(pc.LocalDescription().SDP)
	restarted, reply := s.expect(200, "a=candidate:", patch, "", fragment, asFragment, "If-Match: *")
	if restarted.Get("ETag") == header.Get("ETag") || restarted.Get("Content-Type") != fragmentType {
		t.Errorf("the restart has the headers %v", restarted)
	}
	for _, name := range []string{"ice-ufrag", "ice-pwd"} {
		value := attributeValues(reply, name)[0]
		if slices.Contains(attributeValues(answer, name), value) {
			t.Errorf("%s has not changed", name)
		}
		answer = withAttribute(answer, name, value)
	}
	Check(t, pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
	s.expect(412, "ETag", patch, "", fragment, asFragment, "If-Match: "+header.Get("ETag"))
	s.expect(204, "", patch, "", fragment, asFragment, "If-Match: "+restarted.Get("ETag"))

	remote, n := <-tracks, 0
	eventually(t, "pictures arrive again", func() bool {
		n++
		Check(t, out.Write(pictureFrame(n, 100, true)))
		Check(t, remote.SetReadDeadline(time.Now().Add(frameTime)))
		p, _, err := remote.ReadRTP()
		return err == nil && gatewaytest.Number(p.Payload) > 0
	})
}

// trickle returns a socket of the test's, and a fragment that names it as a candidate.
func trickle(t *testing.T) (net.PacketConn, string) {
	socket := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = socket.Close() })
	port := socket.LocalAddr().(*net.UDPAddr).Port
	return socket, fmt.Sprintf("a=mid:0\r\na=candidate:1 1 udp 2130706431 127.0.0.1 %d typ host\r\n", port)
}

func TestBadPatchesAreRefusedAndATrickledAddressIsNotProbed(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: patience})
	header, _ := s.expect(201, "", "POST /live/whip", "", webrtcOffer(t, sends, picture))
	patch, tag := "PATCH "+header.Get("Location"), "If-Match: "+header.Get("ETag")
	socket, fragment := trickle(t)
	s.expect(415, fragmentType, patch, "", fragment, tag)
	s.expect(428, "If-Match", patch, "", fragment, asFragment)
	s.expect(400, "not lines of SDP", patch, "", "hello", asFragment, tag)
	s.expect(400, "ice-pwd", patch, "", "a=ice-ufrag:fresh\r\n", asFragment, tag)
	s.expect(413, "16 KiB", patch, "", strings.Repeat("a=x\r\n", 4000), asFragment, tag)
	header, _ = s.expect(204, "", patch, "", fragment, asFragment, tag)
	if header.Get("ETag") != "" {
		t.Error("the reply to a trickle has an ETag")
	}
	Check(t, socket.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
	if size, _, err := socket.ReadFrom(make([]byte, maxDatagram)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the named socket got %d bytes (%v)", size, err)
	}
}

// The test plays the STUN server, on loopback. The address that it reports is only text in the answer.
func TestThePublicAddressIsLearnedOnTheSharedPort(t *testing.T) {
	t.Parallel()
	mirror, _ := trickle(t)
	go func() {
		buffer := make([]byte, maxDatagram)
		for {
			n, from, err := mirror.ReadFrom(buffer)
			request := &stun.Message{Raw: buffer[:n]}
			if err != nil || request.Decode() != nil {
				return
			}
			seen := &stun.XORMappedAddress{IP: net.IPv4(192, 0, 2, 7), Port: from.(*net.UDPAddr).Port}
			_, _ = mirror.WriteTo(stun.MustBuild(request, stun.BindingSuccess, seen).Raw, from)
		}
	}()
	s := serve(t, &Config{STUN: "stun:" + mirror.LocalAddr().String(), Timeout: patience})
	public := fmt.Sprintf("192.0.2.7 %d typ srflx", s.webrtc.number)
	header, _ := s.expect(201, public, "POST /live", "", withoutCandidates(webrtcOffer(t, sends, picture)))

	socket, fragment := trickle(t)
	s.expect(204, "", "PATCH "+header.Get("Location"), "", fragment, asFragment, "If-Match: "+header.Get("ETag"))
	Check(t, socket.SetReadDeadline(time.Now().Add(patience)))
	_, _, err := socket.ReadFrom(make([]byte, maxDatagram))
	Check(t, err)
}

func TestUnusualOffersConnect(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: patience})
	for name, c := range map[string]struct{ old, new, want string }{
		"absent-last":  {"BUNDLE 0", "BUNDLE 0 1", "a=group:BUNDLE 0\r\n"},
		"absent-first": {"BUNDLE 0", "BUNDLE 1 0", "a=group:BUNDLE 0\r\n"},
		"active":       {"t=0 0\r\n", "t=0 0\r\na=setup:active\r\n", "a=setup:passive"},
	} {
		pc := peerConnection(t)
		Must(pc.AddTransceiverFromKind(picture, webrtc.RTPTransceiverInit{Direction: sends}))
		offer := strings.Replace(Must(gatewaytest.Describe(pc)).SDP, c.old, c.new, 1)
		if name == "active" {
			offer = strings.ReplaceAll(offer, "a=setup:actpass\r\n", "")
		}
		_, answer := s.expect(201, c.want, "POST /"+name, "", offer)
		Check(t, pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
		isConnected := func() bool { return pc.ConnectionState() == webrtc.PeerConnectionStateConnected }
		eventually(t, name+" connects", isConnected)
	}
	s.publishHere("live")
	s.expect(201, "a=send", "POST /live/whep", "", webrtcOffer(t, webrtc.RTPTransceiverDirectionSendrecv, picture))
}
