package negotiator

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	// discardPort is the DCCP port of an end that does not listen (RFC 6773 §5.5).
	discardPort = 9

	serviceRTCP    transport.ServiceCode = 'R'<<24 | 'T'<<16 | 'C'<<8 | 'P'
	servicePrivate transport.ServiceCode = '?'<<24 | 'D'<<16 | 'A'<<8 | 'T'
)

// link is how one section, or one bundle, reaches the peer.
type link struct {
	security Security
	// Of each end's description, only the protocol and the transport attributes count.
	local, remote sdpdccp.Media
	host          string // the peer's
	bundled       bool

	// existing is the link that an offer would rather keep. This one then serves
	// only if the answer wants a new connection.
	existing *link

	// Under the call's lock. Each pair is for the media, and for RTCP if it is apart.
	listeners [2]listener
	conns     [2]conn
	inSession bool // the session owns conns
}

// conn is a *transport.Conn or a *dtlswrap.Conn.
type conn interface {
	rtpdccp.Conn
	net.Conn
	Err() error
}

// listener has one of its fields set, or neither.
type listener struct {
	plain  *transport.Listener
	secure *dtlswrap.Listener
}

func (l listener) close() {
	if l.plain != nil {
		_ = l.plain.Close()
	} else if l.secure != nil {
		_ = l.secure.Close()
	}
}

func (l *link) held() bool { return l.local.Setup == sdpdccp.HoldConn }

// lanes is the number of connections that the link needs.
func (l *link) lanes() int {
	if l.local.Proto.IsRTP() && !l.local.RTCPMux {
		return 2
	}
	return 1
}

func (l *link) service(lane int) transport.ServiceCode {
	return [2]transport.ServiceCode{l.local.ServiceCode, serviceRTCP}[lane]
}

