package gateway

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// expect makes a request such as "POST /live", with further headers as "Name: value", and
// wants a status and some text in the body.
func (s *testServer) expect(status int, text, request, token, body string, headers ...string) (http.Header, string) {
	s.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r := Must(http.NewRequestWithContext(s.t.Context(), method, "http://"+s.address+path, strings.NewReader(body)))
	if r.Header.Set("Content-Type", "application/sdp"); token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		r.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(r)
	Check(s.t, err)
	defer response.Body.Close()
	if response.Header.Get(codecsHeader) != "" && response.StatusCode == http.StatusOK && status != http.StatusOK {
		s.t.Fatalf("%.60s: it gets the stream, want %d", request, status) // whose body would never end
	}
	got := string(Must(io.ReadAll(response.Body)))
	if response.StatusCode != status || !strings.Contains(got, text) {
		s.t.Errorf("%.60s: %d %.300q, want %d with %q", request, response.StatusCode, got, status, text)
	}
	return response.Header, got
}

func dccpOffer(t *testing.T, cfg negotiator.Config, direction sdpdccp.Direction, codec string) string {
	cfg.Address = "127.0.0.1:0"
	call := Must(negotiator.Offer(&cfg, gatewaytest.Track(codec, direction)))
	t.Cleanup(func() { _ = call.Close() })
	return string(call.SDP())
}

func webrtcOffer(t *testing.T, direction webrtc.RTPTransceiverDirection, kinds ...webrtc.RTPCodecType) string {
	pc := peerConnection(t)
	for _, kind := range kinds {
		Must(pc.AddTransceiverFromKind(kind, webrtc.RTPTransceiverInit{Direction: direction}))
	}
	return Must(gatewaytest.Describe(pc)).SDP
}

const (
	sends, receives = webrtc.RTPTransceiverDirectionSendonly, webrtc.RTPTransceiverDirectionRecvonly
	picture, sound  = webrtc.RTPCodecTypeVideo, webrtc.RTPCodecTypeAudio
)

func TestRefusalsGiveAReasonAndLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{MaxStreams: 2, MaxSubscribers: 1, Timeout: patience})
	s.call(patient, sdpdccp.SendOnly, "VP8", "opus")
	publish, watch := dccpOffer(t, patient, sdpdccp.SendOnly, "VP8"), dccpOffer(t, patient, sdpdccp.RecvOnly, "VP8")
	whip, whep := webrtcOffer(t, sends, picture), webrtcOffer(t, receives, picture, sound)
	lossless := patient
	lossless.RTP.Lossless = true
	for _, c := range []struct {
		status                int
		reason, request, body string
	}{
		{413, "256 KiB", "POST /new", publish + strings.Repeat("a=x\r\n", 60_000)},
		{400, "the offer", "POST /new", "hello"},
		{400, "the offer", "POST /new", ""},
		{400, "ice-ufrag", "POST /new", strings.ReplaceAll(whip, "a=ice-ufrag", "a=x")},
		{409, "already has a publisher", "POST /live", publish},
		{409, "already has a publisher", "POST /live", whip},
		{404, `nobody publishes the stream "new"`, "POST /new", watch},
		{404, "nobody publishes", "POST /new", whep},
		{404, "nobody publishes", "DELETE /new", ""},
		{404, "no such session", "DELETE /live/guess", ""},
		{422, "the stream has VP8, opus", "POST /live", dccpOffer(t, patient, sdpdccp.RecvOnly, "AV1")},
		{422, "video is VP8, which the offer lacks", "POST /live", strings.ReplaceAll(whep, "VP8/", "VP7/")},
		{422, "none of its codecs", "POST /new", dccpOffer(t, patient, sdpdccp.SendOnly, "theora")},
		{422, "has none of H.264", "POST /new", strings.ReplaceAll(webrtcOffer(t, sends, sound), "opus/", "speex/")},
		{422, "2 video sections", "POST /new", webrtcOffer(t, sends, picture, picture)},
		{422, "simulcast", "POST /new", whip + "a=simulcast:send a;b\r\n"},
		{422, "limit is 16", "POST /new", publish + strings.Repeat("m=audio 0 RTP/AVP 0\r\n", 16)},
		{422, "security", "POST /new",
			dccpOffer(t, negotiator.Config{Security: []negotiator.Security{negotiator.None}}, sdpdccp.SendOnly, "VP8")},
		{422, "lossless", "POST /new", dccpOffer(t, lossless, sdpdccp.SendOnly, "VP8")},
		{422, `"RTP/AVP"`, "POST /new",
			"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"},
		{400, "name a stream", "POST /", publish},
		{400, "cannot be named", "POST /metrics", publish},
		{400, "control characters", "POST /a%0Ab", publish},
		{400, "UTF-8", "POST /a%FF", publish},
		{414, "128 bytes", "POST /" + strings.Repeat("n", 129), publish},
		{405, "DELETE", "PUT /live/id", ""},
		{404, "no such session", "PATCH /live/id", ""},
		{422, "a=group:BUNDLE", "POST /new", strings.ReplaceAll(whip, "a=group:BUNDLE", "a=x-group:BUNDLE")},
		{422, "its audio is not", "POST /live", strings.ReplaceAll(whep, "BUNDLE 0 1", "BUNDLE 0")},
		{422, "is for publishing", "POST /live/whip", whep},
		{422, "is for watching", "POST /live/whep", whip},
		{422, "a token, and no passphrase", "POST /new",
			dccpOffer(t, negotiator.Config{Passphrase: "correct horse"}, sdpdccp.SendOnly, "VP8")},
		{404, "nobody publishes", "GET /new?format=ts", ""},
		{400, "mp4, ts or webm", "GET /live?format=avi", ""},
		{400, "from 1 to 2", "GET /live?format=webm&tracks=3", ""},
		{422, "cannot hold all of VP8, Opus", "GET /live?format=mp4", ""},
	} {
		s.expect(c.status, c.reason, c.request, "", c.body)
		if streams, sessions := s.metric("streams"), s.metric("sessions"); streams != 1 || sessions != 1 {
			t.Fatalf("%s (%s) leaves %v streams and %v sessions", c.request, c.reason, streams, sessions)
		}
	}
	s.expect(415, "application/sdp", "POST /new", "", publish, "Content-Type: text/plain")
	s.expect(403, "only pages from this machine", "POST /live", "", whep, "Origin: https://elsewhere.example")

	// A place is taken from the answer on, and is free again after DELETE.
	for _, c := range []struct{ first, second, offer, limit string }{
		{"POST /new", "POST /newer", publish, "2 streams"}, {"POST /new", "POST /newer", whip, "2 streams"},
		{"POST /live", "POST /live", watch, "1 subscribers"}, {"POST /live", "POST /live", whep, "1 subscribers"},
	} {
		header, _ := s.expect(201, "v=0", c.first, "", c.offer)
		s.expect(503, "limit of "+c.limit, c.second, "", c.offer)
		s.expect(204, "", "GET "+header.Get("Location"), "", "")
		s.expect(200, "", "DELETE "+header.Get("Location"), "", "")
		s.expect(404, "no such session", "GET "+header.Get("Location"), "", "")
	}
	if s.metric("sessions") != 1 || s.metric(`refusals_total{status="503"}`) != 4 {
		t.Errorf("the metrics end as %v", Must(gatewaytest.Metrics(s.address)))
	}
}

func TestTokens(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{PublishToken: "show", WatchToken: "see"})
	publish, watch := webrtcOffer(t, sends, picture), dccpOffer(t, patient, sdpdccp.RecvOnly, "VP8")
	header, _ := s.expect(401, "needs a token", "POST /live", "", publish)
	if !strings.HasPrefix(header.Get("WWW-Authenticate"), "Bearer") {
		t.Errorf("a 401 has the headers %v", header)
	}
	s.expect(401, "token is wrong", "POST /live", "sho", publish)
	s.expect(403, "not the one for publishing", "POST /live", "see", publish)
	s.expect(403, "not the one for watching", "POST /live", "show", watch)
	s.expect(404, "nobody", "POST /live", "see", watch)
	s.expect(401, "needs a token", "GET /metrics", "", "")
	s.expect(200, "gateway_sessions 0", "GET /metrics", "see", "")
	header, _ = s.expect(200, "", "OPTIONS /live", "", "", "Origin: https://elsewhere.example")
	if header.Get("Accept-Post") != "application/sdp" ||
		!strings.Contains(header.Get("Access-Control-Allow-Headers"), "Authorization") {
		t.Errorf("a preflight has the headers %v", header)
	}
	header, _ = s.expect(201, "a=recvonly", "POST /live", "show", publish)
	for _, request := range []string{"DELETE /live", "DELETE " + header.Get("Location")} {
		s.expect(401, "needs a token", request, "", "")
		s.expect(403, "not the one for publishing", request, "see", "")
	}
	s.expect(200, "", "DELETE "+header.Get("Location"), "show", "")

	watchable := serve(t, &Config{PublishToken: "show"})
	watchable.expect(401, "publishing needs a token", "POST /live", "", publish)
	watchable.expect(404, "nobody", "POST /live", "", watch)
}

