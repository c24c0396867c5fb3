// Package dtlswrap secures DCCP.
//
// DTLS on a connection (RFC 5238) either yields the keys for SRTP (RFC 5764) or
// carries the data in its own records. Certificates are checked both ways against
// fingerprints that the ends have exchanged by other means. [Client] and [Server]
// secure a connection that is open; [Dial] and [Listen] begin DTLS within DCCP's own
// handshake, which saves a round trip.
//
// [SDES] is SRTP with given keys. A [Tunnel] puts DTLS beneath DCCP instead.
//
// # Files
//
// pion/dtls runs only the handshake, and this package protects the packets that follow.
//
//   - dtlswrap.go, dial.go, listener.go, sdes.go and tunnel.go are the ways to begin.
//     certificate.go checks the peer's certificate.
//   - handshake.go drives pion/dtls, which runs on the net.Conn of handshake_conn.go. On the way in,
//     reassembly.go joins fragments. On the way out, flight_writer.go cuts them to fit the path.
//     record.go and message.go have the wire formats.
//   - conn.go is the secured connection. last_flight.go answers a client that has missed the end of
//     the handshake, and paths.go has the secret that authenticates new paths.
//   - A connection has one of two protections. SRTP is in srtp.go and the srtp_*.go files. Records are
//     in record_protection.go, with keys from suite.go. Both use the replay window of window.go.
package dtlswrap

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Config holds the settings of one end.
type Config struct {
	// Certificate identifies this end. The peer must know its fingerprint.
	Certificate *tls.Certificate
	// PeerFingerprints are those that the peer announced. Its certificate must
	// match one.
	PeerFingerprints []Fingerprint
	// Records puts each packet in a DTLS record, so that it need not be RTP. Both
	// ends must agree, and have ECDSA certificates. The default is SRTP.
	Records bool
	// Timeout bounds the handshake. The default is 30 s.
	Timeout time.Duration
	// LoggerFactory defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

// Format prints the settings without the certificate, which holds a private key, whatever the verb.
func (cfg Config) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "{Certificate:%p PeerFingerprints:%v Records:%t Timeout:%v LoggerFactory:%T}",
		cfg.Certificate, cfg.PeerFingerprints, cfg.Records, cfg.Timeout, cfg.LoggerFactory)
}

func (cfg *Config) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	timeout := cmp.Or(cfg.Timeout, 30*time.Second)
	return context.WithTimeoutCause(ctx, timeout, fmt.Errorf("%w for %v", transport.ErrTimeout, timeout))
}

// HandshakeError reports a DTLS handshake that failed.
type HandshakeError struct {
	Remote net.Addr
	Err    error
}

func (e *HandshakeError) Error() string {
	return fmt.Sprintf("DTLS handshake with %v: %v", e.Remote, e.Err)
}
func (e *HandshakeError) Unwrap() error { return e.Err }

// Client runs the client's handshake on conn, which belongs to the result from
// then on. If the handshake fails, conn is closed.
func Client(ctx context.Context, conn *transport.Conn, cfg *Config) (*Conn, error) {
	return secure(ctx, conn, cfg, client)
}

// Server is Client for the other end.
func Server(ctx context.Context, conn *transport.Conn, cfg *Config) (*Conn, error) {
	return secure(ctx, conn, cfg, server)
}

func secure(ctx context.Context, conn *transport.Conn, cfg *Config, r role) (*Conn, error) {
	verify, err := cfg.check()
	if err != nil {
		conn.Abort()
		return nil, err
	}
	return start(ctx, cfg, r, verify).finish(conn, false, nil)
}

func (cfg *Config) check() (verifyFunc, error) {
	if err := cfg.checkCertificate(); err != nil {
		return nil, err
	}
	return verifier(cfg.PeerFingerprints)
}

func (cfg *Config) checkCertificate() error {
	if cfg == nil || cfg.Certificate == nil || len(cfg.Certificate.Certificate) == 0 {
		return errors.New("dtlswrap: Config.Certificate is not set")
	}
	if _, ok := cfg.Certificate.PrivateKey.(*ecdsa.PrivateKey); cfg.Records && !ok {
		return errors.New("dtlswrap: records need a certificate with an ECDSA key")
	}
	return nil
}