// newLink completes the description of a link, and listens if its role may need that.
// It keeps the DCCP port that local has, if that is free.
func (c *Call) newLink(security Security, local sdpdccp.Media, offering bool) (*link, error) {
	l := &link{security: security, local: local}
	m, wanted := &l.local, local.DCCPPort
	m.Port, m.DCCPPort, m.RTCPPort = netio.AddrPort(c.endpoint.Addr()).Port(), discardPort, 0
	if security.usesDTLS() {
		m.Fingerprints = []sdpdccp.Fingerprint{sdpdccp.Fingerprint(dtlswrap.FingerprintOf(c.certificate))}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.alive.Err() != nil {
		return nil, net.ErrClosed
	}
	c.links = append(c.links, l)
	if m.Setup == sdpdccp.Active || l.held() {
		return l, nil
	}

	lanes := l.lanes()
	if offering && m.Proto.IsRTP() {
		lanes = 2 // the answer may refuse a=rtcp-mux (RFC 5761 §5.1.1)
	}
	// A port of its own ties a connection to its call, even through a NAT. It is
	// even, with RTCP on the next, as RFC 5762 §5.1 asks.
	const first, count, tries = 1024, (1<<16 - 1024) / 2, 64
	err := transport.ErrPortInUse
	for try := 0; errors.Is(err, transport.ErrPortInUse) && try < tries; try++ {
		if m.DCCPPort = wanted; try > 0 || wanted < first {
			m.DCCPPort = uint16(first + 2*(random()%count))
		}
		l.listeners[0].close()
		l.listeners[0], err = c.listen(l, 0)
		if err == nil && lanes == 2 {
			l.listeners[1], err = c.listen(l, 1)
		}
	}
	if l.lanes() == 2 {
		m.RTCPPort = m.DCCPPort + 1
	}
	return l, err
}

func newTLSID() string { return rand.Text() }

func (c *Call) listen(l *link, lane int) (ln listener, err error) {
	cfg := c.transportConfig(l.local.DCCPPort+uint16(lane), l.service(lane))
	if l.security.usesDTLS() {
		ln.secure, err = dtlswrap.Listen(c.endpoint, cfg, c.dtlsConfig(l))
	} else {
		ln.plain, err = c.endpoint.Listen(cfg)
	}
	return ln, err
}

func (c *Call) transportConfig(port uint16, service transport.ServiceCode) *transport.Config {
	cfg := c.cfg.Transport
	cfg.Port, cfg.ServiceCode = port, service
	return &cfg
}

func (c *Call) dtlsConfig(l *link) *dtlswrap.Config {
	return &dtlswrap.Config{
		Certificate: c.certificate, PeerFingerprints: fingerprintsOf(&l.remote), Records: l.security == DTLS,
		Timeout: c.cfg.Timeout, LoggerFactory: c.cfg.LoggerFactory,
	}
}

// describe adds the link to a section. One that follows a bundle's tagged section
// gets only what RFC 6773 requires of every section.
func (l *link) describe(m *sdpdccp.Media, follows bool) {
	t := &l.local
	m.Port, m.DCCPPort = t.Port, t.DCCPPort
	if !follows {
		m.ServiceCode, m.RTCPMux, m.RTCPPort, m.Setup, m.Connection = t.ServiceCode, t.RTCPMux, t.RTCPPort, t.Setup, t.Connection
		m.Fingerprints, m.TLSID, m.Cryptos = t.Fingerprints, t.TLSID, t.Cryptos
	}
}

// agree records the peer's side, and stops listening where that is now needless.
func (c *Call) agree(l *link, d *sdpdccp.Description, remote *sdpdccp.Media) error {
	l.remote, l.host = *remote, d.Host(remote)
	for lane, ln := range l.listeners {
		if l.local.Setup != sdpdccp.Passive || lane >= l.lanes() {
			ln.close()
		} else if ln.secure != nil {
			if err := ln.secure.Expect(fingerprintsOf(remote)); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkReachable says why this end could not call a section of the peer.
func checkReachable(d *sdpdccp.Description, m *sdpdccp.Media, mux bool) error {
	hosts := []string{d.Host(m)}
	if !mux && m.Proto.IsRTP() {
		hosts = append(hosts, cmp.Or(m.RTCPAddress, hosts[0]))
		if m.RTCPPort == 0 && m.DCCPPort == 1<<16-1 || m.RTCPPort == m.DCCPPort && hosts[0] == hosts[1] { // RFC 5762 §5.4
			return errors.New("it has no separate DCCP port for RTCP")
		}
	}
	for _, host := range hosts {
		if ip, _ := netip.ParseAddr(host); ip.Unmap().IsUnspecified() || ip.IsMulticast() || strings.Contains(host, "/") {
			return fmt.Errorf("it waits to be called at %.60q, which is not the address of one host", host)
		}
	}
	return nil
}

var errServiceZero = errors.New("its Service Code is 0, which this end cannot use")

// hasServiceZero reports whether m names the one code that its field cannot hold.
func hasServiceZero(m *sdpdccp.Media) bool {
	return slices.ContainsFunc(m.Attributes, func(a sdpdccp.Attribute) bool { return a.Name == "dccp-service-code" })
}

// unchanged reports whether the peer's description lets a connection go on
// (RFC 8842 §3.1). Addresses and ports do not count (RFC 4145 §5.1).
func (l *link) unchanged(m *sdpdccp.Media) bool {
	old := &l.remote
	switch {
	case m.Proto != old.Proto || l.lanes() == 1 && m.Proto.IsRTP() && !m.RTCPMux:
		return false
	case l.security.usesDTLS():
		return reflect.DeepEqual(m.Fingerprints, old.Fingerprints) && (m.TLSID == old.TLSID || m.TLSID == "" || old.TLSID == "") && m.Setup != l.local.Setup
	case l.security == SDES:
		return slices.ContainsFunc(m.Cryptos, func(c sdpdccp.Crypto) bool {
			return c.Suite == old.Cryptos[0].Suite && bytes.Equal(c.Keys[0].Value, old.Cryptos[0].Keys[0].Value)
		})
	default:
		return true
	}
}

// connected reports whether a later offer or answer can keep l.
func (c *Call) connected(l *link) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return l.conns[0] != nil && slices.Contains(c.links, l) && !slices.ContainsFunc(l.conns[:], hasEnded)
}

// hasEnded reports whether a connection will never take another datagram.
func hasEnded(c conn) bool { return c != nil && c.Err() != nil }

// open makes one of a link's connections. The active end is the client of both DCCP
// and DTLS.
func (c *Call) open(ctx context.Context, l *link, lane int) (conn, error) {
	var plain *transport.Conn
	var err error
	switch ln := l.listeners[lane]; {
	case l.local.Setup == sdpdccp.Active:
		host, port := l.host, l.remote.DCCPPort
		if lane == 1 {
			host, port = cmp.Or(l.remote.RTCPAddress, host), cmp.Or(l.remote.RTCPPort, port+1)
		}
		address, cfg := net.JoinHostPort(host, strconv.Itoa(int(l.remote.Port))), c.transportConfig(port, l.service(lane))
		if l.security.usesDTLS() {
			return asConn(dtlswrap.Dial(ctx, c.endpoint, address, cfg, c.dtlsConfig(l)))
		}
		plain, err = c.endpoint.Dial(ctx, address, cfg)
	case ln.secure != nil:
		return asConn(acceptPeer(ctx, ln.secure))
	default:
		plain, err = ln.plain.Accept(ctx)
	}
	if err == nil && l.security == SDES {
		return asConn(dtlswrap.SDES(plain, keyOf(l.local.Cryptos[0]), keyOf(l.remote.Cryptos[0])))
	}
	return asConn(plain, err)
}

func asConn[T conn](c T, err error) (conn, error) {
	if err != nil {
		return nil, err
	}
	return c, nil
}

// acceptPeer waits for the one client that has the right key. Anybody may fail a
// handshake, so a failure ends nothing, but it is the likely reason if time runs out.
func acceptPeer(ctx context.Context, l *dtlswrap.Listener) (*dtlswrap.Conn, error) {
	var last error
	for {
		conn, err := l.Accept(ctx)
		if _, failed := errors.AsType[*dtlswrap.HandshakeError](err); !failed {
			if last != nil && errors.Is(err, context.DeadlineExceeded) {
				err = last
			}
			return conn, err
		}
		last = err
	}
}

// release gives up a link. The session closes the connections that it has had.
func (c *Call) release(l *link) error {
	c.mu.Lock()
	c.links = slices.DeleteFunc(c.links, func(other *link) bool { return other == l })
	listeners, conns, inSession := l.listeners, l.conns, l.inSession
	c.mu.Unlock()
	var err error
	for lane, conn := range conns {
		listeners[lane].close()
		if conn != nil && !inSession {
			err = cmp.Or(err, conn.Close())
		}
	}
	return err
}

// prune releases the links that neither the answer nor a waiting offer uses. Those
// that are connected stay until Start has put others in their place.
func (c *Call) prune(started bool) {
	sections := c.sections
	if c.offered != nil {
		sections = slices.Concat(sections, c.offered.sections)
	}
	c.mu.Lock()
	unused := slices.DeleteFunc(slices.Clone(c.links), func(l *link) bool {
		return !started && l.conns[0] != nil || slices.ContainsFunc(sections, func(s *section) bool { return s.link == l })
	})
	c.mu.Unlock()
	for _, l := range unused {
		_ = c.release(l) // nobody is left to tell
	}
}
