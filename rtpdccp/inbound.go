package rtpdccp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// inbound is the receiving half of a stream: a lock around its engine, and the means to wait for it.
type inbound struct {
	session *Session
	share   *budgetShare // nil unless the peer added the stream

	mu       sync.Mutex
	readable sync.Cond      // the reader waits here for packets
	caughtUp sync.Cond      // the connection's read loop waits here for the reader
	receiver *recv.Receiver // nil until the peer sends
	state    *sectionState

	lastPacket   lastPacket
	awaitsMarker bool // the reader need not wake before a packet with the marker bit

	deadline       time.Time
	waitingReaders int
	readAt         time.Time // when a packet was last read
	wantsKeyframe  bool      // it was asked for before the peer sent
	feedbackAt     time.Time // when the writer has been told that feedback is due
}

func newInbound(s *Session, state *sectionState, share *budgetShare) *inbound {
	in := &inbound{session: s, share: share, state: state}
	in.readable.L = &in.mu
	in.caughtUp.L = &in.mu
	return in
}

// attach gives the stream its source. It reports false if it has one.
func (in *inbound) attach(receiver *recv.Receiver) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.receiver != nil {
		return false
	}
	in.receiver = receiver
	receiver.SetTerms(in.state.receiveTerms())
	if !in.state.receives() {
		receiver.Hold(in.state.receiveHeldAt)
	}
	if in.wantsKeyframe {
		receiver.RequestKeyframe(time.Now())
	}
	return true
}

func (in *inbound) setState(state *sectionState) {
	in.mu.Lock()
	defer in.mu.Unlock()
	received := in.state.receives()
	in.state = state
	if in.receiver == nil {
		return
	}
	in.receiver.SetTerms(state.receiveTerms())
	if state.receives() {
		in.receiver.Resume()
	} else if received {
		in.receiver.Hold(state.receiveHeldAt)
	}
}

// withReceiver calls f with the engine under the lock, if the peer has sent, and then wakes the reader.
func (in *inbound) withReceiver(f func(*recv.Receiver)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.receiver == nil {
		return
	}
	in.receiver.SetPath(in.state.bundle.path.view.Load().recv)
	f(in.receiver)
	in.announceChanges()
	in.readable.Broadcast()
}

// announceChanges passes on what the engine has done: the memory that it holds, and feedback that it has made due.
func (in *inbound) announceChanges() {
	in.share.setPackets(in.receiver.Footprint())
	if due := in.receiver.FeedbackDue(); !due.Equal(in.feedbackAt) {
		in.feedbackAt = due
		in.state.bundle.wakeWriters()
	}
}

// readerPatience is how long a reader that has fallen behind may hold up its connection.
const readerPatience = 50 * time.Millisecond

// add takes packets of the stream's source, or repairs of them. It stops when it is time to call awaitReader, but
// always takes the first.
func (in *inbound) add(now time.Time, packets []*recv.Datagram, codec *Codec, areRepairs bool) (
	taken int, readerIsBehind bool,
) {
	in.mu.Lock()
	defer in.mu.Unlock()
	receiver := in.receiver
	receiver.SetPath(in.state.bundle.path.view.Load().recv)
	isBeingRead := in.waitingReaders > 0 || now.Sub(in.readAt) < readerPatience
	// A reader of frames has no use for a part of one, unless it must make room.
	wakesReader := !in.awaitsMarker || areRepairs
	for taken < len(packets) && !readerIsBehind {
		p := packets[taken]
		taken++
		if areRepairs {
			receiver.AddRepair(now, p, codec.PayloadType, codec.ClockRate, in.share.forPacket())
		} else {
			wakesReader = !in.lastPacket.continuesWith(&p.Header) || wakesReader
			receiver.Add(now, p, codec.ClockRate, in.share.forPacket())
		}
		in.share.setPackets(receiver.Footprint())
		size, capacity := receiver.Buffered()
		wakesReader = wakesReader || size > capacity/8
		readerIsBehind = isBeingRead && size > capacity/4*3
	}
	in.announceChanges()
	if wakesReader {
		in.readable.Broadcast()
	}
	return taken, readerIsBehind
}

// lastPacket is the header of the latest original.
type lastPacket struct {
	seq       uint16
	timestamp uint32
	marker    bool
}

// continuesWith takes the next, and reports whether it follows without a gap and ends no frame.
func (l *lastPacket) continuesWith(h *rtp.Header) bool {
	continues := h.SequenceNumber == l.seq+1 && !h.Marker && (l.marker || h.Timestamp == l.timestamp)
	*l = lastPacket{h.SequenceNumber, h.Timestamp, h.Marker}
	return continues
}

// awaitReader leaves packets with the transport for a moment. That slows the sender down, where dropping them
// here would tell it nothing.
func (in *inbound) awaitReader() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.readerHasCaughtUp() {
		wake.WaitUntil(&in.caughtUp, time.Now().Add(readerPatience))
	}
}

func (in *inbound) readerHasCaughtUp() bool {
	size, capacity := in.receiver.Buffered()
	return size <= capacity/2
}

