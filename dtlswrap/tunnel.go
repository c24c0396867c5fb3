package dtlswrap

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	assumedRTT = 250 * time.Millisecond // gives the first timeout of RFC 6347, a second

	maxPeers    = 20_000          // of one tunnel
	staleAfter  = 5 * time.Minute // at maxPeers, a peer that has been silent this long is forgotten
	tunnelQueue = 1024            // datagrams that wait for ReadFrom
)

// A Tunnel is DTLS beneath DCCP (RFC 6773 §6): a net.PacketConn for
// transport.NewEndpoint, on which each datagram travels in a record. That hides
// DCCP's headers too, and one handshake serves all the connections to a peer.
//
// Lower the endpoint's MTU by RecordOverhead. ECN is not available.
type Tunnel struct {
	socket  net.PacketConn
	cfg     Config
	verify  verifyFunc
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup

	mu       sync.Mutex
	readable sync.Cond
	peers    map[netip.AddrPort]*tunnelPeer
	pending  []attempt
	queue    ring.Ring[opened]
	spare    [][]byte
	sealed   []byte
	deadline time.Time
}

type tunnelPeer struct {
	protection
	addr       *net.UDPAddr
	lastFlight lastFlight
	heardAt    time.Time
}

// attempt is a handshake in progress.
type attempt struct {
	*handshake
	remote netip.AddrPort
}

// opened is a genuine datagram that waits for ReadFrom.
type opened struct {
	data []byte
	from *net.UDPAddr
}

// NewTunnel starts a tunnel on pc, and closes pc when it is closed itself. It
// accepts any peer that matches cfg.PeerFingerprints, and always uses records.
func NewTunnel(pc net.PacketConn, cfg *Config) (*Tunnel, error) {
	t := &Tunnel{socket: pc, peers: map[netip.AddrPort]*tunnelPeer{}}
	if cfg != nil {
		t.cfg = *cfg
	}
	t.cfg.Records = true
	t.readable.L = &t.mu
	var err error
	t.verify, err = t.cfg.check()
	if err != nil {
		return nil, err
	}
	t.ctx, t.stop = context.WithCancelCause(context.Background())
	t.running.Go(t.readLoop)
	return t, nil
}

// Connect runs the client's handshake with the tunnel at remote. One of the two ends
// calls it before any DCCP connection is dialled.
func (t *Tunnel) Connect(ctx context.Context, remote net.Addr) error {
	t.mu.Lock()
	a := t.begin(netio.AddrPort(remote), client)
	t.mu.Unlock()
	defer context.AfterFunc(ctx, func() { a.cancel(context.Cause(ctx)) })()
	if err := t.finish(a); err != nil {
		return &HandshakeError{remote, err}
	}
	return nil
}

// begin starts a handshake with remote. The caller holds the lock.
func (t *Tunnel) begin(remote netip.AddrPort, r role) attempt {
	if len(t.pending) == maxPending {
		i := max(slices.IndexFunc(t.pending, func(a attempt) bool { return a.role != client }), 0)
		t.pending[i].cancel(errCrowdedOut)
		t.pending = slices.Delete(t.pending, i, i+1)
	}
	a := attempt{start(t.ctx, &t.cfg, r, t.verify), remote}
	to := net.UDPAddrFromAddrPort(remote)
	a.connect(func(b []byte) { _, _ = t.socket.WriteTo(b, to) }, nil, assumedRTT, false)
	t.pending = append(t.pending, a)
	return a
}

// finish waits for a handshake. Only one that succeeds replaces the keys that an
// address has (RFC 6347 §4.2.8).
func (t *Tunnel) finish(a attempt) error {
	<-a.done
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pending = slices.DeleteFunc(t.pending, func(other attempt) bool { return other == a })
	if a.failure != nil {
		return a.failure
	}
	if len(t.peers) >= maxPeers {
		maps.DeleteFunc(t.peers, func(_ netip.AddrPort, p *tunnelPeer) bool {
			return time.Since(p.heardAt) > staleAfter
		})
	}
	if len(t.peers) >= maxPeers && t.peers[a.remote] == nil {
		return fmt.Errorf("at the limit of %d peers", maxPeers)
	}
	p := &tunnelPeer{a.protection, net.UDPAddrFromAddrPort(a.remote), a.lastFlight(), time.Now()}
	t.peers[a.remote] = p
	for _, b := range a.early {
		t.open(p, b)
	}
	return nil
}

