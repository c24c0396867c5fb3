package rtpdccp

import (
	"errors"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// keepaliveInterval is the silence after which an empty datagram holds a NAT's binding open (RFC 5762 §4.1).
const keepaliveInterval = 15 * time.Second

// A writer is the goroutine that sends on one connection. It picks, numbers and writes each packet only when the
// transport is ready for it. So the most urgent goes first, reports carry the true time, and packets are
// protected in the order that they leave.
type writer struct {
	bundle  *bundle
	conn    Conn
	inBulk  bulk.Conn // the same connection
	carries carries
	alarm   *wake.Alarm

	// For the goroutine alone.
	reports     reportSchedule
	keepaliveAt time.Time
}

func newWriter(b *bundle, conn Conn, carried carries) *writer {
	return &writer{bundle: b, conn: conn, inBulk: inBulk(conn), carries: carried, alarm: wake.NewAlarm()}
}

// A plan is what a writer should do next.
type plan struct {
	// report is a stream whose RTCP goes first, if any. It may be its last, or one that starts the stream.
	report          *Stream
	bye, introduces bool
	// media is the stream with the most urgent RTP packet, if any.
	media *Stream
	// rival is the priority of the most urgent packet of any other, if hasRival.
	rival    send.Priority
	hasRival bool

	finished bool      // there will never be more
	wakeAt   time.Time // when time alone would change the plan
}

func (w *writer) run() {
	defer w.alarm.Stop()
	now := time.Now()
	w.keepaliveAt = now.Add(keepaliveInterval)
	w.reports.init(now, &w.bundle.traffic)

	var err error
	for err == nil && w.awaitWork() {
		var atOnce int
		atOnce, err = w.inBulk.WaitWritable()
		if err == nil {
			err = w.sendBurst(atOnce)
		}
	}
	if err == nil {
		err = w.endConnection()
	}
	// After the peer's close the read loop still has data to take, and ends the bundle itself.
	if err != nil && !isOrderly(err) {
		w.bundle.fail(err)
	}
}

// endConnection closes the connection in order, unless the bundle is being broken off. A close could then overtake the
// reset, and the peer would take it for a success.
func (w *writer) endConnection() error {
	if w.bundle.session.aborting.Load() {
		return nil // Abort resets each connection, once all have their cause
	}
	if cause := w.bundle.endError(); cause != nil && !isOrderly(cause) {
		w.conn.Abort()
		return nil
	}
	return w.conn.Close()
}

// awaitWork reports false when the connection has nothing more to carry, ever.
func (w *writer) awaitWork() bool {
	for w.bundle.endError() == nil {
		now := time.Now()
		next := w.plan(now)
		switch {
		case next.report != nil || next.media != nil:
			return true
		case next.finished:
			return false
		case !now.Before(w.keepaliveAt):
			return true
		}
		w.alarm.Sleep(now, tick.Earlier(next.wakeAt, w.keepaliveAt))
	}
	return false
}

func (w *writer) plan(now time.Time) (next plan) {
	b := w.bundle
	// Nothing is written to a closed session, so if it is read first, "closed and drained" is final.
	closed := b.session.closed.Load() && !b.session.aborting.Load()
	drained := true
	var best send.Priority
	for _, st := range b.streams() {
		status, streamDrained := st.out.poll(now)
		drained = drained && streamDrained
		if w.carries.rtcp() && status.ReportDue && !st.saidBye.Load() {
			next.report = st
			next.introduces = true
		}
		if !w.carries.rtp() {
			continue
		}
		next.wakeAt = tick.Earlier(next.wakeAt, status.PollAt)
		switch {
		case !status.HasPacket:
		case next.media == nil || status.Priority.Before(best):
			next.rival = best
			next.hasRival = next.media != nil
			next.media = st
			best = status.Priority
		case !next.hasRival || status.Priority.Before(next.rival):
			next.rival = status.Priority
			next.hasRival = true
		}
	}
	if w.carries.rtcp() && next.report == nil {
		w.planReport(now, closed && drained, &next)
	}

	next.finished = closed && drained
	if idleSince := b.idleSince.Load(); idleSince != nil && drained && !closed {
		// The peer may not have moved to the new connection yet, and would take an earlier close for the end
		// of its streams.
		closeAt := idleSince.Add(b.session.cfg.Linger)
		next.finished = !now.Before(closeAt)
		next.wakeAt = tick.Earlier(next.wakeAt, closeAt)
	}
	return next
}

// planReport finds a stream whose regular report, feedback or BYE is due.
func (w *writer) planReport(now time.Time, bundleIsLeaving bool, next *plan) {
	streams := w.bundle.streams()
	next.wakeAt = tick.Earlier(next.wakeAt, w.reports.advance(now, streams))
	for _, st := range streams {
		if st.saidBye.Load() {
			continue
		}
		// BYE must follow the last media.
		isEnding := st.section.state.Load().removed() || w.bundle.session.finishing.Load()
		bye := bundleIsLeaving || isEnding && st.out.drained()
		feedbackAt := st.in.feedbackDue()
		if bye || w.reports.owes(st) || !feedbackAt.IsZero() && !now.Before(feedbackAt) {
			next.report = st
			next.bye = bye
			return
		}
		next.wakeAt = tick.Earlier(next.wakeAt, feedbackAt)
	}
}

// sendBurst sends the bytes that may leave at once and within the next millisecond, and at least one packet if there
// is any.
func (w *writer) sendBurst(atOnce int) error {
	now := time.Now()
	path := &w.bundle.path
	path.observe(now)
	room := atOnce + int(path.view.Load().send.AllowedRate/8/1000)

	for sent := 0; sent < maxBurst && room >= 0; {
		count, size := 1, 0
		var err error
		switch next := w.plan(now); {
		case next.report != nil:
			size, err = w.sendReport(now, &next)
		case next.media != nil:
			count, size, err = w.sendMedia(now, &next, room)
		case !now.Before(w.keepaliveAt):
			err = w.conn.Send(nil, transport.SendOptions{})
		default:
			return nil
		}
		if err != nil {
			return err
		}
		sent += max(count, 1)
		room -= size
		w.keepaliveAt = now.Add(keepaliveInterval)
	}
	return nil
}

// sendMedia sends a batch of the planned stream's packets, and returns their number and size.
func (w *writer) sendMedia(now time.Time, next *plan, room int) (count, size int, err error) {
	b, st := w.bundle, next.media
	var rival *send.Priority
	if next.hasRival {
		rival = &next.rival
	}
	taken := newBurst()
	defer taken.release()
	if err := st.out.take(now, taken, room, rival); err != nil {
		return 0, 0, err
	}
	if err := w.sendPackets(st, taken); err != nil {
		return 0, 0, err
	}
	b.traffic.media.Add(int64(len(taken.buf)))
	if b.path.followsTarget(st.section.state.Load()) {
		b.path.targetedBytes.Add(uint64(taken.originalBytes))
	}
	return len(taken.packets), len(taken.buf), nil
}

// sendPackets hands a burst to the connection, by way of any interceptors.
func (w *writer) sendPackets(st *Stream, taken *burst) error {
	b := w.bundle
	options, learnsFates := b.sendOptions()
	if !learnsFates {
		for i := range taken.packets {
			taken.packets[i].Tag = 0
		}
	}
	if b.session.chain == nil {
		w.inBulk.SendAll(taken.packets, options)
	}
	for i, note := range taken.notes {
		p := &taken.packets[i]
		switch {
		case b.session.chain == nil:
		case note.isRepair:
			p.Err = w.conn.Send(p.Data, sendOptions(p, options))
		default:
			p.Err = st.interceptors.writeRTP(p.Data)
		}
		if p.Err == nil {
			continue
		}
		if err := w.refused(st, note.tag, p.Err); err != nil {
			return err
		}
	}
	return nil
}

// refused takes the connection's reason not to send a packet. It returns nil if the stream can go on without it.
func (w *writer) refused(st *Stream, tag send.Tag, reason error) error {
	if !isTooLarge(reason) {
		return w.bundle.unlessRepeated(reason)
	}
	if !st.out.abandon(tag) {
		return fmt.Errorf("the path's MTU is too small for the packets that were already cut: %w", reason)
	}
	w.bundle.session.log.Warnf("RTP packet dropped: %v", reason)
	return nil
}

// unlessRepeated passes on the error of sending an RTP packet. An interceptor may resend one under the same sequence
// number, which SRTP refuses. The first copy has gone out by then, so only the second is dropped.
func (b *bundle) unlessRepeated(err error) error {
	if errors.Is(err, rtpwire.ErrRepeatedSequenceNumber) {
		b.session.log.Warnf("RTP packet dropped: %v", err)
		return nil
	}
	return err
}

// sendOptions also reports whether the transport can tell a packet's fate. Where it cannot, none is asked for.
func (b *bundle) sendOptions() (options bulk.Options, learnsFates bool) {
	view := b.path.view.Load()
	options.Adaptive = view.adaptive
	if cfg := &b.session.cfg; !cfg.Lossless {
		options.Latency = cfg.Latency
	}
	return options, view.send.AckVectors
}

// isTooLarge reports whether the path has become too small for a packet.
func isTooLarge(err error) bool {
	_, tooLarge := errors.AsType[*transport.SizeError](err)
	return tooLarge
}

// sendReport sends the planned compound packet, and returns its size.
func (w *writer) sendReport(now time.Time, next *plan) (int, error) {
	b, st := w.bundle, next.report
	w.reports.sent(now, st, next.introduces)
	if next.bye {
		st.saidBye.Store(true)
	}
	compound, err := st.compoundPacket(now, next.bye)
	if err != nil || st.section.state.Load().NoRTCP {
		return 0, err
	}
	b.traffic.reports.Add(int64(len(compound)))

	if b.session.chain != nil {
		err = b.session.chain.writeOwnRTCP(w.conn, compound)
	} else {
		err = w.conn.Send(compound, transport.SendOptions{})
	}
	if isTooLarge(err) {
		b.session.log.Warnf("RTCP packet dropped: %v", err)
		err = nil
	}
	return len(compound), err
}
