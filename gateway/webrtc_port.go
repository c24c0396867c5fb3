package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/logging"
	"github.com/pion/stun/v4"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

const (
	// maxOwnAddresses bounds how many of this machine's addresses an answer names.
	maxOwnAddresses = 8
	// maxSockets bounds the local addresses that are served, since all of 127.0.0.0/8 is local.
	maxSockets = 256
	// socketBuffer is asked for in each direction, because the bursts of all peers meet in one socket.
	socketBuffer = 4 << 20
	// stunPatience is how long an answer waits for the public address.
	stunPatience = 3 * time.Second
)

// A sharedSocket carries many peers, and can ask a STUN server.
type sharedSocket = ice.UniversalUDPMuxDefault

// A webrtcPort is the one UDP port of all WebRTC peers. It has a socket for each local address that is in use, so
// that a reply leaves from the address that the peer wrote to, as ICE demands. On each socket, pion tells the
// peers apart by the user name in their first check, and from then on by their address.
type webrtcPort struct {
	cfg   *Config
	bound netip.Addr // where the server listens
	// anyHost says that the operator named no address, and so leaves the choice to the server.
	anyHost bool
	log     logging.LeveledLogger

	mu      sync.Mutex
	number  uint16 // zero while no port of the range is free
	sockets map[netip.Addr]*sharedSocket
}

// open settles on a port, and reports it. If none is free, each offer tries again.
func (p *webrtcPort) open() {
	p.sockets = map[netip.Addr]*sharedSocket{}
	first := p.bound
	if first.IsUnspecified() && !p.cfg.Advertise.IsValid() {
		first = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if _, err := p.socket(first); err != nil {
		p.log.Warnf("WebRTC has no UDP port yet: %v", err)
	}
}

// socketsFor returns the sockets to offer to a peer whose request arrived at a local address.
func (p *webrtcPort) socketsFor(reached netip.Addr) (sockets []*sharedSocket, _ error) {
	var failure error
	for _, local := range p.addressesFor(reached) {
		socket, err := p.socket(local)
		if err != nil {
			failure = err
			continue
		}
		sockets = append(sockets, socket)
	}
	if len(sockets) == 0 {
		p.log.Warnf("opening the UDP port for WebRTC: %v", failure)
		return nil, refuse(http.StatusServiceUnavailable, "no UDP port is free for WebRTC")
	}
	return sockets, nil
}

func (p *webrtcPort) addressesFor(reached netip.Addr) []netip.Addr {
	switch {
	case p.cfg.Advertise.IsValid():
		return []netip.Addr{p.bound} // the request may have come through a proxy, and says nothing of the media
	case reached.IsLoopback() && p.anyHost:
		// Firefox and GStreamer never send from loopback, and so pair nothing with a candidate there.
		others := slices.DeleteFunc(ownAddresses(), netip.Addr.IsLoopback)
		return append([]netip.Addr{reached}, others[:min(len(others), maxOwnAddresses)]...)
	default:
		return []netip.Addr{reached}
	}
}

// ownAddresses returns this machine's addresses, IPv4 first, without those that are valid on one link only.
func ownAddresses() (own []netip.Addr) {
	all, _ := net.InterfaceAddrs() // without them, loopback must do
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		if err == nil && !prefix.Addr().IsLinkLocalUnicast() {
			own = append(own, prefix.Addr().Unmap())
		}
	}
	slices.SortFunc(own, netip.Addr.Compare)
	return slices.Compact(own)
}

// socket returns the socket at a local address, which it opens if need be.
func (p *webrtcPort) socket(local netip.Addr) (*sharedSocket, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if mux := p.sockets[local]; mux != nil && !mux.IsClosed() {
		return mux, nil
	}
	if len(p.sockets) >= maxSockets {
		return nil, fmt.Errorf("it is open at %d addresses already", maxSockets)
	}
	conn, err := p.bind(local)
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(socketBuffer) // the system may grant less
	_ = conn.SetWriteBuffer(socketBuffer)
	socket := &iceSocket{UDPConn: conn, named: netip.AddrPortFrom(cmp.Or(p.cfg.Advertise, local), p.number)}
	if p.cfg.loopbackOnly() {
		socket.senders = append(ownAddresses(), local)
	}
	p.sockets[local] = ice.NewUniversalUDPMuxDefault(ice.UniversalUDPMuxParams{
		UDPConn: socket,
		Logger:  discreetLogs{p.cfg.LoggerFactory}.NewLogger("ice"),
	})
	return p.sockets[local], nil
}

