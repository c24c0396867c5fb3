package rtpdccp

import (
	"context"
	"errors"
	"fmt"
	"time"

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
	carries carries
	alarm   *wake.Alarm

	// For the goroutine alone.
	reports     reportSchedule
	keepaliveAt time.Time
}

func newWriter(b *bundle, conn Conn, carried carries) *writer {
	return &writer{bundle: b, conn: conn, carries: carried, alarm: wake.NewAlarm()}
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
		err = w.conn.WaitWritable(context.Background())
		if err == nil {
			err = w.sendBurst()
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

// sendBurst sends what may leave within a millisecond, and at least one packet if there is any.
func (w *writer) sendBurst() error {
	now := time.Now()
	path := &w.bundle.path
	path.observe(now)
	room := int(path.view.Load().send.AllowedRate / 8 / 1000)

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
	for i := range taken.packets {
		if err := w.sendPacket(st, &taken.packets[i], i < len(taken.packets)-1); err != nil {
			return 0, 0, err
		}
	}
	b.traffic.media.Add(int64(len(taken.buf)))
	if b.path.followsTarget(st.section.state.Load()) {
		b.path.targetedBytes.Add(uint64(taken.originalBytes))
	}
	return len(taken.packets), len(taken.buf), nil
}

// sendPacket sends one packet of a burst. more says that another follows at once.
func (w *writer) sendPacket(st *Stream, p *burstPacket, more bool) (err error) {
	b := w.bundle
	if b.session.chain != nil && !p.isRepair {
		err = st.interceptors.writeRTP(p.data)
	} else {
		options := b.sendOptions(p.tag, p.deadline)
		options.More = more
		err = b.sendRTP(p.data, options)
	}
	if !isTooLarge(err) {
		return err
	}
	if !st.out.abandon(p.tag) {
		return fmt.Errorf("the path's MTU is too small for the packets that were already cut: %w", err)
	}
	b.session.log.Warnf("RTP packet dropped: %v", err)
	return nil
}

// sendRTP hands an RTP packet to the connection. An interceptor may resend one under the same sequence number,
// which SRTP refuses. The first copy has gone out by then, so only the second is dropped.
func (b *bundle) sendRTP(packet []byte, options transport.SendOptions) error {
	err := b.conn.Send(packet, options)
	if errors.Is(err, rtpwire.ErrRepeatedSequenceNumber) {
		b.session.log.Warnf("RTP packet dropped: %v", err)
		return nil
	}
	return err
}

// sendOptions asks for a packet's fate only where the transport can tell it.
func (b *bundle) sendOptions(tag send.Tag, deadline time.Time) transport.SendOptions {
	view := b.path.view.Load()
	options := transport.SendOptions{Deadline: deadline, Adaptive: view.adaptive}
	if cfg := &b.session.cfg; !cfg.Lossless {
		options.Latency = cfg.Latency
	}
	if view.send.AckVectors {
		options.Tag = uint64(tag)
	}
	return options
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
