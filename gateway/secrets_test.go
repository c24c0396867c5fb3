package gateway

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/pion/logging"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const secret = "Zq7Xw2Kv9Jp4Hn6Gm8Fb3Dc5Yt1Ur0WsQx7Lz2Vk"

// fullLog keeps what every layer says, at every level.
type fullLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *fullLog) NewLogger(scope string) logging.LeveledLogger {
	return logging.NewDefaultLeveledLoggerForScope(scope, logging.LogLevelTrace, l)
}

func (l *fullLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *fullLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *fullLog) await(t *testing.T, text string) {
	t.Helper()
	eventually(t, "the log says "+text, func() bool { return strings.Contains(l.String(), text) })
}

func TestRefusalsShowNoSecret(t *testing.T) {
	log := &fullLog{}
	s := serve(t, &Config{LoggerFactory: log, PublishToken: secret, WatchToken: secret + "w"})
	const offer = "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=video 9 UDP/DCCP/RTP/SAVP 96\n"
	for _, c := range []struct{ token, body, want string }{
		{secret + "x", offer, "token is wrong"},
		{secret, offer + "a=crypto:1 inline:" + secret, "line 7"},
		{secret, offer + "ice-pwd:" + secret, "line 7"},
	} {
		_, err := whip.PostOnce(t.Context(), s.address+"/live?token="+secret, c.token, []byte(c.body))
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		log.await(t, c.want)
		ExpectHidden(t, secret, fmt.Sprint(err, log))
	}
}

func TestTheLogShowsNoICEPassword(t *testing.T) {
	log := &fullLog{}
	s := serve(t, &Config{LoggerFactory: log})
	pc := Must(gatewaytest.PeerConnection())
	defer pc.Close()
	Must(pc.AddTransceiverFromKind(webrtc.RTPCodecTypeVideo))
	offer := Must(gatewaytest.Describe(pc)).SDP
	answer := string(Must(whip.PostOnce(t.Context(), s.address+"/live", "", []byte(offer))))
	Check(t, pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
	log.await(t, "Started agent")
	eventually(t, "connected", func() bool { return pc.ConnectionState() == webrtc.PeerConnectionStateConnected })
	for _, body := range []string{offer, answer} {
		ExpectHidden(t, regexp.MustCompile(`a=ice-pwd:(\S+)`).FindStringSubmatch(body)[1], log.String())
	}
}

func TestAFailedPullShowsNoToken(t *testing.T) {
	upstream, log := serve(t, &Config{WatchToken: "another"}), &fullLog{}
	s := serve(t, &Config{LoggerFactory: log, Upstream: secret + "@" + upstream.address, UpstreamToken: secret})
	track := gatewaytest.Track("VP8", sdpdccp.RecvOnly)
	_, err := gatewaytest.Call(t.Context(), s.address+"/live", negotiator.Config{}, track)
	log.await(t, "pulling from")
	ExpectHidden(t, secret, fmt.Sprint(err, log))
}