func (t *Tunnel) readLoop() {
	for buf := make([]byte, netio.MaxDatagram); ; {
		n, from, err := t.socket.ReadFrom(buf)
		t.mu.Lock()
		if err == nil && n > 0 {
			t.receive(netio.AddrPort(from), buf[:n])
		} else if err != nil {
			t.stop(err)
			t.readable.Broadcast()
		}
		t.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (t *Tunnel) receive(from netip.AddrPort, b []byte) {
	p := t.peers[from]
	if p != nil && t.open(p, b) {
		return
	}
	// A late ClientHello may have begun another handshake, so a repeat is answered even if one is pending.
	isHello := holdsMessage(b, messageClientHello)
	if p != nil && b[0] == recordHandshake && !isHello {
		if flight := p.lastFlight.retransmission(); flight != nil {
			_, _ = t.socket.WriteTo(flight, p.addr)
		}
	}
	switch i := slices.IndexFunc(t.pending, func(a attempt) bool { return a.remote == from }); {
	case i >= 0:
		t.pending[i].receive(b)
	case isHello:
		a := t.begin(from, serverOnUDP)
		a.receive(b)
		t.running.Go(func() { _ = t.finish(a) }) // the client learns of a failure
	}
}

// open queues a datagram's data, and reports whether any record was genuine.
func (t *Tunnel) open(p *tunnelPeer, b []byte) (genuine bool) {
	for len(b) > 0 {
		var buf, data []byte
		if n := len(t.spare); n > 0 {
			buf, t.spare = t.spare[n-1], t.spare[:n-1]
		}
		var err error
		data, b, err = p.open(buf, b)
		if err == nil {
			genuine = true
			p.heardAt = time.Now()
			p.lastFlight.datagram = nil
		}
		if len(data) > 0 && t.queue.Len() < tunnelQueue {
			t.queue.Push(opened{data, p.addr})
			t.readable.Signal()
		} else if buf != nil {
			t.spare = append(t.spare, buf)
		}
	}
	return genuine
}

// ReadFrom returns the next genuine datagram of any peer.
func (t *Tunnel) ReadFrom(b []byte) (int, net.Addr, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.queue.Len() == 0 {
		if t.ctx.Err() != nil {
			return 0, nil, context.Cause(t.ctx)
		}
		if !t.deadline.IsZero() && !time.Now().Before(t.deadline) {
			return 0, nil, os.ErrDeadlineExceeded
		}
		wake.WaitUntil(&t.readable, t.deadline)
	}
	o := t.queue.Pop()
	t.spare = append(t.spare, o.data[:0])
	return copy(b, o.data), o.from, nil
}

var errNoAssociation = errors.New("dtlswrap: no handshake with this address has finished: call Connect first")

// WriteTo protects b and sends it to a peer whose handshake has finished.
func (t *Tunnel) WriteTo(b []byte, to net.Addr) (_ int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[netio.AddrPort(to)]
	if p == nil {
		return 0, errNoAssociation
	}
	if len(b) > maxRecordData {
		return 0, &transport.SizeError{Size: len(b), Max: maxRecordData}
	}
	t.sealed, err = p.seal(t.sealed[:0], b)
	if err == nil {
		_, err = t.socket.WriteTo(t.sealed, p.addr)
	}
	if err != nil {
		return 0, err
	}
	return len(b), nil
}

// SetReadDeadline is as in net.PacketConn.
func (t *Tunnel) SetReadDeadline(deadline time.Time) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deadline = wake.Monotonic(deadline)
	t.readable.Broadcast()
	return nil
}

// SetWriteDeadline is as in net.PacketConn.
func (t *Tunnel) SetWriteDeadline(deadline time.Time) error {
	return t.socket.SetWriteDeadline(deadline)
}

// LocalAddr returns the address of the socket.
func (t *Tunnel) LocalAddr() net.Addr { return t.socket.LocalAddr() }

// SetDeadline is as in net.PacketConn.
func (t *Tunnel) SetDeadline(deadline time.Time) error {
	return errors.Join(t.SetReadDeadline(deadline), t.SetWriteDeadline(deadline))
}

// Close ends every handshake and closes the socket.
func (t *Tunnel) Close() error {
	t.stop(net.ErrClosed)
	err := t.socket.Close()
	t.running.Wait()
	return err
}
