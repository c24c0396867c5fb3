package rtpdccp

import (
	"cmp"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bitrate"
	"github.com/dccpmedia/dccpmedia/transport"
)

// maxSources bounds the SSRCs of each end on one connection.
const maxSources = 256

// link is one RTP session in the sense of RFC 3550: a connection, or two if RTCP
// has its own, and the streams on it.
type link struct {
	session   *Session
	conn      Conn
	rtcp      Conn      // nil if RTCP shares conn
	work      sync.Cond // the write loops wait here
	room      sync.Cond // the read loop waits here for the reader of
	awaited   *Stream
	reading   int         // read loops that still run
	lastCall  *time.Timer // ends a link that has one of two connections left
	idleSince time.Time   // when Update took away its last section

	early   earlyPackets
	further int // bytes that the peer's further SSRCs hold
	streams []*Stream
	sources map[uint32]*source
	queued  int    // RTP packets, over all streams
	serial  uint64 // orders what different streams have queued
	reports reportTimer
	dropped uint64 // packets that were malformed, or of no stream

	// The connection as last seen, and what follows from that.
	path         transport.Stats
	observedAt   time.Time
	target       bitrate.Controller
	elasticBytes uint64 // payload sent by the streams that follow the target
	sendsVideo   bool
	fatesEnded   bool

	err error // why the link ended; transport.ErrPeerClosed if in order
}

// lane is one of a link's connections. It has a goroutine that reads and one that
// writes.
type lane struct {
	*link
	Conn
	carriesRTP, carriesRTCP bool
}

func (l *link) lanes() []lane {
	if l.rtcp == nil {
		return []lane{{l, l.conn, true, true}}
	}
	return []lane{{l, l.conn, true, false}, {l, l.rtcp, false, true}}
}

func (l *link) abort() {
	for _, ln := range l.lanes() {
		ln.Abort()
	}
}

func (l *link) drained() bool {
	return !slices.ContainsFunc(l.streams, func(st *Stream) bool { return !st.drained() })
}

func orderly(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, transport.ErrPeerClosed) || errors.Is(err, net.ErrClosed)
}

// laneEnded ends the link, unless the other lane may still bring the last packets
// or the last report.
func (l *link) laneEnded(err error) {
	if l.reading--; l.reading > 0 && orderly(err) {
		l.lastCall = time.AfterFunc(l.session.cfg.Linger, func() {
			l.session.mu.Lock()
			defer l.session.mu.Unlock()
			l.end(err)
		})
		return
	}
	if l.lastCall != nil {
		l.lastCall.Stop()
	}
	l.end(err)
}

// end records the first reason that the link can carry no more.
func (l *link) end(err error) {
	if errors.Is(err, io.EOF) {
		err = transport.ErrPeerClosed
	}
	l.err = cmp.Or(l.err, err)
	if s := l.session; !orderly(err) && l.idleSince.IsZero() {
		s.err = cmp.Or(s.err, err)
	}
	l.wakeAll()
}

func (l *link) wakeAll() {
	l.work.Broadcast()
	l.session.changed.Broadcast()
	for _, st := range l.streams {
		st.readable.Broadcast()
		st.out.reports.ready.Broadcast()
	}
}
