package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Close begins an orderly close (RFC 4340 §8.3). The owner has no more data.
func (f *Flow) Close() {
	if f.state < PartOpen {
		f.Abort(wire.ResetAborted)
	}
	f.closeWanted = true
}

// Abort resets the connection at once.
func (f *Flow) Abort(code wire.ResetCode) {
	if f.state != Closed {
		f.reset(End{Cause: wire.ResetCause{Code: code}})
	}
}

// closeAt returns when a wanted close may begin. A Close that overtook the last
// datagram would lose it, so it waits a while for the acknowledgement.
func (f *Flow) closeAt(now time.Time) time.Time {
	switch {
	case !f.closeWanted || f.state > Open:
		return time.Time{}
	case f.seqs.dataOutstanding():
		return f.timers.lastData.Add(3 * f.roundTrip(now))
	default:
		return now
	}
}

func (f *Flow) startClosing(now time.Time, state State) {
	f.state = state
	f.toSend.close = true
	interval := max(2*f.roundTrip(now), minResend)
	f.timers.resend.start(now, interval)
	// If the peer's Reset was lost and the peer has since gone, no repeat will ever be answered.
	f.timers.giveUp = now.Add(min(closeIntervals*interval, f.cfg.Timeout))
}

// reset ends the connection and tells the peer.
func (f *Flow) reset(end End) {
	// Even a Reset must stay within the credit of a client whose address is unconfirmed.
	affordable := f.state != Respond || f.handshake.credit >= wire.Reset.HeaderLen(false)
	f.finish(end)
	f.toSend.reset = affordable
}

func (f *Flow) finish(end End) {
	f.state = Closed
	f.end = end
	f.toSend = controlPackets{}
	if f.connectionContinues() {
		f.WriteOff(f.timers.lastReceived)
		f.countRefused()
	}
	f.abandonFates()
}
