package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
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

// A Server relays named streams. Each has one publisher and any number of subscribers, of
// either kind: DCCP-UDP, or WebRTC by WHIP (RFC 9725) and WHEP.
//
//	POST /NAME        an SDP offer that sends publishes; one that only receives subscribes
//	DELETE /NAME/ID   ends the session that the answer's Location names
//	DELETE /NAME      ends the stream
//	GET /NAME         a page that plays the stream, or publishes the camera
//	GET /metrics      figures for Prometheus
type Server struct {
	cfg      Config
	log      logging.LeveledLogger
	addr     net.Addr
	bound    netip.Addr
	endpoint *transport.Endpoint
	web      *http.Server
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
// same number. Without Config.PublishToken or Config.Open, an empty host means 127.0.0.1,
// and any other must be loopback too.
func Listen(address string, cfg *Config) (*Server, error) {
	s, err := listen(address, cfg.withDefaults())
	if err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	return s, nil
}

func listen(address string, cfg Config) (*Server, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	address, err := cfg.listenAddress(address)
	if err != nil {
		return nil, err
	}
	tcp, udp, err := netio.ListenBoth(address)
	if err != nil {
		return nil, err
	}
	settings := &transport.Config{CCID: cfg.CCID, DSCP: cfg.DSCP, LoggerFactory: cfg.LoggerFactory}
	endpoint, err := transport.NewEndpoint(udp, settings)
	if err != nil {
		_ = tcp.Close()
		_ = udp.Close()
		return nil, err
	}
	s := &Server{
		cfg:      cfg,
		log:      cfg.LoggerFactory.NewLogger("gateway"),
		addr:     tcp.Addr(),
		bound:    netio.AddrPort(endpoint.Addr()).Addr(),
		endpoint: endpoint,
		streams:  map[string]*stream{},
		peers:    map[string]*peer{},
	}
	s.alive, s.stop = context.WithCancel(context.Background())
	s.metrics = newMetrics(s)
	s.close = sync.OnceValue(s.shutDown)
	const slowClient = 10 * time.Second
	s.web = &http.Server{
		Handler:        http.HandlerFunc(s.serveHTTP),
		BaseContext:    func(net.Listener) context.Context { return s.alive },
		ReadTimeout:    slowClient,
		WriteTimeout:   2*slowClient + cfg.Timeout,
		IdleTimeout:    slowClient,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(io.Discard, "", 0),
	}
	tcp = netutil.LimitListener(tcp, maxHTTPConns)
	if cfg.TLS != nil {
		tcp = tls.NewListener(tcp, cfg.TLS)
	}
	s.work.Go(func() {
		if err := s.web.Serve(tcp); !errors.Is(err, http.ErrServerClosed) {
			s.log.Errorf("serving HTTP: %v", err)
		}
	})
	return s, nil
}

// Addr returns the address that the server listens at.
func (s *Server) Addr() net.Addr { return s.addr }

// Close ends every stream in order, which takes a few seconds at most, and frees the ports.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	answered, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if s.web.Shutdown(answered) != nil {
		_ = s.web.Close()
	}
	s.work.Wait()
	return s.endpoint.Close()
}
