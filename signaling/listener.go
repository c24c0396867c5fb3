package signaling

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The bounds on the HTTP server that Listen runs.
const (
	maxClients     = 64
	maxHeaderBytes = 16 << 10
	clientTimeout  = 10 * time.Second
)

// A Listener takes calls over HTTP, one at a time: see [Listener.Accept]. It always waits
// for the caller to connect, so an offer cannot make it send to some other address.
type Listener struct {
	cfg      *settings
	addr     net.Addr
	endpoint *transport.Endpoint // the UDP socket, which all its calls share
	close    func() error
	stopHTTP func() // nil if the HTTP server is the application's

	alive context.Context // ends when Close begins
	end   context.CancelCauseFunc

	turn chan struct{} // holds a value while an Accept runs

	// With Config.Reconnect.
	takingCallers sync.Once
	next          chan *Session

	mu      sync.Mutex
	tracks  []negotiator.Track // of the latest Accept
	contest *contest           // of the Accept that runs, or nil
	opened  chan struct{}      // closed, and replaced, when a contest begins
	latest  *Session           // what Accept last returned, or nil
}

// Listen serves HTTP on the TCP port of a "host:port", and takes the media on the UDP port
// of the same number. An offer may be posted to any path. With native DCCP the number is that of
// the DCCP port, if it is free.
func Listen(address string, cfg *Config) (*Listener, error) {
	s, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	if s.Negotiator.Endpoint != nil || s.Negotiator.Address != "" {
		return nil, errors.New("signaling: Listen opens its own UDP socket; use NewListener to choose one")
	}
	tcp, endpoint, err := s.listenBoth(address)
	if err != nil {
		return nil, err
	}
	l := newListener(endpoint, s)
	l.addr = tcp.Addr()
	l.stopHTTP = serve(tcp, l)
	return l, nil
}

// NewListener returns a Listener without an HTTP server, for a program to mount on its own as
// an [http.Handler]. The media arrives at Config.Negotiator's Endpoint or Address.
func NewListener(cfg *Config) (*Listener, error) {
	s, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	if s.Negotiator.Endpoint != nil {
		return newListener(s.Negotiator.Endpoint, s), nil
	}
	endpoint, err := transport.Open(cmp.Or(s.Negotiator.Address, ":0"), s.endpointConfig())
	if err != nil {
		return nil, err
	}
	return newListener(endpoint, s), nil
}

// listenBoth takes one port number for HTTP and for the media.
func (s *settings) listenBoth(address string) (tcp net.Listener, endpoint *transport.Endpoint, err error) {
	var udp net.PacketConn
	if s.Negotiator.Transport.Native {
		tcp, err = net.Listen("tcp", address)
	} else {
		tcp, udp, err = netio.ListenBoth(address)
	}
	if err != nil {
		return nil, nil, err
	}
	if udp == nil {
		endpoint, err = transport.Open(tcp.Addr().String(), s.endpointConfig())
	} else {
		endpoint, err = transport.NewEndpoint(udp, s.endpointConfig())
	}
	if err != nil {
		_ = tcp.Close()
		if udp != nil {
			_ = udp.Close()
		}
	}
	return tcp, endpoint, err
}

func (s *settings) endpointConfig() *transport.Config {
	cfg := s.Negotiator.Transport
	if cfg.LoggerFactory == nil {
		cfg.LoggerFactory = s.Negotiator.LoggerFactory
	}
	return &cfg
}

func newListener(endpoint *transport.Endpoint, s *settings) *Listener {
	l := &Listener{
		cfg:      s,
		addr:     endpoint.Addr(),
		endpoint: endpoint,
		turn:     make(chan struct{}, 1),
		next:     make(chan *Session),
		opened:   make(chan struct{}),
	}
	l.alive, l.end = context.WithCancelCause(context.Background())
	l.close = sync.OnceValue(l.shutDown)
	return l
}

// Addr returns the address that was given to Listen, with the port filled in. For a
// Listener from NewListener it is that of the UDP socket.
func (l *Listener) Addr() net.Addr { return l.addr }

// Close makes Accept fail with [net.ErrClosed], and frees the ports. That breaks off the
// sessions that still run, so close those first. An Endpoint that was passed in stays open.
func (l *Listener) Close() error { return l.close() }

func (l *Listener) shutDown() error {
	l.end(net.ErrClosed)
	if l.stopHTTP != nil {
		l.stopHTTP()
	}
	if l.cfg.Negotiator.Endpoint != nil {
		return nil
	}
	return l.endpoint.Close()
}

// ServeHTTP answers an offer that is posted as application/sdp.
func (l *Listener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer, err := l.answerRequest(w, r)
	if err != nil {
		refusal := whip.RefusalFor(err)
		http.Error(w, refusal.Reason, refusal.Status)
		return
	}
	_ = whip.WriteAnswer(w, r.URL.EscapedPath(), answer) // a caller that misses it does not connect
}

func (l *Listener) answerRequest(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return nil, &whip.Refusal{Status: http.StatusMethodNotAllowed, Reason: "POST an SDP offer here"}
	}
	if !whip.HasToken(r, l.cfg.Token) {
		w.Header().Set("WWW-Authenticate", `Bearer realm="listener"`)
		return nil, &whip.Refusal{Status: http.StatusUnauthorized, Reason: "the token is missing or wrong"}
	}
	offer, reached, err := whip.ReadOffer(w, r)
	if err != nil {
		return nil, err
	}
	contest, err := l.awaitContest(r.Context())
	if err != nil {
		return nil, err
	}
	return contest.enter(offer, reached)
}

// serve runs an HTTP server on tcp until stop is called, which also closes tcp.
func serve(tcp net.Listener, handler http.Handler) (stop func()) {
	server := &http.Server{
		Handler:        handler,
		ReadTimeout:    clientTimeout,
		WriteTimeout:   2 * clientTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(io.Discard, "", 0),
	}
	server.SetKeepAlivesEnabled(false)
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = server.Serve(netutil.LimitListener(tcp, maxClients))
	}()
	return func() {
		// An answer may still be on its way out.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = server.Shutdown(ctx)
		_ = server.Close()
		<-done
	}
}
