package rtpdccp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// outbound is the sending half of a stream: a lock around its engine, and the means to wait for it.
type outbound struct {
	session          *Session
	keyframeRequests chan struct{}

	mu              sync.Mutex // taken by lock, and released by unlock
	progress        sync.Cond  // the queue has shrunk, or the stream has drained
	lossReportReady sync.Cond
	sender          *send.Sender
	state           *sectionState
	cutter          cutter

	// As they were when changes were last announced.
	queued     int
	wasDrained bool
	hadRepair  bool
}

// A cutter cuts the frames of one codec. It is used without the lock.
type cutter struct {
	format      func() (codec.Format, error) // fails for a codec that can only be sent as packets
	description codec.SDP                    // of that codec
	headerLen   int
}

func newOutbound(s *Session, state *sectionState, id send.Identity) *outbound {
	o := &outbound{
		session:          s,
		keyframeRequests: make(chan struct{}, 1),
		sender:           send.New(id, s.cfg.newSendPolicy(), state.sendTerms()),
		state:            state,
	}
	o.progress.L = &o.mu
	o.lossReportReady.L = &o.mu
	o.cutter.format = sync.OnceValues(state.sendCodec.format)
	o.setState(state)
	return o
}

// lock also gives the engine the latest view of the path.
func (o *outbound) lock() {
	o.mu.Lock()
	o.sender.SetPath(o.state.bundle.path.view.Load().send)
}

// unlock also wakes whoever waits for what the engine has done meanwhile.
func (o *outbound) unlock() {
	o.announceChanges()
	o.mu.Unlock()
}

func (o *outbound) announceChanges() {
	b := o.state.bundle
	queued, drained := o.sender.Queued(), o.sender.Drained()
	becameDrained := drained && !o.wasDrained
	if queued < o.queued || becameDrained {
		o.progress.Broadcast()
	}
	hasRepair := o.sender.HasRepair()
	isEnding := o.session.closed.Load() || o.state.removed() || b.isIdle()
	if hasRepair && !o.hadRepair || becameDrained && isEnding {
		b.wakeWriters()
	}
	o.queued = queued
	o.wasDrained = drained
	o.hadRepair = hasRepair

	if o.sender.HasLossReport() {
		o.lossReportReady.Broadcast()
	}
	if o.sender.TakeKeyframeRequest() {
		wake.Nudge(o.keyframeRequests)
	}
}

// wake has all that waits look again at whether the stream has ended.
func (o *outbound) wake() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.progress.Broadcast()
	o.lossReportReady.Broadcast()
}

func (o *outbound) withSender(f func(*send.Sender)) {
	o.lock()
	defer o.unlock()
	f(o.sender)
}

func (o *outbound) setState(state *sectionState) {
	o.lock()
	defer o.unlock()
	if state.sendCodec != o.state.sendCodec {
		o.cutter.format = sync.OnceValues(state.sendCodec.format)
	}
	if o.state.sends() && !state.sends() {
		o.sender.Hold()
	}
	if state.bundle != o.state.bundle {
		o.sender.Reintroduce()
	}
	terms := state.sendTerms()
	o.sender.SetTerms(terms)
	o.cutter.description = state.sendCodec.description()
	o.cutter.headerLen = terms.HeaderLen()
	o.state = state
}

// writeFrame takes a frame that is also written to other streams, unless shared is nil.
func (o *outbound) writeFrame(f Frame, shared *send.Shared) error {
	o.mu.Lock()
	state, c := o.state, o.cutter
	o.mu.Unlock()
	if !state.sends() {
		return ErrNotSending
	}
	cut, err := c.cut(f, shared, state.Conn.MaxPacketSize())
	if err != nil {
		return err
	}

	o.lock()
	defer o.unlock()
	if err := o.awaitRoom(len(f.Data)); err != nil {
		return err
	}
	now := time.Now()
	cut.Order = o.session.writes.Add(1)
	return o.written(o.sender.WriteFrame(now, cut, o.session.timelines.SentZero(now, f.PTS)))
}

// cut makes packets that fit any path, or if this one has proved narrower, packets of maxPacket bytes.
func (c *cutter) cut(f Frame, shared *send.Shared, maxPacket int) (send.Frame, error) {
	if f.Orientation.Rotation%90 != 0 {
		return send.Frame{}, fmt.Errorf("rtpdccp: a rotation of %d degrees is not a multiple of 90",
			f.Orientation.Rotation)
	}
	if len(f.Data) > codec.MaxFrame {
		return send.Frame{}, fmt.Errorf("rtpdccp: a frame of %d bytes is over the limit of %d MiB",
			len(f.Data), codec.MaxFrame>>20)
	}
	format, err := c.format()
	if err != nil {
		return send.Frame{}, err
	}
	maxPacket = min(maxPacket-rtpwire.RepairHeaderLen, rtpwire.UsualHeaderLen+rtpwire.MaxPayload)
	maxPayload := maxPacket - max(c.headerLen, rtpwire.UsualHeaderLen)
	var cut send.Frame
	if shared == nil {
		cut, err = send.Cut(format, f.Data, maxPayload)
	} else {
		cut, err = shared.Cut(format, c.description, f.Data, maxPayload)
	}
	if err != nil {
		return send.Frame{}, fmt.Errorf("rtpdccp: %s: %w", c.description.Name, err)
	}
	cut.PTS = f.PTS
	cut.Entered = f.Entered
	cut.Start = f.Keyframe
	cut.Orientation = rtpwire.Orientation(f.Orientation)
	return cut, nil
}

