package udpts

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// maxStrangers is how many datagrams of something else may come before the first of MPEG-TS.
const maxStrangers = 20

var errNotTS = errors.New("its datagrams are not MPEG-TS, with or without RTP; have the encoder send that")

type batchReader interface {
	ReadBatch() ([]netio.Datagram, error)
}

// A Receiver gives the transport packets that arrive at a port. It waits for the first without limit.
type Receiver struct {
	settings *settings
	socket   *net.UDPConn
	silence  time.Duration
	warn     func(string)

	reader     batchReader
	batch      []netio.Datagram // read, and not yet looked at
	aligner    aligner
	unread     []byte    // for Read
	gathered   []byte    // room for Gather
	gatheredAt time.Time // when that last returned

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
	r := &Receiver{settings: s, socket: socket, silence: silence, warn: warn}
	batches, isBatched := netio.Plain(socket)
	r.reader = batches
	if !s.address.Addr().IsMulticast() {
		return r, nil
	}
	if err := s.join(socket); err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("its group cannot be joined: %w; name the interface by ?localaddr=ADDRESS", err)
	}
	// A socket gets the datagrams to its port of every group that anything on the host has joined.
	size, destination := s.destinations(socket)
	if !isBatched {
		r.reader = &groupReader{socket, make([]byte, netio.MaxDatagram), make([]byte, size), destination}
	}
	return r, nil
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

// gatherTime is how long Gather collects datagrams. They then travel as one, so their delays differ by that much.
const gatherTime = 2 * time.Millisecond

// Gather is Next, but in a fast stream it adds the datagrams that follow within gatherTime. Passing them on together
// costs far less than waking every layer of two programs for each. It also returns when the first arrived.
func (r *Receiver) Gather() (packets []byte, arrived time.Time, err error) {
	packets, err = r.Next()
	arrived = time.Now()
	isFast := arrived.Sub(r.gatheredAt) < gatherTime
	if err == nil && isFast {
		packets = r.appendUntil(arrived.Add(gatherTime), packets)
	}
	r.gatheredAt = time.Now()
	return packets, arrived, err
}

// appendUntil stops early at an error, which the next read meets again, or when it has about 64 KiB.
func (r *Receiver) appendUntil(deadline time.Time, first []byte) []byte {
	defer r.restartSilence()
	r.gathered = append(r.gathered[:0], first...)
	for err := r.socket.SetReadDeadline(deadline); err == nil && len(r.gathered) < netio.MaxDatagram; {
		r.gathered, err = r.appendNext(r.gathered)
	}
	return slices.Clone(r.gathered)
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
		r.batch, err = r.reader.ReadBatch()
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