// bind opens the port at a local address. The first call takes the lowest free port of the range.
func (p *webrtcPort) bind(local netip.Addr) (conn *net.UDPConn, err error) {
	at := func(port uint16) *net.UDPAddr { return net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, port)) }
	if p.number != 0 {
		return net.ListenUDP("udp", at(p.number))
	}
	for port := int(p.cfg.MinPort); port <= int(p.cfg.MaxPort); port++ {
		conn, err = net.ListenUDP("udp", at(uint16(port)))
		if err == nil {
			p.number = netio.AddrPort(conn.LocalAddr()).Port()
			p.log.Infof("WebRTC uses UDP port %d", p.number)
			break
		}
	}
	return conn, err
}

// publicCandidate asks the STUN server how the world sees a socket, and returns that as a line of SDP.
func (p *webrtcPort) publicCandidate(ctx context.Context, socket *sharedSocket) (string, error) {
	uri, err := stun.ParseURI(p.cfg.STUN)
	if err != nil {
		return "", err
	}
	base := netio.AddrPort(socket.LocalAddr())
	sameFamily := func(server netip.AddrPort) error {
		if server.Addr().Is4() != base.Addr().Is4() {
			return errors.New("it has no address of the socket's family")
		}
		return nil
	}
	server, err := netio.Resolve(ctx, net.JoinHostPort(uri.Host, fmt.Sprint(uri.Port)), sameFamily)
	if err != nil {
		return "", err
	}
	public, err := socket.GetXORMappedAddrContext(ctx, net.UDPAddrFromAddrPort(server), stunPatience)
	if err != nil {
		return "", err
	}
	candidate, err := ice.NewCandidateServerReflexive(&ice.CandidateServerReflexiveConfig{
		Network:   "udp",
		Address:   public.IP.String(),
		Port:      public.Port,
		Component: ice.ComponentRTP,
		RelAddr:   base.Addr().String(),
		RelPort:   int(base.Port()),
	})
	if err != nil {
		return "", err
	}
	return "a=candidate:" + candidate.Marshal() + "\r\n", nil
}

func (p *webrtcPort) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, mux := range p.sockets {
		_ = mux.Close()
	}
}

// An iceSocket is a UDP socket as pion is to see it.
type iceSocket struct {
	*net.UDPConn
	named netip.AddrPort // what answers call it, which behind a NAT is not where it is bound
	// senders, unless nil, are the only addresses beyond loopback that are heard. A server for this machine alone
	// so stays deaf to other hosts, although its port is open at addresses that they can reach.
	senders []netip.Addr
}

func (s *iceSocket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.named) }

// ReadFromAddrPort implements ice.AddrPortReaderWriter, which pion uses in place of ReadFrom.
func (s *iceSocket) ReadFromAddrPort(b []byte) (int, netip.AddrPort, error) {
	for {
		n, from, err := s.ReadFromUDPAddrPort(b)
		if errors.Is(err, net.ErrClosed) {
			return 0, from, err
		}
		// pion would close the socket for everybody after any error, such as Windows's for a datagram that is too long.
		sender := from.Addr().Unmap()
		if err == nil && (s.senders == nil || sender.IsLoopback() || slices.Contains(s.senders, sender)) {
			return n, netip.AddrPortFrom(sender, from.Port()), nil
		}
	}
}

// WriteToAddrPort implements ice.AddrPortReaderWriter.
func (s *iceSocket) WriteToAddrPort(b []byte, to netip.AddrPort) (int, error) {
	return s.WriteToUDPAddrPort(b, to)
}