func (o *outbound) writeRTP(p *rtp.Packet) error {
	header := p.Header.Clone()
	o.lock()
	defer o.unlock()
	if err := o.awaitRoom(len(p.Payload)); err != nil {
		return err
	}
	maxSize := o.state.Conn.MaxPacketSize()
	return o.written(o.sender.WritePacket(time.Now(), header, p.Payload, maxSize, o.session.writes.Add(1)))
}

// awaitRoom runs under the lock. It fails if the stream cannot send.
func (o *outbound) awaitRoom(size int) error {
	for {
		if err := o.state.writeError(); err != nil {
			return err
		}
		if !o.state.sends() {
			return ErrNotSending
		}
		if o.sender.HasRoom(size, o.session.cfg.QueueSize) {
			return nil
		}
		o.sender.NoteBlocked()
		o.progress.Wait()
	}
}

// written takes the engine's answer to a write, under the lock.
func (o *outbound) written(err error) error {
	if tooLarge, ok := errors.AsType[*send.TooLargeError](err); ok {
		return &transport.SizeError{Size: tooLarge.Size, Max: tooLarge.Max}
	}
	if err != nil {
		return fmt.Errorf("rtpdccp: %w", err)
	}
	b := o.state.bundle
	if !o.state.isAudio() {
		b.path.sendsVideo.Store(true)
	}
	b.wakeWriters()
	return nil
}

// poll tells a writer what the stream has for it.
func (o *outbound) poll(now time.Time) (status send.Status, drained bool) {
	o.lock()
	defer o.unlock()
	return o.sender.Poll(now), o.sender.Drained()
}

// take adds the packets that should leave next to a burst, until they fill room bytes or the burst. It stops at one
// that a report, or a packet of another stream with the priority rival, should precede.
func (o *outbound) take(now time.Time, b *burst, room int, rival *send.Priority) error {
	o.lock()
	defer o.unlock()
	var p send.Packet
	for !b.isFull() && o.sender.Next(now, &p) {
		if err := b.add(&p); err != nil {
			return err
		}
		room -= len(p.Payload)
		status := o.sender.Poll(now)
		if room < 0 || !status.HasPacket || status.ReportDue || rival != nil && !status.Priority.Before(*rival) {
			break
		}
	}
	return nil
}

func (o *outbound) report(now time.Time) send.Report {
	o.lock()
	defer o.unlock()
	return o.sender.Report(now)
}

func (o *outbound) abandon(tag send.Tag) bool {
	o.lock()
	defer o.unlock()
	return o.sender.Abandon(tag)
}

func (o *outbound) handleFates(now time.Time, fates []transport.Fate) {
	o.lock()
	defer o.unlock()
	for _, fate := range fates {
		if int(fate.Outcome) < len(outcomes) {
			o.sender.HandleFate(send.Tag(fate.Tag), outcomes[fate.Outcome])
		}
	}
	o.sender.Expire(now)
}

// handleReceipt reports whether the receipt confirmed more packets.
func (o *outbound) handleReceipt(now time.Time, receipt rtpwire.Receipt) bool {
	o.lock()
	defer o.unlock()
	defer o.state.bundle.wakeWriters() // the window may have opened
	return o.sender.HandleReceipt(now, receipt)
}

// awaitDrained waits until the stream has nothing left to send, or can send no more.
func (o *outbound) awaitDrained(ctx context.Context) error {
	defer wake.OnDone(ctx, &o.progress)()
	o.mu.Lock()
	defer o.mu.Unlock()
	for !o.sender.Drained() && o.state.bundle.endError() == nil {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		o.progress.Wait()
	}
	return nil
}

// peek returns what a method of the engine says, if that method changes nothing.
func peek[T any](o *outbound, method func(*send.Sender) T) T {
	o.mu.Lock()
	defer o.mu.Unlock()
	return method(o.sender)
}

func (o *outbound) stats() send.Stats { return peek(o, (*send.Sender).Stats) }
func (o *outbound) started() bool     { return peek(o, (*send.Sender).Started) }
func (o *outbound) drained() bool     { return peek(o, (*send.Sender).Drained) }
func (o *outbound) unconfirmed() bool { return peek(o, (*send.Sender).Unconfirmed) }
