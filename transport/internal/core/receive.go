package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Receive runs steps 4 to 16 of RFC 4340 §8.5 on a well-formed packet, and
// reports whether p.Data is a datagram for the application.
func (f *Flow) Receive(now time.Time, p *wire.Packet, ecn netio.ECN) (deliver bool) {
	if f.state == Closed {
		return false
	}
	if f.state == Respond {
		f.handshake.credit += amplification * p.Len()
	}
	if !f.admit(now, p) {
		f.counters.Invalid++
		return false
	}
	if f.seqs.received(p.Seq) && p.Type.IsData() {
		f.counters.Duplicates++
		return false
	}
	f.counters.PacketsReceived++
	f.timers.hear(now)
	if p.Seq == f.seqs.gsr {
		f.gsrAt = now
	}

	// Step 8.
	f.ack = ccid.Ack{Seq: p.Ack, GSS: f.seqs.gss}
	arrival := ccid.Arrival{Seq: p.Seq, Type: p.Type, CCVal: p.CCVal, ECN: ecn, Size: len(p.Data)}
	cause := f.receiveOptions(now, p, &arrival)
	switch {
	case p.Type == wire.Reset: // step 9
		orderly := f.state >= CloseReq || p.Reset.Code == wire.ResetClosed
		f.finish(End{Cause: p.Reset, ByPeer: true, Orderly: orderly})
		return false
	case cause != nil:
		f.reset(End{Cause: *cause})
		return false
	}
	if p.Type.HasAck() && p.Type != wire.Sync {
		f.acknowledged(now, p.Ack)
	}

	f.advanceHandshake(now, p)
	if f.rx != nil && f.state >= PartOpen {
		f.rx.Received(now, arrival)
	}

	switch p.Type {
	case wire.CloseReq: // step 13
		if f.state != Closing {
			f.peerClosed = true
			f.startClosing(now, Closing)
		}
		f.owed.close = true
	case wire.Close: // step 14
		f.peerClosed = true
		f.reset(End{Cause: wire.ResetCause{Code: wire.ResetClosed}, Orderly: true})
	case wire.Sync: // step 15
		f.owed.syncAcks.add(p.Seq)
	case wire.Data, wire.DataAck: // step 16
		return f.accept(p)
	}
	return false
}

// accept decides whether a valid packet's datagram goes to the application.
func (f *Flow) accept(p *wire.Packet) bool {
	// Without a CCID, or with marks that this end cannot see (RFC 4340 §12.1),
	// the data would escape congestion control.
	if f.rx == nil || !f.cfg.ECN && !f.features.On(feature.Local, feature.ECNIncapable) {
		return false
	}
	f.counters.DatagramsReceived++
	f.counters.BytesReceived += uint64(len(p.Data))
	// Feedback once a round trip is too slow for a sender with a small window.
	if f.seqs.gsr.Sub(f.ackedGSR) >= f.window(feature.Remote)/4 {
		f.owed.feedback = true
	}
	return true
}

// admit is steps 4 to 7: it reports whether p is acknowledgeable, and widens
// its short numbers.
func (f *Flow) admit(now time.Time, p *wire.Packet) bool {
	s := &f.seqs
	if p.Short {
		if !f.features.On(feature.Remote, feature.AllowShortSeqnos) {
			return false
		}
		p.Seq, p.Ack = p.Seq.Extend(s.gsr), p.Ack.Extend(s.gss)
	}
	if f.state == Request { // step 4
		if p.Type != wire.Response && p.Type != wire.Reset || !f.ackValid(p.Ack) ||
			p.Type == wire.Response && p.Service != f.cfg.Service {
			if p.Type != wire.Reset && f.syncs.Allow(now, syncsPerSecond) {
				f.owed.stray, f.owed.strayType = one(p.Seq), p.Type
			}
			return false
		}
		s.startReceiving(p.Seq)
		return true
	}

	lo, hi := f.seqWindow()
	valid := !p.Type.HasAck() || f.ackValid(p.Ack)
	switch p.Type {
	case wire.Sync, wire.SyncAck: // step 5, with the stricter rule of §7.5.3
		active := now.Sub(f.timers.heard) < 3*f.roundTrip(now)
		return valid && !p.Seq.Before(lo) && (!active || !p.Seq.After(hi))
	case wire.CloseReq, wire.Close, wire.Reset: // step 6
		lo, valid = s.gsr.Add(1), p.Ack.In(s.gar, s.gss)
	}
	if valid && p.Seq.In(lo, hi) && f.expected(p) {
		return true
	}
	if f.syncs.Allow(now, syncsPerSecond) { // §7.5.4
		f.owed.sync = one(p.Seq)
		if p.Type == wire.Reset {
			f.owed.sync = one(s.gsr)
		}
	}
	return false
}

// expected is step 7.
func (f *Flow) expected(p *wire.Packet) bool {
	switch p.Type {
	case wire.CloseReq:
		return !f.server
	case wire.Request, wire.Response:
		return f.server == (p.Type == wire.Request) && (!f.seqs.hasOSR || p.Seq.Before(f.seqs.osr))
	case wire.Data:
		return f.state != Respond
	default:
		return true
	}
}

// acknowledged takes a valid Acknowledgement Number, after the options.
func (f *Flow) acknowledged(now time.Time, ack wire.Seq) {
	s := &f.seqs
	if packet := f.sent.find(ack); packet != nil {
		f.ack.SentAt, f.ack.Stamp = packet.at, packet.stamp
	}
	if ack.After(s.gar) {
		s.gar = ack
		f.timers.stall.stop()
		f.growWindow(s.gss.Sub(ack))
	}
	f.measureHandshake(now)
	if f.tx != nil {
		f.tx.Acked(now, &f.ack)
	}
	f.sent.forgetBefore(s.gar)
}
