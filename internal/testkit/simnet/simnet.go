// Package simnet is a simulated UDP network for tests. Inside a
// testing/synctest bubble it runs on virtual time. Its addresses are only
// names: nothing reaches a real socket.
package simnet

import (
	"bytes"
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// Network joins Sockets through a Link for each ordered pair of hosts.
type Network struct {
	mu      sync.Mutex
	seed    uint64
	sockets map[netip.AddrPort]*Socket
	links   map[[2]netip.Addr]*link
}

// New returns an empty network. The seed fixes each link's random choices.
func New(seed uint64) *Network {
	return &Network{seed: seed, sockets: map[netip.AddrPort]*Socket{}, links: map[[2]netip.Addr]*link{}}
}

// Pair returns two sockets on a new network, with l in both directions.
func Pair(seed uint64, l Link) (n *Network, a, b *Socket) {
	n = New(seed)
	a, b = n.Listen("192.0.2.1:4000"), n.Listen("192.0.2.2:4000")
	n.SetLink(a, b, l)
	n.SetLink(b, a, l)
	return n, a, b
}

// Listen returns a socket at an address such as "192.0.2.1:4000". It takes the
// place of any that was there.
func (n *Network) Listen(address string) *Socket {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &Socket{net: n, addr: netip.MustParseAddrPort(address), wake: make(chan struct{}, 1)}
	s.addrs, s.port = []netip.Addr{s.addr.Addr()}, s.addr.Port()
	n.sockets[s.addr] = s
	return s
}

// SetLink changes the link from one socket's host to another's, at any time.
func (n *Network) SetLink(from, to *Socket, l Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link(from.addr.Addr(), to.addr.Addr()).Link = l
}

// Join sets the links both ways between two addresses, which no host need have yet.
func (n *Network) Join(a, b netip.Addr, l Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link(a, b).Link, n.link(b, a).Link = l, l
}

// Share has datagrams from one socket's host to another's take the link that a third has to there.
func (n *Network) Share(from, with, to *Socket) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.links[[2]netip.Addr{from.addr.Addr(), to.addr.Addr()}] = n.link(with.addr.Addr(), to.addr.Addr())
}

// Stats returns the counters of the link from one socket's host to another's.
func (n *Network) Stats(from, to *Socket) LinkStats {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.link(from.addr.Addr(), to.addr.Addr()).stats
}

func (n *Network) link(from, to netip.Addr) *link {
	key := [2]netip.Addr{from, to}
	if n.links[key] == nil {
		name := fnv.New64a()
		name.Write(append(from.AsSlice(), to.AsSlice()...))
		n.links[key] = &link{rng: rand.New(rand.NewPCG(n.seed, name.Sum64()))}
	}
	return n.links[key]
}

// send runs under the lock.
func (n *Network) send(now time.Time, from *Socket, d netio.Datagram) {
	l, to := n.link(d.Local, d.Remote.Addr()), n.sockets[d.Remote]
	complain := func(mtu int) {
		if l.ICMP {
			from.schedule(arrival{at: now.Add(l.Delay),
				fault: &netio.Fault{Remote: d.Remote, Quote: bytes.Clone(d.Data[:min(len(d.Data), 64)]), MTU: mtu}})
		}
	}
	if l.MTU > 0 && ipSize(&d) > l.MTU {
		l.stats.TooBig++
		complain(l.MTU)
		return
	}
	at, copies := l.carry(now, &d)
	if copies > 0 && l.Rate > 0 && from.bufferSize > 0 {
		from.charges = append(from.charges, charge{until: l.busyTill, bytes: netio.Charge(len(d.Data))})
	}
	if to == nil {
		complain(0)
		return
	}
	d.Path = netio.Path{Remote: netip.AddrPortFrom(d.Local, from.port), Local: d.Remote.Addr()}
	for range copies {
		d.Data = bytes.Clone(d.Data)
		to.schedule(arrival{at: at, Datagram: d})
	}
}
