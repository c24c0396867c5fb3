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
	alive       context.Context // cancelled by Close
	end         context.CancelCauseFunc

	origin   sdpdccp.Origin
	timing   sdpdccp.Description // holds only the t= lines, which an answer copies from the offer
	sdp      []byte
	sections []*section // one for each m= line of the latest answer
	started  bool
	offered  *offer // this end's offer, while it waits for its answer

	firstTracks []Track    // for the answers to offers in the session
	changing    sync.Mutex // held while such an offer is under way, from either end

	mu              sync.Mutex
	bundles         []*bundle // all that have not been released
	session         *rtpdccp.Session
	outlivesSession bool // the call has a section that is not RTP, or whose connection is on hold
}

// A section is one media section, as the offer and the answer have agreed on it.
type section struct {
	track    *Track
	local    sdpdccp.Media // this end's description, without the transport attributes that the bundle adds
	bundle   *bundle       // nil if the section is declined
	declined error         // the reason, if it is declined
	media    rtpdccp.Media // what the session is given
}

func (s *section) inUse() bool { return s != nil && s.bundle != nil }

// decline leaves only what an m= line with port 0 needs.
func (s *section) decline(reason error) {
	m := &s.local
	formats := []sdpdccp.Format{{ID: m.Formats[0].ID}}
	*s = section{declined: reason, local: sdpdccp.Media{Kind: m.Kind, Proto: m.Proto, MID: m.MID, Formats: formats}}
}

// previous returns section i of the latest answer, or nil if it is not in use.
func (c *Call) previous(i int) *section {
	if i < len(c.sections) && c.sections[i].inUse() {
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
	c.certificate, err = dtlswrap.NewCertificate()
	if err != nil {
		return nil, err
	}
	c.endpoint, err = c.cfg.open()
	if err != nil {
		return nil, err
	}
	host := cmp.Or(c.cfg.Advertise, advertised(netio.AddrPort(c.endpoint.Addr()).Addr()).String())
	c.origin = sdpdccp.Origin{SessionID: random() >> 2, Address: host}
	c.auth.passphrase = c.cfg.Passphrase
	c.terms = terms{latency: c.cfg.RTP.Latency, lossless: c.cfg.RTP.Lossless, allowsLossless: c.cfg.AllowLossless}
	c.terms.takesOffers = c.cfg.AllowNewTracks
	c.firstTracks = slices.Clone(tracks)
	c.alive, c.end = context.WithCancelCause(context.Background())
	return c, nil
}

func (cfg *Config) open() (*transport.Endpoint, error) {
	if cfg.Endpoint != nil {
		return cfg.Endpoint, nil
	}
	return transport.Open(cmp.Or(cfg.Address, ":0"), &cfg.Transport)
}

// advertised returns an address at which a socket bound to addr can be reached. For a wildcard that is
// the machine's first global address, of IPv4 if it has one, or else loopback.
func advertised(addr netip.Addr) netip.Addr {
	if addr.IsValid() && !addr.IsUnspecified() {
		return addr.WithZone("")
	}
	best := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	interfaces, _ := net.InterfaceAddrs()
	for _, a := range interfaces {
		prefix, _ := netip.ParsePrefix(a.String())
		ip := prefix.Addr()
		isFirstUsable := best.IsLoopback() && (ip.Is4() || addr.Is6())
		isFirstIPv4 := best.Is6() && ip.Is4()
		if ip.IsGlobalUnicast() && (isFirstUsable || isFirstIPv4) {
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

// describe writes this end's description from its sections and BUNDLE groups. It returns the
// proof of the passphrase, if there is one.
func (c *Call) describe(sections []*section, groups [][]string, t terms, offerTag []byte) ([]byte, error) {
	d := c.timing
	d.Origin = c.origin
	d.Origin.Version++
	d.Address = c.origin.Address
	d.Bundles = groups
	d.Attributes = t.attributes()
	for _, s := range sections {
		m := s.local
		if s.inUse() {
			addLabel(&m, s.track.Label)
			s.bundle.describe(&m, s.isUntagged(sections, groups))
		}
		d.Media = append(d.Media, m)
	}
	tag, err := c.auth.sign(&d, offerTag)
	if err != nil {
		return nil, err
	}
	body, err := d.Marshal()
	if err == nil {
		c.sdp = body
		c.origin = d.Origin
	}
	return tag, err
}

// isUntagged reports whether s shares its bundle with another section that is first in a BUNDLE group. Only
// that one, the tagged section, has the transport attributes (RFC 9143 §7.1.3).
func (s *section) isUntagged(sections []*section, groups [][]string) bool {
	return slices.ContainsFunc(sections, func(other *section) bool {
		isFirstIn := func(mids []string) bool { return mids[0] == other.local.MID }
		return other != s && other.bundle == s.bundle && slices.ContainsFunc(groups, isFirstIn)
	})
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
		if slices.ContainsFunc(c.sections, func(s *section) bool { return s.inUse() && s.bundle.security == mode }) {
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
	session, bundles := c.session, slices.Clone(c.bundles)
	c.mu.Unlock()

	var err error
	if session != nil {
		err = session.Close()
	}
	for _, b := range bundles {
		err = cmp.Or(err, c.release(b))
	}
	if c.cfg.Endpoint == nil {
		err = cmp.Or(err, c.endpoint.Close())
	}
	return err
}