func TestWithoutAPublishTokenItStaysOnLoopback(t *testing.T) {
	for _, address := range []string{"0.0.0.0:0", "[::]:0"} {
		if _, err := Listen(address, &Config{WatchToken: "see"}); !errors.Is(err, ErrExposed) {
			t.Errorf("at %s: %v", address, err)
		}
	}
	for cfg, want := range map[Config]string{{}: "127.0.0.1:80", {Open: true}: ":80", {PublishToken: "show"}: ":80"} {
		if got := Must(cfg.listenAddress(":80")); got != want {
			t.Errorf("%+v listens at %s", cfg, got)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	t.Parallel()
	const name = `"} 1 \ <script>/é`
	s := serve(t, nil)
	header, _ := s.expect(201, "", "POST /"+url.PathEscape(name), "", dccpOffer(t, patient, sdpdccp.SendOnly, "VP8"))
	s.expect(200, `gateway_received_frames_total{stream="\"} 1 \\ <script>/é"} 0`, "GET /metrics", "", "")
	if _, body := s.expect(200, "<video", "GET /"+url.PathEscape(name), "", ""); strings.Contains(body, "é") {
		t.Error("the name is in the page's source")
	}
	s.expect(200, "", "DELETE "+header.Get("Location"), "", "")
}

// Each offer names a socket that never speaks. It must hear nothing, and the places that the
// offers took must come free.
func TestAnOfferCannotAimTheGatewayAtAnAddress(t *testing.T) {
	t.Parallel()
	bystander := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer bystander.Close()
	port := bystander.LocalAddr().(*net.UDPAddr).Port
	s := serve(t, &Config{Timeout: 3 * time.Second})
	out := s.call(patient, sdpdccp.SendOnly, "VP8").Streams()[0]

	dccp := regexp.MustCompile(`m=video \d+`).ReplaceAllString(dccpOffer(t, patient, sdpdccp.RecvOnly, "VP8"),
		fmt.Sprint("m=video ", port))
	whep := regexp.MustCompile(`a=candidate:.*\r`).ReplaceAllString(webrtcOffer(t, receives, picture),
		fmt.Sprintf("a=candidate:1 1 udp 2130706431 127.0.0.1 %d typ host\r", port))
	s.expect(201, "a=setup:passive", "POST /live", "", dccp)
	s.expect(422, "a=setup:passive", "POST /live", "", strings.Replace(dccp, "setup:actpass", "setup:passive", 1))
	s.expect(201, "a=sendonly", "POST /live", "", whep)
	s.expect(201, "a=sendonly", "POST /live", "", strings.Replace(whep, "t=0 0\r\n", "t=0 0\r\na=ice-lite\r\n", 1))
	n := 0
	eventually(t, "the offers time out", func() bool {
		writePicture(t, out, n, 100, true)
		n++
		return s.metric("sessions") == 1
	})
	Check(t, bystander.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	if size, _, err := bystander.ReadFrom(make([]byte, 1500)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the bystander got %d bytes (%v)", size, err)
	}
}

func TestAnUpstreamThatFails(t *testing.T) {
	t.Parallel()
	origin := serve(t, &Config{WatchToken: "see"})
	watch := dccpOffer(t, patient, sdpdccp.RecvOnly, "VP8")
	serve(t, &Config{Upstream: origin.address, UpstreamToken: "see"}).
		expect(404, "nobody publishes", "POST /live", "", watch)
	edge := serve(t, &Config{Upstream: origin.address})
	edge.expect(502, "upstream gateway", "POST /live", "", watch)
	edge.await("sessions", 0)
}

func TestAnswersNameTheAdvertisedAddressAndPorts(t *testing.T) {
	t.Parallel()
	taken := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	port := uint16(taken.LocalAddr().(*net.UDPAddr).Port)
	s := serve(t, &Config{Advertise: netip.MustParseAddr("192.0.2.7"), MinPort: port, MaxPort: port})
	whip := webrtcOffer(t, sends, picture)
	s.expect(503, "no UDP port is free", "POST /a", "", whip)
	Check(t, taken.Close())
	s.expect(201, fmt.Sprintf(" 192.0.2.7 %d typ host", port), "POST /a", "", whip)
	s.expect(201, "c=IN IP4 192.0.2.7", "POST /b", "", dccpOffer(t, patient, sdpdccp.SendOnly, "VP8"))
}

// The gateway probes none of the addresses in these offers.
func TestOffersOfOtherSoftware(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	for _, name := range []string{"chromium120_offer", "firefox121_offer", "obs30_whip_offer"} {
		s.expect(201, "a=recvonly", "POST /"+name, "",
			string(Must(os.ReadFile(Samples(t, "samples/sdp/"+name+".sdp")[0]))))
	}
}
