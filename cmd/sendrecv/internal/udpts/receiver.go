package udpts

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// maxStrangers is how many datagrams of something else may come before the first of MPEG-TS.
const maxStrangers = 20

var errNotTS = errors.New("its datagrams are not MPEG-TS, with or without RTP; have the encoder send that")

// A Receiver gives the transport packets that arrive at a port. It waits for the first without limit.
type Receiver struct {
	settings *settings
	socket   *net.UDPConn
	silence  time.Duration
	warn     func(string)

	buffer, control []byte
	destination     func(control []byte) net.IP // nil unless a group was joined
	aligner         aligner
	unread          []byte // for Read

	hasBegun bool
	unsound  int
	drops    atomic.Uint64 // the last count, for when the socket is closed
}

// Listen binds the port of a URL, and joins its group if it names one. The stream is over once it has been silent for
// the given time, unless that is zero.
func Listen(url string, silence time.Duration, warn func(string)) (*Receiver, error) {
	s, err := parse(url)
	if err != nil {
		return nil, err
	}
	socket, err := net.ListenUDP(s.network(), net.UDPAddrFromAddrPort(s.address))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, errors.New("its port is in use; end the program that has it, or choose another")
	} else if err != nil {
		return nil, fmt.Errorf("%w; name an address of this machine, or a multicast group", err)
	}
	_ = socket.SetReadBuffer(s.bufferSize) // the host may grant less
	r := &Receiver{settings: s, socket: socket, silence: silence, warn: warn, buffer: make([]byte, netio.MaxDatagram)}
	if !s.address.Addr().IsMulticast() {
		return r, nil
	}
	if err := s.join(socket); err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("its group cannot be joined: %w; name the interface by ?localaddr=ADDRESS", err)
	}
	// A socket gets the datagrams to its port of every group that anything on the host has joined.
	size, destination := s.destinations(socket)
	r.control = make([]byte, size)
	r.destination = destination
	return r, nil
}

// Next returns the packets of the next datagram, which the caller may keep, or io.EOF.
func (r *Receiver) Next() ([]byte, error) {
	for {
		n, controlLen, _, from, err := r.socket.ReadMsgUDPAddrPort(r.buffer, r.control)
		switch isSilent := errors.Is(err, os.ErrDeadlineExceeded); {
		case isSilent && r.hasBegun:
			return nil, io.EOF
		case isSilent:
			return nil, errNotTS
		case err != nil:
			return nil, err
		case n == 0 || !r.settings.admits(from.Addr()) || r.isForAnotherGroup(r.control[:controlLen]):
			continue
		}
		packets, isSound := r.aligner.packets(r.buffer[:n])
		if !isSound {
			r.noteUnsound(from)
		}
		if len(packets) > 0 {
			r.hasBegun = true
			r.restartSilence()
			return packets, nil
		}
		if !r.hasBegun && r.unsound >= maxStrangers {
			return nil, errNotTS
		}
	}
}

func (r *Receiver) isForAnotherGroup(control []byte) bool {
	if r.destination == nil {
		return false
	}
	to := r.destination(control)
	return to != nil && !to.Equal(r.settings.address.Addr().AsSlice())
}

func (r *Receiver) noteUnsound(from netip.AddrPort) {
	r.unsound++
	if r.unsound == 1 {
		r.warn(fmt.Sprintf("a datagram from %v is damaged or is not MPEG-TS; such data is left out", from))
		r.restartSilence()
	}
}

func (r *Receiver) restartSilence() {
	if r.silence > 0 {
		_ = r.socket.SetReadDeadline(time.Now().Add(r.silence)) // the next read meets the same error
	}
}

// Read gives the same packets as one stream of bytes.
func (r *Receiver) Read(b []byte) (n int, err error) {
	if len(r.unread) == 0 {
		r.unread, err = r.Next()
	}
	n = copy(b, r.unread)
	r.unread = r.unread[n:]
	return n, err
}

// Drops returns how many datagrams the host has lost to a full buffer, if it says. Any goroutine may call it.
func (r *Receiver) Drops() uint64 {
	if drops, ok := socketDrops(r.socket); ok {
		r.drops.Store(drops)
	}
	return r.drops.Load()
}

// Close frees the port, and ends a read that waits.
func (r *Receiver) Close() error { return r.socket.Close() }
