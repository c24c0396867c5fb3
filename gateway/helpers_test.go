package gateway

import (
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/pion/webrtc/v4"
	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) {
	// The idle connections are those of the tests' own HTTP client.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("net/http.(*persistConn).readLoop"),
		goleak.IgnoreAnyFunction("net/http.(*persistConn).writeLoop"))
}

// patience bounds each wait, on a machine that may be busy.
const patience = 40 * time.Second

const frameTime = 20 * time.Millisecond

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(frameTime) {
		if time.Since(began) > patience {
			t.Fatalf("never: %s", what)
		}
	}
}

func taken[T any](c <-chan T) func() bool {
	return func() bool {
		select {
		case <-c:
			return true
		default:
			return false
		}
	}
}

type testServer struct {
	*Server
	t       *testing.T
	address string
}

func serve(t *testing.T, cfg *Config) *testServer {
	s, err := Listen("127.0.0.1:0", cfg)
	Check(t, err)
	t.Cleanup(func() { Check(t, s.Close()) })
	return &testServer{s, t, s.Addr().String()}
}

func (s *testServer) metric(name string) float64 {
	return Must(gatewaytest.Metrics(s.address))["gateway_"+name]
}

func (s *testServer) await(name string, want float64) {
	s.t.Helper()
	eventually(s.t, name+" as wanted", func() bool { return s.metric(name) == want })
}

const (
	dccpWatchers   = `subscribers{stream="live",transport="dccp"}`
	webrtcWatchers = `subscribers{stream="live",transport="webrtc"}`
)

// call joins the stream "live" over DCCP-UDP.
func (s *testServer) call(cfg negotiator.Config, direction sdpdccp.Direction, codecs ...string) *rtpdccp.Session {
	s.t.Helper()
	var tracks []negotiator.Track
	for _, c := range codecs {
		tracks = append(tracks, gatewaytest.Track(c, direction))
	}
	session, err := gatewaytest.Call(s.t.Context(), s.address+"/live", cfg, tracks...)
	Check(s.t, err)
	s.t.Cleanup(session.Abort)
	return session
}

// patient keeps a busy machine from causing loss.
var patient = negotiator.Config{RTP: rtpdccp.Config{Latency: 10 * time.Second}}

func peerConnection(t *testing.T, options ...func(*webrtc.API)) *webrtc.PeerConnection {
	pc := Must(gatewaytest.PeerConnection(options...))
	t.Cleanup(func() { _ = pc.GracefulClose() })
	return pc
}

func writePicture(t *testing.T, st *rtpdccp.Stream, number, size int, key bool) {
	t.Helper()
	Check(t, st.WriteFrame(rtpdccp.Frame{Data: gatewaytest.Picture(number, size, key),
		PTS: time.Duration(number) * frameTime}))
}

// recording holds what a stream has delivered so far.
type recording struct {
	mu     sync.Mutex
	frames []rtpdccp.Frame
	ended  chan error
}

func record(st *rtpdccp.Stream) *recording {
	r := &recording{ended: make(chan error, 1)}
	go func() {
		f, err := st.ReadFrame()
		for ; err == nil; f, err = st.ReadFrame() {
			f.Due = time.Time{} // only the receiver knows it
			r.mu.Lock()
			r.frames = append(r.frames, f)
			r.mu.Unlock()
		}
		r.ended <- err
	}()
	return r
}

func (r *recording) now() []rtpdccp.Frame {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.frames
}

// all waits for an orderly end.
func (r *recording) all(t *testing.T) []rtpdccp.Frame {
	t.Helper()
	eventually(t, "the stream ends", func() bool { return len(r.ended) > 0 })
	if err := <-r.ended; !errors.Is(err, io.EOF) {
		t.Fatalf("the stream ended with %v", err)
	}
	return r.now()
}

// bottleneck is a socket whose incoming datagrams cross a link with a drop-tail queue.
type bottleneck struct {
	net.PacketConn
	arrivals chan datagram
	mu       sync.Mutex
	rate     float64 // bits of IP packets a second; zero is unlimited
}

type datagram struct {
	data []byte
	from net.Addr
	due  time.Time
}

// behindBottleneck returns the settings of a caller on such a socket.
func behindBottleneck(t *testing.T, rate float64) (negotiator.Config, *bottleneck) {
	b := &bottleneck{PacketConn: Must(net.ListenPacket("udp", "127.0.0.1:0")), arrivals: make(chan datagram, 4096),
		rate: rate}
	go b.fill()
	e := Must(transport.NewEndpoint(b, nil))
	t.Cleanup(func() { _ = e.Close() })
	return negotiator.Config{Endpoint: e}, b
}

func (b *bottleneck) setRate(rate float64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.rate = rate
}

func (b *bottleneck) fill() {
	const delay, queue, headers = 20 * time.Millisecond, 200 * time.Millisecond, 28
	defer close(b.arrivals)
	for free := time.Now(); ; {
		data := make([]byte, 1500)
		n, from, err := b.PacketConn.ReadFrom(data)
		if err != nil {
			return
		}
		if wait := time.Until(free); wait > queue || len(b.arrivals) == cap(b.arrivals) {
			continue
		} else if wait < 0 {
			free = time.Now()
		}
		b.mu.Lock()
		if b.rate > 0 {
			free = free.Add(time.Duration(8 * float64(n+headers) / b.rate * float64(time.Second)))
		}
		b.mu.Unlock()
		b.arrivals <- datagram{data[:n], from, free.Add(delay)}
	}
}

func (b *bottleneck) ReadFrom(p []byte) (int, net.Addr, error) {
	d, ok := <-b.arrivals
	if !ok {
		return 0, nil, net.ErrClosed
	}
	time.Sleep(time.Until(d.due))
	return copy(p, d.data), d.from, nil
}
