// Package netio moves UDP datagrams in batches, with the local address and the
// ECN bits beside each one. A RawSocket does the same for DCCP packets straight on IP.
package netio

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/pion/logging"
)

// ECN is the two-bit ECN field of the IP header.
type ECN uint8

// The ECN code points.
const (
	NotECT ECN = iota
	ECT1
	ECT0
	CE
)

// ecnBits is the width of that field. The DSCP has the rest of its byte.
const ecnBits = 2

// MaxDatagram is the most that a UDP datagram can hold.
const MaxDatagram = 1<<16 - 1

// Path is the pair of addresses that a datagram travels between. IPv4
// addresses are never in their IPv6-mapped form.
type Path struct {
	Remote netip.AddrPort
	Local  netip.Addr // zero where the socket cannot tell or choose
}

// Datagram is one UDP payload.
type Datagram struct {
	Path
	ECN    ECN
	Data   []byte
	Egress Egress // for one that is written
}

// Socket is a UDP socket, real or simulated. One goroutine may read while another writes. If its Backlog has a
// Size, any number may write.
type Socket interface {
	// ReadBatch waits for datagrams, or for a Fault. The result holds until the
	// next call.
	ReadBatch() ([]Datagram, error)
	// WriteBatch tries every datagram, in order, and returns how many the host
	// refused and the first reason. If the send buffer stays full for maxWriteWait,
	// it gives up the rest.
	WriteBatch([]Datagram) (failed int, err error)
	// Backlog tells the writer how full the send buffer is.
	Backlog() Backlog
	// AwaitRoom lets the writer wait until that is under half full, for up to limit.
	AwaitRoom(limit time.Duration)
	// Route returns the path that datagrams to remote will take, as ReadBatch
	// will report it for the replies.
	Route(remote netip.AddrPort) (Path, error)
	// RouteMTU returns the largest IP packet that the host's route for a path takes,
	// or zero if it cannot tell.
	RouteMTU(Path) int
	// SetDSCP marks every datagram with a code point (RFC 2474), in place of the one
	// that the socket came with. Call it before writing.
	SetDSCP(uint8) error
	// CheckSource says why datagrams cannot be sent from local, if they cannot.
	CheckSource(local netip.Addr) error
	// OnFault sets who hears of each Fault, on the goroutine that reads or on one
	// that writes. Call it before either.
	OnFault(func(Fault))
	// Info describes what the socket can do at present.
	Info() Info
	LocalAddr() net.Addr
	Close() error
}

// Fault is an ICMP error, which anybody can forge, or the host's own refusal of a datagram.
// With neither MTU nor Err, it is Port Unreachable, or Protocol Unreachable for a RawSocket.
type Fault struct {
	Remote netip.AddrPort // where the datagram was going
	Quote  []byte         // its first bytes; they hold only during the call
	MTU    int            // for a datagram that was too big
	Err    error          // for one that was turned down for another reason
	Own    bool           // it comes from this host, and not by ICMP
}

// reportRefusal tells handle that the host would not send d. It leaves out a lack of
// room, which is congestion, and a wrong size, which has a Fault of its own.
func reportRefusal(handle func(Fault), d *Datagram, err error) {
	for _, other := range [...]error{
		syscall.EAGAIN, syscall.ENOBUFS, syscall.ENOMEM, syscall.EMSGSIZE, os.ErrDeadlineExceeded, net.ErrClosed,
	} {
		if errors.Is(err, other) {
			return
		}
	}
	handle(Fault{Remote: d.Remote, Quote: d.Data, Err: err, Own: true})
}

// Info describes a Socket.
type Info struct {
	ECN           bool   // it reads and sets the ECN bits
	Steers        bool   // it heeds Datagram.Egress
	ReceiveBuffer int    // bytes that the host granted; zero if unknown
	Dropped       uint64 // reads that the host lost to a full buffer, if it says
}

// Backlog describes a socket's send buffer. The host charges a datagram to it until
// the datagram has left its interface, so one buffer spans the queues of all interfaces.
type Backlog struct {
	Used, Size int // bytes; both are zero if the host does not say
}

// Charge estimates what a datagram of this size adds to Backlog.Used.
func Charge(size int) int { return size + 1024 }

// maxWriteWait bounds the wait for room in the send buffer.
const maxWriteWait = 100 * time.Millisecond

// New returns the best Socket that can be made of pc, which it then owns.
func New(pc net.PacketConn, log logging.LeveledLogger) Socket {
	if s, ok := pc.(Socket); ok {
		return s
	}
	if udp, ok := pc.(*net.UDPConn); ok {
		// A smaller buffer works too, with more loss.
		_ = udp.SetReadBuffer(bufferSize)
		_ = udp.SetWriteBuffer(bufferSize)
		s, err := newKernelSocket(udp, log)
		if err == nil {
			return s
		}
		log.Debugf("using portable socket calls: %v", err)
	}
	return &portable{PacketConn: pc, onFault: func(Fault) {}}
}

// Plain is New for sending datagrams that are not DCCP's. It changes none of the socket's options.
func Plain(conn *net.UDPConn) Socket {
	if s, err := newPlainKernelSocket(conn); err == nil {
		return s
	}
	return &portable{PacketConn: conn, onFault: func(Fault) {}}
}

// AddrPort converts a UDP or IP address, and unmaps it. It returns the zero value for
// any other kind of address.
func AddrPort(addr net.Addr) netip.AddrPort {
	var ap netip.AddrPort
	if udp, ok := addr.(*net.UDPAddr); ok {
		ap = udp.AddrPort()
	} else if ip, ok := addr.(*net.IPAddr); ok { // a raw socket's, which has no port
		ap = (&net.UDPAddr{IP: ip.IP, Zone: ip.Zone}).AddrPort()
	} else if addr != nil {
		ap, _ = netip.ParseAddrPort(addr.String())
	}
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

// SourceFor returns the local address that the host would use to reach remote.
// It sends nothing.
func SourceFor(remote netip.AddrPort) (netip.Addr, error) {
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}, err
	}
	return AddrPort(probe.LocalAddr()).Addr(), probe.Close()
}

// Overhead returns the size of the IP and UDP headers of a datagram to addr.
func Overhead(addr netip.Addr) int {
	if addr.Is4() {
		return 20 + 8
	}
	return 40 + 8
}

// Unicast reports whether addr names one host: it is not unspecified, multicast, or
// the broadcast address of a network that this host is on.
func Unicast(addr netip.Addr) bool {
	if !addr.IsGlobalUnicast() && !addr.IsLoopback() && !addr.IsLinkLocalUnicast() {
		return false
	}
	networks, _ := net.InterfaceAddrs() // without them, only the general rules apply
	return !slices.ContainsFunc(networks, func(a net.Addr) bool {
		network, err := netip.ParsePrefix(a.String())
		if err != nil || !addr.Is4() || !network.Contains(addr) || network.Bits() > 30 {
			return false
		}
		return ^binary.BigEndian.Uint32(addr.AsSlice())<<network.Bits() == 0
	})
}
