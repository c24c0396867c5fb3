package rtpdccp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/transport"
)

// maxStreams bounds the SSRCs of each end on one connection, repairs aside.
const maxStreams = 256

// A bundle is the streams that share a connection (RFC 9143), or two if RTCP has its own. It is one RTP session
// in the sense of RFC 3550. A section with a connection to itself is a bundle of one.
type bundle struct {
	session  *Session
	conn     Conn
	rtcpConn Conn // nil if RTCP shares conn

	writers []*writer // one for each connection
	router  router
	path    pathMonitor
	budget  budget
	traffic traffic

	// These are set under the session's lock, and read without.
	members   atomic.Pointer[[]*Stream] // replaced, and never changed
	idleSince atomic.Pointer[time.Time] // when Update took away the last section; nil while there is one
	ended     atomic.Pointer[error]     // why it can carry no more; transport.ErrPeerClosed if in order

	fatesEnded atomic.Bool

	// Under the session's lock.
	readers   int         // read loops that still run
	lastRound *time.Timer // ends a bundle that has one of its two connections left
}

func newBundle(s *Session, conn, rtcpConn Conn) *bundle {
	b := &bundle{session: s, conn: conn, rtcpConn: rtcpConn}
	b.members.Store(new([]*Stream))
	b.router.init(b)
	b.path.init(b)
	b.budget.queueSize = s.cfg.QueueSize
	if rtcpConn == nil {
		b.writers = []*writer{newWriter(b, conn, carriesRTP|carriesRTCP)}
	} else {
		b.writers = []*writer{newWriter(b, conn, carriesRTP), newWriter(b, rtcpConn, carriesRTCP)}
	}
	return b
}

// carries is the set of what goes on one connection.
type carries uint8

const (
	carriesRTP carries = 1 << iota
	carriesRTCP
)

func (c carries) rtp() bool  { return c&carriesRTP != 0 }
func (c carries) rtcp() bool { return c&carriesRTCP != 0 }

// start runs the bundle's goroutines, under the session's lock.
func (b *bundle) start() {
	b.session.spawn(b.followFates)
	for _, w := range b.writers {
		b.readers++
		b.session.spawn(func() { b.read(w) })
		b.session.spawn(w.run)
	}
}

// streams returns the present members. The list must not be changed.
func (b *bundle) streams() []*Stream { return *b.members.Load() }

func (b *bundle) isFull() bool { return len(b.streams()) >= maxStreams }

func (b *bundle) isIdle() bool { return b.idleSince.Load() != nil }

func (b *bundle) add(st *Stream) {
	members := append(slices.Clone(b.streams()), st)
	b.members.Store(&members)
}

func (b *bundle) remove(st *Stream) {
	members := slices.DeleteFunc(slices.Clone(b.streams()), func(member *Stream) bool { return member == st })
	b.members.Store(&members)
}

// read hands a connection's packets to the router until it ends.
func (b *bundle) read(w *writer) {
	arrived := intake{router: &b.router, carried: w.carries}
	for {
		err := w.inBulk.Receive(&arrived)
		arrived.flush()
		if errors.Is(err, io.ErrShortBuffer) {
			b.router.unusable.Add(1)
		} else if err != nil {
			b.readerEnded(err)
			_ = w.conn.Close() // only to release it
			return
		}
	}
}

// outcomes translates the transport's outcomes for the engine.
var outcomes = [...]send.Outcome{
	transport.Unknown:  send.Unknown,
	transport.Received: send.Received,
	transport.Marked:   send.Marked,
	transport.Lost:     send.Lost,
	transport.Dropped:  send.Dropped,
	transport.Expired:  send.Unsent,
}

// followFates passes on what the connection's Ack Vectors say of each RTP packet.
func (b *bundle) followFates() {
	fates := make([]transport.Fate, 32)
	for {
		n, err := b.conn.ReadFates(context.Background(), fates)
		now := time.Now()
		b.path.observe(now)
		for rest := fates[:n]; len(rest) > 0; {
			run := sameStream(rest)
			// The stream may have moved to another bundle since it sent the packets.
			if st := b.session.streamWithSSRC(send.Tag(rest[0].Tag).Stream()); st != nil {
				st.out.handleFates(now, rest[:run])
			}
			rest = rest[run:]
		}
		if err != nil {
			b.fatesEnded.Store(true)
			b.wakeAll()
			return
		}
	}
}

// sameStream returns how many of the fates, from the first on, are those of one stream.
func sameStream(fates []transport.Fate) int {
	first, n := send.Tag(fates[0].Tag).Stream(), 1
	for n < len(fates) && send.Tag(fates[n].Tag).Stream() == first {
		n++
	}
	return n
}

func isOrderly(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, transport.ErrPeerClosed) || errors.Is(err, net.ErrClosed)
}

// readerEnded ends the bundle, unless its other connection may still bring the last packets or the last report.
func (b *bundle) readerEnded(cause error) {
	s := b.session
	s.mu.Lock()
	b.readers--
	awaitsOther := b.readers > 0 && isOrderly(cause)
	if awaitsOther {
		b.lastRound = time.AfterFunc(s.cfg.Linger, func() { b.end(cause) })
	} else if b.lastRound != nil {
		b.lastRound.Stop()
	}
	s.mu.Unlock()

	if !isOrderly(cause) {
		b.fail(cause)
	} else if !awaitsOther {
		b.end(cause)
	}
}

// end records the first reason that the bundle can carry no more.
func (b *bundle) end(cause error) {
	if errors.Is(cause, io.EOF) {
		cause = transport.ErrPeerClosed
	}
	s := b.session
	s.mu.Lock()
	b.ended.CompareAndSwap(nil, &cause)
	if !isOrderly(cause) && !b.isIdle() {
		s.err = cmp.Or(s.err, cause)
	}
	s.changed.Broadcast()
	s.mu.Unlock()
	b.wakeAll()
}

// fail is end for a cause that leaves the other connection no use either.
func (b *bundle) fail(cause error) {
	b.end(cause)
	b.abort()
}

// endError returns nil until the bundle has ended.
func (b *bundle) endError() error {
	if cause := b.ended.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (b *bundle) abort() {
	for _, w := range b.writers {
		w.conn.Abort()
	}
}

func (b *bundle) wakeWriters() {
	for _, w := range b.writers {
		w.alarm.Ring()
	}
}

// wakeAll has all that waits on the bundle look again at whether it or the session has ended.
func (b *bundle) wakeAll() {
	b.wakeWriters()
	for _, st := range b.streams() {
		st.out.wake()
		st.in.wake()
	}
}
