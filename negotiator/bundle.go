package negotiator

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	// discardPort is the DCCP port of an end that does not listen (RFC 6773 §5.5).
	discardPort = 9

	serviceRTCP    transport.ServiceCode = 'R'<<24 | 'T'<<16 | 'C'<<8 | 'P'
	servicePrivate transport.ServiceCode = '?'<<24 | 'D'<<16 | 'A'<<8 | 'T'
)

// As in ICE, a component is a part of a section's traffic that needs a port, and so a connection, of its own.
const (
	mainComponent = iota // everything, or only RTP if a=rtcp-mux is not agreed
	rtcpComponent        // RTCP, if a=rtcp-mux is not agreed
	maxComponents
)

// A bundle is what the sections that share a connection have in common. A section with a connection to itself
// is a bundle of one.
type bundle struct {
	security Security
	// local and remote are each end's description. Only their protocol and transport attributes are used.
	local, remote sdpdccp.Media
	host          string // the peer's
	inGroup       bool   // the answer lists its sections in a=group:BUNDLE, so more can join them

	// existing is the connected bundle that an offer asks to keep (a=connection:existing). This one then
	// is used only if the answer wants a new connection.
	existing *bundle

	// The call's lock guards these.
	listeners [maxComponents]listener
	conns     [maxComponents]conn
	inSession bool // the session owns conns, and will close them
}

func (b *bundle) onHold() bool { return b.local.Setup == sdpdccp.HoldConn }

// components is the number of connections that the bundle needs.
func (b *bundle) components() int {
	if b.local.Proto.IsRTP() && !b.local.RTCPMux {
		return maxComponents
	}
	return 1
}

func (b *bundle) serviceCode(component int) transport.ServiceCode {
	if component == rtcpComponent {
		return serviceRTCP
	}
	return b.local.ServiceCode
}

