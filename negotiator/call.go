package negotiator

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A Call is one end of a negotiation. Close may be called at any time; its other
// methods are for one goroutine at a time.
type Call struct {
	cfg         Config
	endpoint    *transport.Endpoint
	certificate *tls.Certificate

	local    sdpdccp.Description
	sdp      []byte
	sections []*section // one for each m= line
	agreed   bool       // the answer has been made or taken

	mu      sync.Mutex
	session *rtpdccp.Session
	closed  bool
}

// section is one m= line of both descriptions.
type section struct {
	track    *Track
	local    sdpdccp.Media
	listener *transport.Listener // nil unless this end may be passive

	// Once agreed: why it is not in use, or how it is.
	declined error
	remote   sdpdccp.Media
	dial     string // the peer's UDP address, if this end is active
	media    rtpdccp.Media
}

// discardPort is the DCCP port of an end that does not listen (RFC 6773 §5.5).
const discardPort = 9

func newCall(cfg *Config, tracks []Track) (*Call, error) {
	c := &Call{}
	if cfg != nil {
		c.cfg = *cfg
	}
	if err := c.cfg.resolve(); err != nil {
		return nil, err
	}
	if len(tracks) == 0 {
		return nil, errors.New("negotiator: a call needs at least one track")
	}
	for i, t := range tracks {
		if t.Kind == "" || len(t.Codecs) == 0 {
			return nil, fmt.Errorf("negotiator: track %d needs a Kind and at least one codec", i)
		}
	}
	var err error
	if c.certificate, err = dtlswrap.NewCertificate(); err != nil {
		return nil, err
	}
	if c.endpoint, err = c.cfg.open(); err != nil {
		return nil, err
	}
	host := cmp.Or(c.cfg.Advertise, advertised(netio.AddrPort(c.endpoint.Addr()).Addr()).String())
	c.local = sdpdccp.Description{Origin: sdpdccp.Origin{SessionID: random() >> 2, Version: 1, Address: host}, Address: host}
	return c, nil
}

func (cfg *Config) resolve() error {
	cfg.Timeout = cmp.Or(cfg.Timeout, 10*time.Second)
	cfg.Transport.Timeout = cmp.Or(cfg.Transport.Timeout, cfg.Timeout)
	cfg.Transport.LoggerFactory = cmp.Or(cfg.Transport.LoggerFactory, cfg.LoggerFactory)
	cfg.RTP.LoggerFactory = cmp.Or(cfg.RTP.LoggerFactory, cfg.LoggerFactory)
	if cfg.Setup != "" && cfg.Setup != sdpdccp.Active && cfg.Setup != sdpdccp.Passive {
		return fmt.Errorf("negotiator: Config.Setup %q is neither active nor passive", cfg.Setup)
	}
	return nil
}

func (cfg *Config) open() (*transport.Endpoint, error) {
	if cfg.Endpoint != nil {
		return cfg.Endpoint, nil
	}
	pc, err := net.ListenPacket("udp", cmp.Or(cfg.Address, ":0"))
	if err != nil {
		return nil, err
	}
	e, err := transport.NewEndpoint(pc, &cfg.Transport)
	if err != nil {
		_ = pc.Close()
	}
	return e, err
}

// advertised returns an address at which a socket bound to addr can be reached.
func advertised(addr netip.Addr) netip.Addr {
	if addr.IsValid() && !addr.IsUnspecified() {
		return addr.WithZone("")
	}
	best := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	interfaces, _ := net.InterfaceAddrs()
	for _, a := range interfaces {
		prefix, _ := netip.ParsePrefix(a.String())
		if ip := prefix.Addr(); ip.IsGlobalUnicast() && (best.IsLoopback() && (ip.Is4() || addr.Is6()) || best.Is6() && ip.Is4()) {
			best = ip
		}
	}
	return best
}

func random() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}

// describeTransport fills in how the peer reaches a section in the given role.
func (c *Call) describeTransport(s *section, setup sdpdccp.Setup) error {
	m := &s.local
	m.Port, m.DCCPPort = netio.AddrPort(c.endpoint.Addr()).Port(), discardPort
	m.Setup, m.Connection, m.RTCPMux = setup, sdpdccp.New, true
	m.Fingerprints = []sdpdccp.Fingerprint{sdpdccp.Fingerprint(dtlswrap.FingerprintOf(c.certificate))}
	m.TLSID = rand.Text()
	if setup == sdpdccp.Active {
		return nil
	}

	// A port of its own ties a connection to its call, even through a NAT. It is
	// even, as RFC 5762 §5.1 asks.
	const first, count, tries = 1024, (1<<16 - 1024) / 2, 64
	err := transport.ErrPortInUse
	for try := 0; errors.Is(err, transport.ErrPortInUse) && try < tries; try++ {
		m.DCCPPort = uint16(first + 2*(random()%count))
		s.listener, err = c.endpoint.Listen(c.transportConfig(m.DCCPPort, m.ServiceCode))
	}
	return err
}

func (c *Call) transportConfig(port uint16, service transport.ServiceCode) *transport.Config {
	cfg := c.cfg.Transport
	cfg.Port, cfg.ServiceCode = port, service
	return &cfg
}

// serviceFor returns the Service Code for a kind of media (RFC 5762 §5.2).
func serviceFor(kind string) transport.ServiceCode {
	name := cmp.Or(map[string]string{"audio": "RTPA", "video": "RTPV", "text": "RTPT"}[kind], "RTPO")
	return transport.ServiceCode(binary.BigEndian.Uint32([]byte(name)))
}

// agree records the peer's side of an accepted section.
func (s *section) agree(d *sdpdccp.Description, remote *sdpdccp.Media, active bool) {
	s.remote = *remote
	s.media.MID, s.media.Kind = s.local.MID, s.local.Kind
	if active {
		s.dial = net.JoinHostPort(d.Host(remote), strconv.Itoa(int(remote.Port)))
	}
}

// describe writes out the local description.
func (c *Call) describe() (err error) {
	c.local.Media = nil
	for _, s := range c.sections {
		c.local.Media = append(c.local.Media, s.local)
	}
	c.sdp, err = c.local.Marshal()
	return err
}

// SDP returns this end's offer or answer, for the application to send to the peer.
func (c *Call) SDP() []byte { return c.sdp }

// Declined returns the reason for each media section that the answer leaves out.
func (c *Call) Declined() (reasons []error) {
	for i, s := range c.sections {
		if s.declined != nil {
			reasons = append(reasons, fmt.Errorf("section %d (%.20q): %w", i+1, s.local.Kind, s.declined))
		}
	}
	return reasons
}

// Close gives up a call that has not started, or closes its session. A call
// whose session has ended needs no Close.
func (c *Call) Close() error {
	c.mu.Lock()
	session := c.session
	c.closed = true
	c.mu.Unlock()

	var err error
	if session != nil {
		err = session.Close()
	}
	c.stopListening()
	if c.cfg.Endpoint == nil {
		err = cmp.Or(err, c.endpoint.Close())
	}
	return err
}

func (c *Call) stopListening() {
	for _, s := range c.sections {
		if s.listener != nil {
			_ = s.listener.Close()
		}
	}
}
