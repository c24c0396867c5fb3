package udpts

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// A Sender sends transport packets at once. Nobody need be listening.
type Sender struct {
	// Warn, if set, hears of the first datagram that the host refuses.
	Warn func(string)

	socket    netio.Socket
	batch     []netio.Datagram
	to        netip.AddrPort
	size      int // of a datagram
	hasSent   bool
	hasWarned bool
}

// NewSender prepares to send to a URL.
func NewSender(url string) (*Sender, error) {
	s, err := parse(url)
	if err != nil {
		return nil, err
	}
	if !s.address.Addr().IsValid() {
		return nil, errors.New("it names no host to send to, as udp://127.0.0.1:5000 does")
	}
	local := netip.AddrPortFrom(s.local, uint16(s.localPort))
	socket, err := net.ListenUDP(s.network(), net.UDPAddrFromAddrPort(local))
	if err != nil {
		return nil, fmt.Errorf("%w; localaddr and localport must name a free port of this machine", err)
	}
	_ = socket.SetWriteBuffer(s.bufferSize) // the host may grant less
	if err := s.aim(socket); err != nil {
		_ = socket.Close()
		return nil, err
	}
	packets := min(s.datagramSize/tspacket.Len, tspacket.PerDatagram)
	return &Sender{socket: netio.Plain(socket), to: s.address, size: packets * tspacket.Len}, nil
}

// Write sends whole packets. It fails only if the host refuses the very first, since a network that is down for a
// while must not end the stream.
func (s *Sender) Write(packets []byte) (int, error) {
	s.batch = s.batch[:0]
	for datagram := range slices.Chunk(packets, s.size) {
		s.batch = append(s.batch, netio.Datagram{Path: netio.Path{Remote: s.to}, Data: datagram})
	}
	failed, err := s.socket.WriteBatch(s.batch)
	s.hasSent = s.hasSent || failed < len(s.batch)
	switch {
	case failed == 0:
	case !s.hasSent:
		return 0, err
	case !s.hasWarned && s.Warn != nil:
		s.hasWarned = true
		s.Warn(fmt.Sprintf("datagrams are being lost: %v", err))
	}
	return len(packets), nil
}

// Close frees the socket.
func (s *Sender) Close() error { return s.socket.Close() }
