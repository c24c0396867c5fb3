package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/pion/logging"
	"golang.org/x/net/netutil"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	maxHTTPConns   = 1024
	maxHeaderBytes = 16 << 10
)

// A Server relays named streams. Each has one publisher and any number of subscribers, over
// DCCP-UDP, over WebRTC by WHIP (RFC 9725) and WHEP, or in the program itself. Subscribers
// can also use plain HTTP.
//
//	POST /NAME             an SDP offer that sends publishes; one that only receives subscribes
//	POST /NAME/whip, whep  the same, for one role
//	PATCH /NAME/ID         trickle ICE or an ICE restart, for the session that Location names
//	DELETE /NAME/ID        ends that session
//	DELETE /NAME           ends the stream
//	GET /NAME              the page that plays the stream; with ?publish, the one that publishes
//	GET /NAME?format=mp4   the stream as an endless file; also ts and webm
//	GET /                  the list of streams
//	GET /metrics           figures for Prometheus
type Server struct {
	cfg      Config
	log      logging.LeveledLogger
	addr     net.Addr
	bound    netip.Addr
	endpoint *transport.Endpoint
	webrtc   *webrtcPort
	web      *http.Server // nil if the program has its own
	cutOff   cutOffList
	metrics  *metrics

	alive context.Context // ends when Close begins
	stop  context.CancelFunc
	work  sync.WaitGroup // the HTTP server, requests and peers
	close func() error

	mu              sync.Mutex
	streams         map[string]*stream
	peers           map[string]*peer
	subscriberCount int // those who are still connecting included
}

// Listen serves HTTP on the TCP port of a "host:port", and DCCP-UDP on the UDP port of the
// same number. Without Config.PublishToken, Open or Authorizer, an empty host means
// 127.0.0.1, and any other must be loopback too.
func Listen(address string, cfg *Config) (*Server, error) {
	s, err := listen(address, cfg.withDefaults())
	if err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	return s, nil
}

// New is Listen for a program with an HTTP server of its own, in which it mounts the Server
// as a handler. It opens only UDP ports: the one in address for DCCP-UDP, and one for WebRTC.
// Without Config.PublishToken, Open or Authorizer, it refuses requests from other hosts.
func New(address string, cfg *Config) (*Server, error) {
	s, err := listenUDP(address, cfg.withDefaults())
	if err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	return s, nil
}

func listenUDP(address string, cfg Config) (*Server, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	local, err := cfg.listenAddress(address)
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenPacket("udp", local)
	if err != nil {
		return nil, err
	}
	return newServer(udp, address, cfg)
}

func listen(address string, cfg Config) (*Server, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	local, err := cfg.listenAddress(address)
	if err != nil {
		return nil, err
	}
	tcp, udp, err := netio.ListenBoth(local)
	if err != nil {
		return nil, err
	}
	s, err := newServer(udp, address, cfg)
	if err != nil {
		_ = tcp.Close()
		return nil, err
	}
	s.serveOn(tcp)
	return s, nil
}

// newServer takes over a socket for DCCP-UDP. asked is the address as the operator gave it.
func newServer(udp net.PacketConn, asked string, cfg Config) (*Server, error) {
	settings := &transport.Config{CCID: cfg.CCID, DSCP: cfg.DSCP, LoggerFactory: cfg.LoggerFactory}
	endpoint, err := transport.NewEndpoint(udp, settings)
	if err != nil {
		_ = udp.Close()
		return nil, err
	}
	s := &Server{
		cfg:      cfg,
		log:      cfg.LoggerFactory.NewLogger("gateway"),
		addr:     udp.LocalAddr(),
		bound:    netio.AddrPort(endpoint.Addr()).Addr(),
		endpoint: endpoint,
		streams:  map[string]*stream{},
		peers:    map[string]*peer{},
	}
	anyHost := strings.HasPrefix(asked, ":") || s.bound.IsUnspecified()
	s.webrtc = &webrtcPort{cfg: &s.cfg, bound: s.bound, anyHost: anyHost, log: s.log}
	s.webrtc.open()
	s.alive, s.stop = context.WithCancel(context.Background())
	s.metrics = newMetrics(s)
	s.close = sync.OnceValue(s.shutDown)
	return s, nil
}

// serveOn starts the server's own HTTP server.
func (s *Server) serveOn(tcp net.Listener) {
	const slowClient = 10 * time.Second
	s.addr = tcp.Addr()
	s.web = &http.Server{
		Handler:        s,
		BaseContext:    func(net.Listener) context.Context { return s.alive },
		ReadTimeout:    slowClient,
		WriteTimeout:   2*slowClient + s.cfg.Timeout,
		IdleTimeout:    slowClient,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(io.Discard, "", 0),
	}
	// Each viewer over HTTP holds a connection, and together they must not crowd out the requests.
	tcp = netutil.LimitListener(tcp, maxHTTPConns+min(s.cfg.MaxSubscribers, math.MaxInt32-maxHTTPConns))
	if s.cfg.TLS != nil {
		tcp = tls.NewListener(tcp, s.cfg.TLS)
	}
	s.work.Go(func() {
		if err := s.web.Serve(tcp); !errors.Is(err, http.ErrServerClosed) {
			s.log.Errorf("serving HTTP: %v", err)
		}
	})
}

// Addr returns the address that the server listens at. After New, it is that of DCCP-UDP.
func (s *Server) Addr() net.Addr { return s.addr }

// Close ends every stream in order, which takes a few seconds at most, and frees the ports.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	answered, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if s.web != nil && s.web.Shutdown(answered) != nil {
		_ = s.web.Close()
	}
	s.work.Wait()
	s.webrtc.close()
	return s.endpoint.Close()
}
