package simnet

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

var errBufferFull = errors.New("the send buffer is full")

// neverFull is the size that a socket reports until SetSendBuffer. Nothing is charged to it.
const neverFull = 1 << 30

// charge is the room that a datagram takes in the send buffer until it has left.
type charge struct {
	until time.Time
	bytes int
}

// SetSendBuffer gives the socket a send buffer, as Linux does. The bottlenecks of its
// links are then its host's own interfaces: what waits for any of them takes up room,
// and nothing can be sent while there is none.
func (s *Socket) SetSendBuffer(size int) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	s.bufferSize = size
}

// Backlog implements netio.Socket.
func (s *Socket) Backlog() netio.Backlog {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	return s.backlog()
}

// AwaitRoom implements netio.Socket.
func (s *Socket) AwaitRoom(limit time.Duration) {
	const step = 100 * time.Microsecond
	for ; limit > 0; limit -= step {
		if backlog := s.Backlog(); backlog.Used < backlog.Size/2 {
			return
		}
		time.Sleep(step)
	}
}

// backlog runs under the network's lock.
func (s *Socket) backlog() netio.Backlog {
	now := time.Now()
	s.charges = slices.DeleteFunc(s.charges, func(c charge) bool { return !c.until.After(now) })
	backlog := netio.Backlog{Size: cmp.Or(s.bufferSize, neverFull)}
	for _, c := range s.charges {
		backlog.Used += c.bytes
	}
	return backlog
}