// read waits for the next packet, or for the stream to end. With awaitReport, the first also waits for a sender
// report to place it by.
func (in *inbound) read(awaitReport bool) (recv.Packet, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.awaitPacket(awaitReport)
}

// readToMarker is read for frames. It also appends those that are ready after it, as far as the marker bit.
func (in *inbound) readToMarker(packets []recv.Packet) ([]recv.Packet, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	// A lossless sender waits for what is read, and a stream that the peer added has little room.
	in.awaitsMarker = !in.session.cfg.Lossless && in.share == nil
	p, err := in.awaitPacket(true)
	if err != nil {
		return packets, err
	}
	packets = append(packets, p)
	for !p.Marker && len(packets) < cap(packets) {
		p, _, _ = in.receiver.Next(in.readAt, recv.Demand{}) // an error comes again with the next read
		if p.Packet == nil {
			break
		}
		packets = append(packets, p)
	}
	in.announceRead()
	return packets, nil
}

func (in *inbound) awaitPacket(awaitReport bool) (recv.Packet, error) {
	for {
		now := time.Now()
		p, retryAt, err := in.tryRead(now, awaitReport)
		if p.Packet != nil || err != nil {
			return p, err
		}
		if !in.deadline.IsZero() && !now.Before(in.deadline) {
			return p, os.ErrDeadlineExceeded
		}
		in.waitingReaders++
		wake.WaitUntil(&in.readable, tick.Earlier(retryAt, in.deadline))
		in.waitingReaders--
	}
}

func (in *inbound) announceRead() {
	in.announceChanges()
	if in.readerHasCaughtUp() {
		in.caughtUp.Broadcast()
	}
}

// tryRead is read without the waiting. If it has neither packet nor error, retryAt is as in recv.Receiver.Next.
func (in *inbound) tryRead(now time.Time, awaitReport bool) (p recv.Packet, retryAt time.Time, err error) {
	final := in.state.bundle.endError() != nil || in.session.closed.Load()
	// A removed section still takes the packets that were on their way.
	var endsAt time.Time
	if in.state.removed() && in.isEmpty() {
		endsAt = in.state.removedAt.Add(in.session.cfg.Latency)
		final = final || !now.Before(endsAt)
	}
	if in.receiver == nil {
		if final {
			err = in.endError()
		}
		return p, endsAt, err
	}

	p, retryAt, err = in.receiver.Next(now, recv.Demand{AwaitReport: awaitReport, Final: final})
	if err != nil {
		return p, retryAt, in.explain(err)
	}
	if p.Packet != nil {
		in.readAt = now
		in.announceRead()
	}
	return p, tick.Earlier(retryAt, endsAt), nil
}

func (in *inbound) isEmpty() bool {
	if in.receiver == nil {
		return true
	}
	size, _ := in.receiver.Buffered()
	return size == 0
}

// explain turns the engine's end of the stream into the application's.
func (in *inbound) explain(end error) error {
	cause := in.endError()
	if errors.Is(end, recv.ErrIncomplete) && errors.Is(cause, io.EOF) {
		return fmt.Errorf("rtpdccp: %w: %w", end, io.ErrUnexpectedEOF)
	}
	return cause
}

// endError says why no more packets will come: io.EOF if the peer meant that.
func (in *inbound) endError() error {
	saidBye := in.receiver != nil && !in.receiver.ByeAt().IsZero()
	cause := in.state.bundle.endError()
	switch {
	case saidBye, in.state.removed(), errors.Is(cause, transport.ErrPeerClosed):
		return io.EOF
	case cause != nil:
		return cause
	default:
		return net.ErrClosed
	}
}

func (in *inbound) setDeadline(t time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.deadline = t
	in.readable.Broadcast()
}

// wake has the reader look again at whether the stream has ended.
func (in *inbound) wake() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.readable.Broadcast()
}

func (in *inbound) requestKeyframe() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.receiver == nil {
		in.wantsKeyframe = true
		return
	}
	in.receiver.RequestKeyframe(time.Now())
	in.announceChanges()
}

// feedbackDue returns when the stream has something to say ahead of its next report, or zero.
func (in *inbound) feedbackDue() time.Time {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.feedbackAt
}

// report returns what the stream with the SSRC own has to say of its source.
func (in *inbound) report(now time.Time, own uint32) (blocks []rtcp.ReceptionReport, feedback []rtcp.Packet) {
	in.withReceiver(func(receiver *recv.Receiver) {
		blocks = receiver.ReportBlocks(now)
		feedback = receiver.AppendFeedback(now, own, nil)
	})
	return blocks, feedback
}

// senderReport returns the source's latest. The peer must have sent.
func (in *inbound) senderReport() recv.SenderReport {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.receiver.Report()
}

func (in *inbound) receivesFrom(ssrc uint32) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.receiver != nil && in.receiver.SSRC() == ssrc
}

func (in *inbound) misses(seq uint16) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.receiver != nil && in.receiver.Misses(seq)
}

func (in *inbound) stats() (remoteSSRC uint32, stats recv.Stats) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.receiver == nil {
		return 0, stats
	}
	return in.receiver.SSRC(), in.receiver.Stats()
}
