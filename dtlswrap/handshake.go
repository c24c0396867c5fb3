package dtlswrap

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/pion/dtls/v2"

	"github.com/dccpmedia/dccpmedia/transport"
)

// handshakeMTU keeps each flight within a path MTU of 1280, after the 25 bytes of
// DTLS headers that pion adds to it and those of DCCP, UDP and IPv6.
const handshakeMTU = 1100

var errRejected = errors.New("the peer rejected this end's certificate: its copy of the fingerprint is wrong")

type role int

const (
	client role = iota
	server
	// serverOnUDP has no DCCP handshake to confirm the client's address, and so
	// sends a cookie first.
	serverOnUDP
)

// handshake is the only use of pion/dtls. Its connection is closed as soon as the
// keys are out, so nothing that arrives later can reach it.
type handshake struct {
	*handshakeConn
	role   role
	cancel context.CancelCauseFunc
	done   chan struct{}

	// These are set when done is closed.
	protection protection
	pathSecret []byte
	failure    error
	cancelled  bool
}

// start begins a handshake in a goroutine, which ends at the timeout at the latest. verify may block.
func start(ctx context.Context, cfg *Config, r role, verify verifyFunc) *handshake {
	h := &handshake{handshakeConn: newHandshakeConn(), role: r, done: make(chan struct{})}
	ctx, h.cancel = context.WithCancelCause(ctx)
	ctx, stop := cfg.withTimeout(ctx)
	go func() {
		defer close(h.done)
		defer h.cancel(nil)
		defer stop()
		h.protection, h.failure = h.run(ctx, cfg, verify)
		h.cancelled = h.failure != nil && ctx.Err() != nil
		if h.cancelled {
			h.failure = context.Cause(ctx)
		}
	}()
	return h
}

func (h *handshake) run(ctx context.Context, cfg *Config, verify verifyFunc) (protection, error) {
	// refused keeps the reason for refusing the peer's certificate. The peer closes the connection when it
	// gets the alert, and pion/dtls may then report only that close.
	var refused error
	config := &dtls.Config{
		Certificates:       []tls.Certificate{*cfg.Certificate},
		ClientAuth:         dtls.RequireAnyClientCert,
		InsecureSkipVerify: true, // the fingerprint takes the place of an authority
		VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error {
			if len(chain) == 0 {
				refused = ErrFingerprint
			} else {
				refused = verify(ctx, chain[0])
			}
			return refused
		},
		InsecureSkipVerifyHello: h.role != serverOnUDP,
		FlightInterval:          tick,
		MTU:                     handshakeMTU,
		LoggerFactory:           cfg.LoggerFactory,
	}
	suite := &chachaSuite{}
	if cfg.Records {
		config.CipherSuites = []dtls.CipherSuiteID{} // nil would add the defaults
		config.CustomCipherSuites = func() []dtls.CipherSuite { return []dtls.CipherSuite{suite} }
	} else {
		config.CipherSuites = []dtls.CipherSuiteID{
			dtls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
			dtls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
		}
		config.SRTPProtectionProfiles = []dtls.SRTPProtectionProfile{
			dtls.SRTP_AEAD_AES_128_GCM,
			dtls.SRTP_AES128_CM_HMAC_SHA1_80,
		}
	}

	run := dtls.ServerWithContext
	if h.role == client {
		run = dtls.ClientWithContext
	}
	session, err := run(ctx, h.handshakeConn, config)
	h.detach()
	if err != nil {
		return nil, cmp.Or(refused, h.explain(err))
	}
	defer session.Close()
	if cfg.Records {
		h.pathSecret = suite.pathSecret
		return suite.protection, nil
	}
	state := session.ConnectionState()
	h.pathSecret, err = state.ExportKeyingMaterial(pathLabel, nil, pathSecretSize)
	if err != nil {
		return nil, err
	}
	profile, _ := session.SelectedSRTPProtectionProfile()
	return exportSRTP(uint16(profile), h.role == client, state.ExportKeyingMaterial)
}

// firstFlight waits for this end's first flight, to send it in DCCP's handshake. It returns nil if none comes.
func (h *handshake) firstFlight(ctx context.Context) []byte {
	select {
	case <-h.ready:
		return h.flight()
	case <-h.done:
	case <-ctx.Done():
	}
	return nil
}

// finish runs the rest of the handshake on conn. sent says that the first flight
// went with DCCP's own handshake, and response is what came back there.
func (h *handshake) finish(conn *transport.Conn, sent bool, response []byte) (*Conn, error) {
	out := &flightWriter{conn: conn}
	h.connect(out.send, out.queued, conn.Stats().RTT, sent)
	h.receive(response)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		h.readLoop(conn)
	}()
	<-h.done
	_ = conn.SetReadDeadline(time.Now())
	<-stopped

	switch {
	case h.failure == nil:
		conn.Paths().SetSecret(h.pathSecret)
		c := newConn(conn, h.protection)
		c.early = h.early
		c.lastFlight = h.lastFlight()
		if h.role == client {
			return c, conn.SetReadDeadline(time.Time{})
		}
		c.lastFlight.datagram = out.renumber(c.lastFlight.datagram)
		return c, c.startReadAhead()
	case h.cancelled:
		conn.Abort()
	default:
		// An orderly close first sends what is queued, so the peer gets the alert that says why.
		defer time.AfterFunc(time.Second, conn.Abort).Stop()
		_ = conn.Close()
	}
	return nil, &HandshakeError{conn.RemoteAddr(), h.failure}
}

// readLoop passes the connection's datagrams to the handshake, until finish sets a read deadline.
func (h *handshake) readLoop(conn *transport.Conn) {
	for buf := make([]byte, maxRecordData+RecordOverhead); ; {
		switch n, err := conn.Read(buf); {
		case errors.Is(err, io.ErrShortBuffer):
		case errors.Is(err, io.EOF):
			h.fail(transport.ErrPeerClosed)
			return
		case err != nil:
			h.fail(err)
			return
		default:
			h.receive(buf[:n])
		}
	}
}

func (h *handshake) lastFlight() lastFlight {
	if h.role == client {
		return lastFlight{}
	}
	return lastFlight{datagram: h.finished}
}

// explain turns an error of pion/dtls into one of ours, since its types must not reach the public API.
func (h *handshake) explain(err error) error {
	switch text := strings.TrimPrefix(err.Error(), "handshake error: "); {
	case errors.Is(err, h.err):
		return h.err
	case strings.Contains(text, "Alert Fatal: BadCertificate"):
		return errRejected
	case strings.Contains(text, "InsufficientSecurity"), strings.Contains(text, "shared cipher suites"):
		return errors.New("the two ends have no cipher suite in common: both must use SRTP, or both records")
	default:
		return errors.New(text)
	}
}
