package dtlswrap

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"strings"
	"time"

	"github.com/pion/dtls/v2"

	"github.com/dccpmedia/dccpmedia/transport"
)

// handshakeMTU keeps each flight within a path MTU of 1280, after the 25 bytes of
// DTLS headers that pion adds to it and those of DCCP, UDP and IPv6.
const handshakeMTU = 1100

var errRejected = errors.New("the peer rejected this end's certificate: its copy of the fingerprint is wrong")

// handshake is the only use of pion/dtls. Its connection is closed as soon as the
// keys are out, so nothing that arrives later can reach it.
func handshake(ctx context.Context, conn *transport.Conn, cfg *Config, client bool) (*Conn, error) {
	verify, err := verifier(cfg.PeerFingerprints)
	if err != nil {
		return nil, err
	}
	config := &dtls.Config{
		Certificates: []tls.Certificate{*cfg.Certificate},
		CipherSuites: []dtls.CipherSuiteID{
			dtls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, dtls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
		},
		SRTPProtectionProfiles: []dtls.SRTPProtectionProfile{dtls.SRTP_AEAD_AES_128_GCM, dtls.SRTP_AES128_CM_HMAC_SHA1_80},
		ClientAuth:             dtls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // the fingerprint takes the place of an authority
		VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error {
			if len(chain) == 0 {
				return ErrFingerprint
			}
			return verify(chain[0])
		},
		InsecureSkipVerifyHello: true, // DCCP has confirmed the address
		FlightInterval:          min(max(4*conn.Stats().RTT, 200*time.Millisecond), time.Second),
		MTU:                     handshakeMTU,
		LoggerFactory:           cfg.LoggerFactory,
	}

	carrier := &carrier{Conn: conn}
	run := dtls.ServerWithContext
	if client {
		run = dtls.ClientWithContext
	}
	session, err := run(ctx, carrier, config)
	carrier.detach()
	if err != nil {
		return nil, explain(err)
	}
	state := session.ConnectionState()
	profile, _ := session.SelectedSRTPProtectionProfile()
	_ = session.Close()

	protection, err := newSRTP(uint16(profile), client, state.ExportKeyingMaterial)
	if err != nil {
		return nil, err
	}
	c := &Conn{conn: conn, protection: protection}
	return c, carrier.handOver(c, client)
}

// explain unwraps pion's errors, whose types must not leak, and words the alerts.
func explain(err error) error {
	for {
		var wrapper *dtls.HandshakeError
		if !errors.As(err, &wrapper) {
			break
		}
		err = wrapper.Err
	}
	if strings.Contains(err.Error(), "Alert Fatal: BadCertificate") {
		return errRejected
	}
	return err
}
