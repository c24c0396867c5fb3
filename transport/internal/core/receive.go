package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Room says whether the application can take another datagram.
type Room uint8

// The amounts of room.
const (
	Plenty Room = iota
	Little
	Full
	NotListening
)

// Receive runs steps 4 to 16 of RFC 4340 §8.5 on a well-formed packet, and
// reports whether p.Data is a datagram for the application.
func (f *Flow) Receive(now time.Time, p *wire.Packet, ecn netio.ECN, room Room) (deliver bool) {
	if f.state == Closed {
		return false
	}
	if f.state == Respond {
		f.handshake.credit += amplification * p.Len()
	}
	f.noteRefusal(p)
	if !f.admit(now, p) {
		f.counters.Invalid++
		return false
	}
	if f.state == Respond && p.Type == wire.Request && p.Service != f.cfg.Service { // §8.1.2
		f.seqs.received(p.Seq)
		f.reset(End{Cause: wire.ResetCause{Code: wire.ResetBadServiceCode}})
		return false
	}
	if f.dropsSilently(p, room) {
		if room == Full {
			f.counters.Overflow++
		}
		return false
	}
	if f.seqs.received(p.Seq) && p.Type.IsData() {
		f.counters.Duplicates++
		return false
	}
	f.counters.PacketsReceived++
	f.timers.noteReceived(now)
	if p.Seq == f.seqs.gsr {
		f.gsrAt = now
	}

	// Step 8.
	// Slow Receiver may come on a packet that acknowledges nothing, so it is kept until the CCID has seen it.
	f.ack = ccid.Ack{Seq: p.Ack, GSS: f.seqs.gss, Slow: f.ack.Slow}
	in := incoming{Arrival: ccid.Arrival{Seq: p.Seq, Type: p.Type, CCVal: p.CCVal, ECN: ecn, Size: len(p.Data)}}
	in.uncovered = f.coversTooLittle(p)
	cause := f.receiveOptions(now, p, &in)
	if cause == nil && p.Type.HasAck() && p.Type != wire.Sync {
		f.acknowledged(now, p)
	}
	if cause == nil && f.cfg.Multipath != nil {
		cause = f.cfg.Multipath.Receive(now, p)
	}
	switch {
	case p.Type == wire.Reset: // step 9
		orderly := f.state >= CloseReq || p.Reset.Code == wire.ResetClosed
		f.finish(End{Cause: p.Reset, ByPeer: true, Orderly: orderly})
		return false
	case cause != nil:
		f.reset(End{Cause: *cause})
		return false
	}
	f.advanceHandshake(now, p, in.corrupt || in.uncovered)
	drop := f.record(now, &in, room)

	switch p.Type {
	case wire.CloseReq: // step 13
		if f.state != Closing {
			f.peerClosed = true
			f.startClosing(now, Closing)
		}
		f.toSend.close = true
	case wire.Close: // step 14
		f.peerClosed = true
		f.reset(End{Cause: wire.ResetCause{Code: wire.ResetClosed}, Orderly: true})
	case wire.Sync: // step 15
		f.toSend.syncAcks.add(p.Seq)
	}
	return p.Type.IsData() && drop == ackvec.Delivered // step 16
}

// dropsSilently reports whether a datagram that finds no room is left unacknowledged, so
// that the sender takes it for lost (RFC 4340 §11.7). That stands in for Data Dropped, which
// Thin does not have and a sender that refuses Ack Vectors may not heed.
func (f *Flow) dropsSilently(p *wire.Packet, room Room) bool {
	return p.Type.IsData() && (room == NotListening && f.Thin() ||
		room == Full && !f.features.On(feature.Local, feature.SendAckVector))
}

// incoming is what a packet's header and options say about it.
type incoming struct {
	ccid.Arrival
	corrupt   bool // its Data Checksum is wrong
	uncovered bool // its header checksum leaves out too much of the data
}

