package netio

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/pion/logging"
	"golang.org/x/sys/unix"
)

// rawSocket is the Linux RawSocket. The kernel has none that carries both versions of IP, so this
// joins one for each.
type rawSocket struct {
	heldPorts
	addr     netip.AddrPort // as it was asked for
	families []*kernelSocket

	// With two families, a goroutine reads each. It lends a batch through reads, and waits to get it back.
	startReaders sync.Once
	reads        chan lentBatch
	lent         lentBatch
	closed       chan struct{}
	close        func() error
}

type lentBatch struct {
	batch    []Datagram
	err      error
	returned chan<- struct{}
}

// OpenRaw opens a RawSocket. network is "udp", "udp4" or "udp6", and address a "host:port", as for a
// UDP socket. LocalAddr repeats the port, but only Hold takes one.
func OpenRaw(network, address string, log logging.LeveledLogger) (RawSocket, error) {
	resolved, err := net.ResolveUDPAddr(network, address)
	if err != nil {
		return nil, err
	}
	if protocols, _ := os.ReadFile("/proc/thread-self/net/protocols"); listsDCCP(string(protocols)) {
		return nil, errors.New("the kernel has its own DCCP loaded, which would reset native connections; " +
			"unload it with: modprobe -r dccp_diag dccp_ipv6 dccp_ipv4")
	}
	asked := AddrPort(resolved)
	s := &rawSocket{reads: make(chan lentBatch), closed: make(chan struct{})}
	s.close = sync.OnceValue(s.closeAll)
	hosts := rawAddresses(network, asked.Addr())
	for _, host := range hosts {
		family, err := openRawFamily(host, log)
		if len(s.families) > 0 && errors.Is(err, unix.EAFNOSUPPORT) {
			break // a host without IPv6
		}
		if err != nil {
			_ = s.Close()
			return nil, err
		}
		s.families = append(s.families, family)
		s.addr = netip.AddrPortFrom(host, asked.Port())
	}
	s.initPorts(s.families)
	return s, nil
}

// listsDCCP reports whether the text of /proc/net/protocols has a line for DCCP. Asking for a DCCP
// socket would tell too, but would have the kernel load the module.
func listsDCCP(protocols string) bool {
	return strings.Contains(protocols, "\nDCCP ") || strings.Contains(protocols, "\nDCCPv6 ")
}

// rawAddresses returns what to bind a socket to for each version of IP, IPv4 first.
func rawAddresses(network string, host netip.Addr) []netip.Addr {
	switch {
	case host.IsValid() && !host.IsUnspecified():
		return []netip.Addr{host}
	case network == "udp4":
		return []netip.Addr{netip.IPv4Unspecified()}
	case network == "udp6":
		return []netip.Addr{netip.IPv6Unspecified()}
	default:
		return []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	}
}

func openRawFamily(host netip.Addr, log logging.LeveledLogger) (*kernelSocket, error) {
	network := fmt.Sprint("ip4:", ProtocolDCCP)
	if host.Is6() {
		network = fmt.Sprint("ip6:", ProtocolDCCP)
	}
	conn, err := net.ListenIP(network, &net.IPAddr{IP: host.AsSlice(), Zone: host.Zone()})
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("native DCCP needs a raw socket (%w); run the program as root, "+
			"or give it CAP_NET_RAW with: setcap cap_net_raw+ep PROGRAM", unix.EPERM)
	}
	if err != nil {
		return nil, err
	}
	// A smaller buffer works too, with more loss.
	_ = conn.SetReadBuffer(bufferSize)
	_ = conn.SetWriteBuffer(bufferSize)
	s, err := startKernelSocket(conn, log)
	if err != nil {
		_ = conn.Close()
	}
	return s, err
}

// familyOf returns the socket for addr's version of IP. If there is none, the one that it returns
// says so when it is used.
func (s *rawSocket) familyOf(addr netip.Addr) *kernelSocket {
	if addr.Is6() {
		return s.families[len(s.families)-1]
	}
	return s.families[0]
}

