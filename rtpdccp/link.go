package rtpdccp

import (
	"cmp"
	"errors"
	"io"
	"net"
	"sync"

	"github.com/dccpmedia/dccpmedia/transport"
)

// maxSources bounds the SSRCs of each end on one connection.
const maxSources = 256

// link is one connection and the streams on it. It has a goroutine that reads
// and one that writes.
type link struct {
	session *Session
	conn    Conn
	work    sync.Cond // the write loop waits here

	streams []*Stream
	sources map[uint32]*source
	queued  int    // RTP packets, over all streams
	serial  uint64 // orders what different streams have queued
	reports reportTimer
	dropped uint64 // packets that were malformed, or of no stream
	err     error  // why the link ended; transport.ErrPeerClosed if in order
}

// end records the first reason that the link can carry no more.
func (l *link) end(err error) {
	if errors.Is(err, io.EOF) {
		err = transport.ErrPeerClosed
	}
	l.err = cmp.Or(l.err, err)
	if s := l.session; !errors.Is(err, transport.ErrPeerClosed) && !errors.Is(err, net.ErrClosed) {
		s.err = cmp.Or(s.err, err)
	}
	l.wakeAll()
}

func (l *link) wakeAll() {
	l.work.Broadcast()
	l.session.changed.Broadcast()
	for _, st := range l.streams {
		st.readable.Broadcast()
	}
}