// record notes an acknowledgeable packet for feedback, and decides whether its
// datagram goes to the application.
func (f *Flow) record(now time.Time, in *incoming, room Room) (drop ackvec.Drop) {
	switch {
	case in.corrupt:
		drop = ackvec.Corrupt
		f.counters.Corrupt++
	case !in.Type.IsData():
	case in.uncovered: // §9.2.1
		drop = ackvec.Protocol
	case f.rx == nil, !f.cfg.ECN && !f.features.On(feature.Local, feature.ECNIncapable):
		// Without a CCID, or with marks that this end cannot see (RFC 4340 §12.1),
		// the data would escape congestion control.
		drop = ackvec.Protocol
	case room == Full:
		drop = ackvec.BufferFull
		f.counters.Overflow++
	case room == NotListening:
		drop = ackvec.NotListening
	default:
		f.counters.DatagramsReceived++
		f.counters.BytesReceived += uint64(in.Size)
	}
	if in.Type.IsData() {
		f.slowReceiver = room == Little || room == Full
		// Feedback once a round trip is too slow for a sender with a small window.
		f.toSend.feedback = f.toSend.feedback || f.seqs.gsr.Sub(f.ackedGSR) >= f.window(feature.Remote)/4
	}
	if in.ECN == netio.ECT1 && f.features.On(feature.Local, feature.ECNIncapable) {
		in.ECN = netio.ECT0 // every Nonce Echo is then zero (RFC 4340 §12.2)
	}
	if !f.Thin() {
		f.arrivals.Add(in.Seq, in.ECN, drop)
	}
	if in.corrupt {
		in.ECN = netio.CE // to congestion control it is a mark (§11.7.2)
	}
	if f.rx != nil && f.state >= PartOpen {
		f.rx.Received(now, in.Arrival)
	}
	if f.tx != nil {
		f.tx.Received(now, in.Arrival)
	}
	return drop
}

// admit is steps 4 to 7: it reports whether p is acknowledgeable, and widens
// its short numbers.
func (f *Flow) admit(now time.Time, p *wire.Packet) bool {
	s := &f.seqs
	if p.Short {
		if !f.features.On(feature.Remote, feature.AllowShortSeqnos) {
			return false
		}
		p.Seq = p.Seq.Extend(s.gsr)
		p.Ack = p.Ack.Extend(s.gss)
	}
	if f.state == Request { // step 4
		if p.Type != wire.Response && p.Type != wire.Reset || !f.ackValid(p.Ack) ||
			p.Type == wire.Response && p.Service != f.cfg.Service {
			if p.Type != wire.Reset && f.syncs.Allow(now, syncsPerSecond) {
				reset := wire.ResetFor(p, wire.ResetCause{Code: wire.ResetPacketError, Data: [3]byte{byte(p.Type)}})
				f.toSend.stray = &reset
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
		if f.state == Respond && f.thin == thinServer {
			return false // only the client's Ack can agree to Thin
		}
		active := now.Sub(f.timers.lastReceived) < 3*f.roundTrip(now)
		return valid && !p.Seq.Before(lo) && (!active || !p.Seq.After(hi))
	case wire.CloseReq, wire.Close, wire.Reset: // step 6
		lo, valid = s.gsr.Add(1), p.Ack.In(s.gar, s.gss)
	}
	if valid && p.Seq.In(lo, hi) && f.expected(p) {
		return true
	}
	if f.syncs.Allow(now, syncsPerSecond) { // §7.5.4
		f.toSend.sync = listOf(p.Seq)
		if p.Type == wire.Reset {
			f.toSend.sync = listOf(s.gsr)
		}
	}
	return false
}

// expected is step 7.
func (f *Flow) expected(p *wire.Packet) bool {
	switch p.Type {
	case wire.CloseReq:
		return !f.server || f.Thin() // with Thin, checkThin then resets the connection
	case wire.Request, wire.Response:
		return f.server == (p.Type == wire.Request) && (!f.seqs.hasOSR || p.Seq.Before(f.seqs.osr))
	case wire.Data:
		return f.state != Respond
	default:
		return true
	}
}

// acknowledged takes a valid Acknowledgement Number, after the options.
func (f *Flow) acknowledged(now time.Time, p *wire.Packet) {
	s := &f.seqs
	if packet := f.sent.find(p.Ack); packet != nil {
		f.ack.SentAt = packet.at
		f.ack.Stamp = packet.stamp
		f.arrived(now, packet)
	}
	if p.Type == wire.SyncAck {
		f.mtu.answered(now, p.Ack)
	}
	if p.Ack.After(s.gar) {
		// One acknowledgement may cover a whole burst, and so leave nothing in flight to count.
		f.growWindow(max(s.gss.Sub(p.Ack), s.inFlight()))
		s.gar = p.Ack
		f.timers.stall.stop()
	}
	f.measureHandshake(now)
	if len(f.dataDropped) > 0 {
		f.readDrops(p.Ack, f.dataDropped)
	}
	if len(f.ackVector) > 0 {
		before := f.unsettled
		f.readVector(now, p.Ack, f.ackVector)
		if f.unsettled < before {
			f.timers.tail.stop()
		}
	}
	if f.tx != nil {
		f.tx.Acked(now, &f.ack)
		f.ack.Slow = false
	}
	f.trimHistory(now)
}
