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
	socket   netio.Inbox
	silence  time.Duration
	warn     func(string)

	batch     []netio.Datagram // read, and not yet looked at
	aligner   aligner
	unread    []byte // for Read
	gathering gathering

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
	if s.address.Addr().IsMulticast() {
		if err := s.join(socket); err != nil {
			_ = socket.Close()
			return nil, fmt.Errorf("its group cannot be joined: %w; name the interface by ?localaddr=ADDRESS", err)
		}
	}
	return &Receiver{settings: s, socket: s.newInbox(socket), silence: silence, warn: warn}, nil
}

// Next returns the packets of the next datagram, which the caller may keep, or io.EOF.
func (r *Receiver) Next() ([]byte, error) {
	packets, err := r.appendNext(nil)
	switch isSilent := errors.Is(err, os.ErrDeadlineExceeded); {
	case isSilent && r.hasBegun:
		return nil, io.EOF
	case isSilent:
		return nil, errNotTS
	case err != nil:
		return nil, err
	}
	r.restartSilence()
	return packets, nil
}

// appendNext waits for a datagram that has packets, and appends them.
func (r *Receiver) appendNext(earlier []byte) ([]byte, error) {
	for {
		d, err := r.nextDatagram()
		if err != nil {
			return earlier, err
		}
		isForAnotherGroup := d.Local.IsValid() && d.Local != r.settings.address.Addr().WithZone("")
		if len(d.Data) == 0 || !r.settings.admits(d.Remote.Addr()) || isForAnotherGroup {
			continue
		}
		packets, isSound := r.aligner.packets(d.Data)
		if !isSound {
			r.noteUnsound(d.Remote)
		}
		if len(packets) > 0 {
			r.hasBegun = true
			return append(earlier, packets...), nil
		}
		if !r.hasBegun && r.unsound >= maxStrangers {
			return earlier, errNotTS
		}
	}
}

// nextDatagram's result holds until the next call. Its Local is set only if a group was joined.
func (r *Receiver) nextDatagram() (d netio.Datagram, err error) {
	for len(r.batch) == 0 {
		r.batch, err = r.socket.ReadBatch()
		if err != nil {
			return d, err
		}
	}
	d = r.batch[0]
	r.batch = r.batch[1:]
	return d, nil
}

func (r *Receiver) noteUnsound(from netip.AddrPort) {
	r.unsound++
	if r.unsound == 1 {
		r.warn(fmt.Sprintf("a datagram from %v is damaged or is not MPEG-TS; such data is left out", from))
		if !r.hasBegun {
			r.restartSilence()
		}
	}
}

func (r *Receiver) restartSilence() {
	var deadline time.Time
	if r.silence > 0 {
		deadline = time.Now().Add(r.silence)
	}
	_ = r.socket.SetReadDeadline(deadline) // the next read meets the same error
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
