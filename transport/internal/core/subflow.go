package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file is what a Flow needs to be one subflow among several (RFC 9897).

// Multipath writes and reads a subflow's Multipath options. It also negotiates the
// Multipath Capable feature, which a feature.Table cannot: the only version is 0,
// the same as the initial value, so agreement would look like refusal there.
type Multipath interface {
	// AppendOptions adds to a packet of type t: to data, multipathData bytes, and
	// to the first subflow's Response at most multipathResponse.
	AppendOptions(now time.Time, b wire.Options, t wire.Type) wire.Options
	// Receive sees each valid packet before it changes the state, and returns the
	// cause if the subflow must be reset.
	Receive(now time.Time, p *wire.Packet) *wire.ResetCause
	// ConnectionContinues reports whether the connection may go on without this subflow.
	ConnectionContinues() bool
}

const (
	multipathData     = 9
	multipathResponse = 32
)

func (f *Flow) appendMultipath(now time.Time, b wire.Options, t wire.Type) wire.Options {
	if f.cfg.Multipath == nil {
		return b
	}
	return f.cfg.Multipath.AppendOptions(now, b, t)
}

// forMultipath reports whether o is left to Config.Multipath.
func (f *Flow) forMultipath(o wire.Option) bool {
	return f.cfg.Multipath != nil && (o.Type == wire.OptMultipath ||
		o.Type == wire.OptChangeR && len(o.Data) > 0 && feature.ID(o.Data[0]) == feature.MultipathCapable)
}

// FallBack makes this a plain connection (RFC 9897 §3.6).
func (f *Flow) FallBack() { f.cfg.Multipath = nil }

// SendAck asks for an Ack, to carry options.
func (f *Flow) SendAck() { f.toSend.ack = true }

// SendSync asks the peer for a sign of life.
func (f *Flow) SendSync() {
	if f.state == Open || f.state == PartOpen {
		f.toSend.sync.add(f.seqs.gsr)
	}
}

// Outstanding reports whether the newest datagram is still unacknowledged.
func (f *Flow) Outstanding() bool { return f.seqs.dataOutstanding() }

// Report returns what an Ack would now say of arrivals, in up to limit bytes of
// options, for another subflow to carry.
func (f *Flow) Report(limit int) (ack wire.Seq, options wire.Options) {
	if f.features.On(feature.Local, feature.SendAckVector) {
		options, _ = f.arrivals.AppendVector(f.arrivals.AppendDropped(nil, limit/2), limit)
	}
	return f.seqs.gsr, options
}

// ReadReport settles datagrams by the peer's Report.
func (f *Flow) ReadReport(now time.Time, ack wire.Seq, options wire.Options) {
	vector, _ := options.Find(wire.OptAckVector0)
	if vector.Data == nil {
		vector, _ = options.Find(wire.OptAckVector1)
	}
	if len(vector.Data) == 0 || f.unsettled == 0 && f.sent.missing.Len() == 0 || !f.ackValid(ack) {
		return
	}
	if drops, _ := options.Find(wire.OptDataDropped); len(drops.Data) > 0 {
		f.readDrops(ack, drops.Data)
	}
	f.readVector(now, ack, vector.Data)
}

// WriteOff calls every datagram in flight lost. Those that an Ack Vector then
// shows to have arrived get a second fate.
func (f *Flow) WriteOff(now time.Time) {
	h := &f.sent
	for i := range h.packets.Len() {
		if p := h.packets.At(i); p.pending {
			h.missing.Push(missingPacket{sentPacket: *p, seq: h.first.Add(int64(i))})
			p.pending = false
		}
	}
	h.reported = f.seqs.gss
	for i := range h.missing.Len() {
		if missed := h.missing.At(i); missed.pending {
			missed.lost = true
			missed.writtenOff = true
			f.counters.WrittenOff++
			f.settle(now, missed.seq, &missed.sentPacket, ackvec.Missing)
		}
	}
}

// refusal is the point from which the peer's host has answered this end's packets with Reset 3,
// as it does once a NAT has rebound. Those packets never reached the connection.
type refusal struct {
	begun      bool
	from       wire.Seq
	datagrams  int  // sent since then; counted when the Flow ends
	superseded bool // a Reset may now come from the peer's own Flow
}

// Supersede says that the peer is about to reset this Flow in favour of another.
func (f *Flow) Supersede() { f.refusal.superseded = true }

// noteRefusal sees each packet before its Sequence Number is checked.
//
// It looks for the first packet that the peer's host refused, and so must tell two kinds of
// Reset 3 apart. A host that has no connection for a packet acknowledges that packet, and
// numbers its Reset zero or one past the packet's Acknowledgement Number (RFC 4340 §8.3.1).
// A Reset from the peer's own Flow acknowledges a packet that did arrive.
func (f *Flow) noteRefusal(p *wire.Packet) {
	if p.Type != wire.Reset || p.Reset.Code != wire.ResetNoConnection {
		return
	}
	r, s := &f.refusal, &f.seqs
	if !r.from.After(s.gar) {
		r.begun = false // the peer has since taken that packet or a later one
	}
	stateless := p.Seq == 0 || !r.superseded && !p.Seq.After(s.gsr.Add(1))
	if stateless && f.ackValid(p.Ack) && p.Ack.After(s.gar) && (!r.begun || p.Ack.Before(r.from)) {
		r.begun = true
		r.from = p.Ack
	}
}

// countRefused runs when the Flow has ended, and what was in flight is written off.
func (f *Flow) countRefused() {
	r, missing := &f.refusal, &f.sent.missing
	if !r.begun || !f.end.ByPeer || f.end.Cause.Code != wire.ResetNoConnection {
		return
	}
	for i := missing.Len() - 1; i >= 0; i-- {
		if missed := missing.At(i); !missed.writtenOff || !missed.lost || missed.seq.Before(r.from) {
			return
		}
		r.datagrams++
	}
}

// Refused returns how many of an ended Flow's last datagrams are known not to have reached the
// peer's connection. Sending those again cannot deliver one twice.
func (f *Flow) Refused() int { return f.refusal.datagrams }

// connectionContinues reports whether the connection may go on without this Flow.
func (f *Flow) connectionContinues() bool {
	return f.cfg.Multipath != nil && f.cfg.Multipath.ConnectionContinues()
}

// Add adds another subflow's counts.
func (c *Counters) Add(d Counters) {
	c.PacketsSent += d.PacketsSent
	c.PacketsReceived += d.PacketsReceived
	c.DatagramsSent += d.DatagramsSent
	c.DatagramsReceived += d.DatagramsReceived
	c.BytesSent += d.BytesSent
	c.BytesReceived += d.BytesReceived
	c.Invalid += d.Invalid
	c.Duplicates += d.Duplicates
	c.Lost += d.Lost
	c.WrittenOff += d.WrittenOff
	c.RandomLost += d.RandomLost
	c.Marked += d.Marked
	c.Dropped += d.Dropped
	c.Corrupt += d.Corrupt
	c.Overflow += d.Overflow
}