// newBundle adds this end's ports and fingerprint to local, and listens if its role may turn out passive.
// It keeps the DCCP port that local has, if that is free.
func (c *Call) newBundle(security Security, local sdpdccp.Media, offering bool) (*bundle, error) {
	b := &bundle{security: security, local: local}
	m := &b.local
	m.Port = netio.AddrPort(c.endpoint.Addr()).Port()
	m.DCCPPort = discardPort
	m.RTCPPort = 0
	if security.usesDTLS() {
		m.Fingerprints = []sdpdccp.Fingerprint{sdpdccp.Fingerprint(dtlswrap.FingerprintOf(c.certificate))}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.alive.Err() != nil {
		return nil, net.ErrClosed
	}
	c.bundles = append(c.bundles, b)
	if m.Setup == sdpdccp.Active || b.onHold() {
		return b, nil
	}

	// An offer listens for RTCP in any case, because the answer may refuse a=rtcp-mux (RFC 5761 §5.1.1).
	listensForRTCP := m.Proto.IsRTP() && (offering || !m.RTCPMux)
	wanted := local.DCCPPort
	if c.endpoint.Native() {
		wanted = cmp.Or(wanted, m.Port) // the port that the application has named, if it has
	}
	err := c.listenOnFreePort(b, wanted, listensForRTCP)
	if b.components() == maxComponents {
		m.RTCPPort = m.DCCPPort + 1
	}
	return b, err
}

func newTLSID() string { return rand.Text() }

// describe adds the bundle's transport attributes to a section. An untagged section gets only the two ports,
// which RFC 6773 requires of every section.
func (b *bundle) describe(m *sdpdccp.Media, untagged bool) {
	m.Port = b.local.Port
	m.DCCPPort = b.local.DCCPPort
	writeNativePort(m)
	if untagged {
		return
	}
	m.ServiceCode = b.local.ServiceCode
	m.RTCPMux = b.local.RTCPMux
	m.RTCPPort = b.local.RTCPPort
	m.Setup = b.local.Setup
	m.Connection = b.local.Connection
	m.Fingerprints = b.local.Fingerprints
	m.TLSID = b.local.TLSID
	m.Cryptos = b.local.Cryptos
}

// agree records the peer's description, and closes the listeners that the agreed role and components do not need.
func (c *Call) agree(b *bundle, d *sdpdccp.Description, remote *sdpdccp.Media) error {
	b.remote = *remote
	b.host = d.Host(remote)
	for component, l := range b.listeners {
		if b.local.Setup != sdpdccp.Passive || component >= b.components() {
			l.close()
		} else if l.secure != nil {
			if err := l.secure.Expect(fingerprintsOf(remote)); err != nil {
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
		// Without a=rtcp, RTCP uses the next port (RFC 5762 §5.4).
		lacksNextPort := m.RTCPPort == 0 && m.DCCPPort == 1<<16-1
		if lacksNextPort || d.RTCPSharesPort(m) {
			return errors.New("it has no separate DCCP port for RTCP")
		}
	}
	for _, host := range hosts {
		ip, _ := netip.ParseAddr(host)
		if ip.Unmap().IsUnspecified() || ip.IsMulticast() || strings.Contains(host, "/") {
			return fmt.Errorf("it waits to be called at %.60q, which is not the address of one host", host)
		}
	}
	return nil
}

// checkServiceCode refuses the code 0, which this end cannot ask for: transport.Config takes it for the default.
func checkServiceCode(m *sdpdccp.Media) error {
	if m.HasServiceCode() && m.ServiceCode == 0 {
		return errors.New("its Service Code is 0, which this end cannot use")
	}
	return nil
}

// unchanged reports whether the peer's description lets a connection go on
// (RFC 8842 §3.1). Addresses and ports do not count (RFC 4145 §5.1).
func (b *bundle) unchanged(m *sdpdccp.Media) bool {
	old := &b.remote
	switch {
	case m.Proto != old.Proto || b.components() == 1 && m.Proto.IsRTP() && !m.RTCPMux:
		return false
	case b.security.usesDTLS():
		sameTLSID := m.TLSID == old.TLSID || m.TLSID == "" || old.TLSID == ""
		sameRoles := m.Setup != b.local.Setup
		return reflect.DeepEqual(m.Fingerprints, old.Fingerprints) && sameTLSID && sameRoles
	case b.security == SDES:
		return slices.ContainsFunc(m.Cryptos, func(c sdpdccp.Crypto) bool {
			return c.Suite == old.Cryptos[0].Suite && bytes.Equal(c.Keys[0].Value, old.Cryptos[0].Keys[0].Value)
		})
	default:
		return true
	}
}

// connected reports whether all of b's connections are open, so that a later offer or answer can keep it.
func (c *Call) connected(b *bundle) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range b.conns {
		if conn != nil && conn.Err() != nil {
			return false
		}
	}
	return b.conns[mainComponent] != nil && slices.Contains(c.bundles, b)
}

// release closes a bundle's listeners, and its connections unless the session owns them.
func (c *Call) release(b *bundle) error {
	c.mu.Lock()
	c.bundles = slices.DeleteFunc(c.bundles, func(other *bundle) bool { return other == b })
	listeners, conns, inSession := b.listeners, b.conns, b.inSession
	c.mu.Unlock()
	var err error
	for component, conn := range conns {
		listeners[component].close()
		if conn != nil && !inSession {
			err = cmp.Or(err, conn.Close())
		}
	}
	return err
}

// prune releases the bundles that neither the answer nor a waiting offer uses. Those
// that are connected stay until Start has put others in their place.
func (c *Call) prune(started bool) {
	sections := c.sections
	if c.offered != nil {
		sections = slices.Concat(sections, c.offered.sections)
	}
	c.mu.Lock()
	unused := slices.DeleteFunc(slices.Clone(c.bundles), func(b *bundle) bool {
		stillConnected := !started && b.conns[mainComponent] != nil
		return stillConnected || slices.ContainsFunc(sections, func(s *section) bool { return s.bundle == b })
	})
	c.mu.Unlock()
	for _, b := range unused {
		_ = c.release(b) // no section uses it, so a failure to close affects nothing
	}
}