func (s *rawSocket) ReadBatch() ([]Datagram, error) {
	if len(s.families) == 1 {
		return s.readFamily(s.families[0])
	}
	s.startReaders.Do(func() {
		for _, family := range s.families {
			go s.lendBatches(family)
		}
	})
	if s.lent.returned != nil {
		s.lent.returned <- struct{}{}
		s.lent = lentBatch{}
	}
	select {
	case s.lent = <-s.reads:
		return s.lent.batch, s.lent.err
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

func (s *rawSocket) lendBatches(family *kernelSocket) {
	returned := make(chan struct{}, 1)
	for {
		batch, err := s.readFamily(family)
		select {
		case s.reads <- lentBatch{batch, err, returned}:
		case <-s.closed:
			return
		}
		select {
		case <-returned:
		case <-s.closed:
			return
		}
	}
}

// readFamily keeps the packets for the held ports, without their IP headers.
func (s *rawSocket) readFamily(family *kernelSocket) ([]Datagram, error) {
	batch, err := family.ReadBatch()
	kept := batch[:0]
	for _, d := range batch {
		if !family.inet6 { // the kernel has checked this header, and leaves out IPv6's
			d.Data = d.Data[4*(d.Data[0]&0xf):]
		}
		if source, destination, ok := portsOf(d.Data); ok && s.holds(destination) {
			d.Remote = netip.AddrPortFrom(d.Remote.Addr(), source)
			kept = append(kept, d)
		}
	}
	return kept, err
}

func portsOf(packet []byte) (source, destination uint16, ok bool) {
	if len(packet) < 4 {
		return 0, 0, false
	}
	return binary.BigEndian.Uint16(packet), binary.BigEndian.Uint16(packet[2:]), true
}

func (s *rawSocket) WriteBatch(batch []Datagram) (failed int, first error) {
	for len(batch) > 0 {
		family, n := s.familyOf(batch[0].Remote.Addr()), 1
		for n < len(batch) && s.familyOf(batch[n].Remote.Addr()) == family {
			n++
		}
		lost, err := family.WriteBatch(batch[:n])
		failed += lost
		first = cmp.Or(first, err)
		batch = batch[n:]
	}
	return failed, first
}

// OnFault leaves out the ICMP errors about other sockets' packets, which every raw socket gets too.
func (s *rawSocket) OnFault(handle func(Fault)) {
	for _, family := range s.families {
		family.OnFault(func(fault Fault) {
			if source, destination, ok := portsOf(fault.Quote); ok && s.holds(source) {
				fault.Remote = netip.AddrPortFrom(fault.Remote.Addr(), destination)
				handle(fault)
			}
		})
	}
}

// fullest returns the family with the most in its send buffer, and that backlog.
func (s *rawSocket) fullest() (family *kernelSocket, most Backlog) {
	for _, other := range s.families {
		if backlog := other.Backlog(); family == nil || backlog.Used > most.Used {
			family = other
			most = backlog
		}
	}
	return family, most
}

func (s *rawSocket) Backlog() Backlog {
	_, backlog := s.fullest()
	return backlog
}

func (s *rawSocket) AwaitRoom(limit time.Duration) {
	family, _ := s.fullest()
	family.AwaitRoom(limit)
}

func (s *rawSocket) Route(remote netip.AddrPort) (Path, error) {
	return s.familyOf(remote.Addr()).Route(remote)
}

func (s *rawSocket) RouteMTU(path Path) int { return s.familyOf(path.Remote.Addr()).RouteMTU(path) }

func (s *rawSocket) CheckSource(local netip.Addr) error { return s.familyOf(local).CheckSource(local) }

func (s *rawSocket) SetDSCP(dscp uint8) (err error) {
	for _, family := range s.families {
		err = cmp.Or(err, family.SetDSCP(dscp))
	}
	return err
}

func (s *rawSocket) Info() Info {
	info := s.families[0].Info()
	for _, family := range s.families[1:] {
		other := family.Info()
		info.ECN = info.ECN && other.ECN
		info.Dropped += other.Dropped
	}
	return info
}

func (s *rawSocket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.addr) }

func (s *rawSocket) Close() error { return s.close() }

func (s *rawSocket) closeAll() (err error) {
	close(s.closed)
	for _, family := range s.families {
		err = cmp.Or(err, family.Close())
	}
	s.releaseAll()
	return err
}
