package negotiator

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"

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
	auth        authenticator
	numbers     numbering
	terms       terms
	alive       context.Context
	end         context.CancelCauseFunc

	origin   sdpdccp.Origin
	timing   sdpdccp.Description // only its t= lines
	sdp      []byte
	sections []*section // one for each m= line of the latest answer
	started  bool
	offered  *offer // waits for its answer

	mu      sync.Mutex
	links   []*link // all that listen or are connected
	session *rtpdccp.Session
	lasting bool // the call has more than its session
}

// section is one m= line of both descriptions.
type section struct {
	track    *Track
	local    sdpdccp.Media // but for what its link adds
	link     *link
	declined error // if it is, it has no link
	media    rtpdccp.Media
}

func (s *section) live() bool { return s != nil && s.link != nil }

func (s *section) decline(reason error) {
	m := &s.local
	*s = section{declined: reason, local: sdpdccp.Media{Kind: m.Kind, Proto: m.Proto, MID: m.MID, Formats: []sdpdccp.Format{{ID: m.Formats[0].ID}}}}
}

// previous returns the agreed section at a place, if it is in use.
func (c *Call) previous(i int) *section {
	if i < len(c.sections) && c.sections[i].live() {
		return c.sections[i]
	}
	return nil
}

func newCall(cfg *Config, tracks []Track) (*Call, error) {
	c := &Call{}
	if cfg != nil {
		c.cfg = *cfg
	}
	if err := c.cfg.resolve(); err != nil {
		return nil, err
	}
	if len(tracks) == 0 {
		return nil, errNoTracks
	}
	var err error
	if c.certificate, err = dtlswrap.NewCertificate(); err != nil {
		return nil, err
	}
	if c.endpoint, err = c.cfg.open(); err != nil {
		return nil, err
	}
	host := cmp.Or(c.cfg.Advertise, advertised(netio.AddrPort(c.endpoint.Addr()).Addr()).String())
	c.origin, c.auth.passphrase = sdpdccp.Origin{SessionID: random() >> 2, Address: host}, c.cfg.Passphrase
	c.terms = terms{c.cfg.RTP.Latency, c.cfg.RTP.Lossless, c.cfg.AllowLossless}
	c.alive, c.end = context.WithCancelCause(context.Background())
	return c, nil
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

// describe makes sections and their bundles this end's description. It returns the
// proof of the passphrase, if there is one.
func (c *Call) describe(sections []*section, bundles [][]string, t terms, offerTag []byte) ([]byte, error) {
	d := c.timing
	d.Origin, d.Address, d.Bundles = c.origin, c.origin.Address, bundles
	d.Origin.Version++
	d.Attributes = t.attributes()
	for _, s := range sections {
		m := s.local
		if s.live() {
			// A shared link is described once, in the tagged section (RFC 9143 §7.1.3).
			follows := slices.ContainsFunc(sections, func(tagged *section) bool {
				return tagged != s && tagged.link == s.link && slices.ContainsFunc(bundles, func(mids []string) bool { return mids[0] == tagged.local.MID })
			})
			s.link.describe(&m, follows)
		}
		d.Media = append(d.Media, m)
	}
	tag, err := c.auth.sign(&d, offerTag)
	if err != nil {
		return nil, err
	}
	body, err := d.Marshal()
	if err == nil {
		c.sdp, c.origin = body, d.Origin
	}
	return tag, err
}

// SDP returns this end's latest offer or answer, for the application to send to the
// peer.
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

// Security returns the weakest mode among the agreed sections, or "" if there are none.
func (c *Call) Security() Security {
	for _, mode := range []Security{None, SDES, DTLS, DTLSSRTP} {
		if slices.ContainsFunc(c.sections, func(s *section) bool { return s.live() && s.link.security == mode }) {
			return mode
		}
	}
	return ""
}

// Close gives up a call that has not started, or closes its session and its
// connections. A call of nothing but RTP closes by itself when its session ends.
func (c *Call) Close() error {
	c.end(net.ErrClosed)
	c.mu.Lock()
	session, links := c.session, slices.Clone(c.links)
	c.mu.Unlock()

	var err error
	if session != nil {
		err = session.Close()
	}
	for _, l := range links {
		err = cmp.Or(err, c.release(l))
	}
	if c.cfg.Endpoint == nil {
		err = cmp.Or(err, c.endpoint.Close())
	}
	return err
}
