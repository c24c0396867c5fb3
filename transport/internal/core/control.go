package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// controlPackets lists the packets without data that wait to be sent. Each is only a flag
// until it leaves, so they cannot pile up, and each gets the numbers of that moment.
type controlPackets struct {
	request, response bool
	ack, feedback     bool
	changes           bool // repeat the unanswered Change options
	close, reset      bool
	sync, syncAcks    seqList
	stray             *wire.Packet // the Reset for a packet that has no place in REQUEST
}

// seqList is a short queue of numbers to acknowledge. When it is full, the newest is replaced.
type seqList struct {
	seqs [3]wire.Seq
	n    int
}

func listOf(seq wire.Seq) seqList { return seqList{seqs: [3]wire.Seq{seq}, n: 1} }

func (l *seqList) add(seq wire.Seq) {
	l.n = min(l.n+1, len(l.seqs))
	l.seqs[l.n-1] = seq
}

func (l *seqList) take() wire.Seq {
	seq := l.seqs[0]
	l.n = copy(l.seqs[:], l.seqs[1:l.n])
	return seq
}

// take clears a flag and reports whether it was set.
func take(flag *bool) bool {
	was := *flag
	*flag = false
	return was
}

// The option space of one packet: for negotiation, and for Ack Vector and Data
// Dropped together. With feedback, they stay within the header's limit.
const (
	controlOptions = 256
	vectorOptions  = 600
)

// Pending reports whether AppendControl has a packet to give.
func (f *Flow) Pending(now time.Time) bool {
	o := &f.toSend
	return o.request || o.response && !f.handshake.held || o.close || o.reset ||
		o.sync.n+o.syncAcks.n > 0 || o.stray != nil || f.ackDue(now) || f.probeDue()
}

func (f *Flow) ackDue(now time.Time) bool {
	o := &f.toSend
	return f.state >= PartOpen && f.state <= Open &&
		(o.ack || f.feedbackDue(now) || !f.Thin() && (o.changes || f.features.Pending()))
}

func (f *Flow) feedbackDue(now time.Time) bool {
	return f.rx != nil && (f.toSend.feedback || f.rx.FeedbackDue(now))
}

func (f *Flow) probeDue() bool { return f.state == Open && f.mtu.hasProbeToSend() }

// AppendControl appends the next packet that carries no datagram, if one is due.
func (f *Flow) AppendControl(now time.Time, b []byte) (_ []byte, ok bool) {
	o := &f.toSend
	p := wire.Packet{Ack: f.seqs.gsr}
	var packet sentPacket
	options := f.options[:0]
	options = append(options, f.handshake.cookies...)
	switch {
	case take(&o.reset):
		p.Type = wire.Reset
		p.Reset = f.end.Cause
		options = options[:0]
		if f.end.Orderly {
			options = f.appendVector(options, &packet) // so that the peer learns the fate of its last datagrams
		}
		options = f.appendMultipath(now, options, p.Type)
	case o.stray != nil:
		// After a restart, the peer's Sync names the old connection's numbers, and
		// only a Reset that follows those will end it (RFC 4340 §7.5.4).
		p = *o.stray
		o.stray = nil
		if p.Seq != f.seqs.gss.Add(1) {
			p.SrcPort = f.cfg.LocalPort
			p.DstPort = f.cfg.RemotePort
			return p.Append(b), true
		}
	case take(&o.request):
		p.Type = wire.Request
		options = f.requestOptions(now, options, &p)
	case !f.handshake.held && take(&o.response):
		p.Type = wire.Response
		options = f.responseOptions(now, options, &p)
	case f.ackDue(now):
		p.Type = wire.Ack
		if f.Thin() {
			options = f.appendThinAck(now, options)
		} else {
			options = f.appendAckOptions(now, f.appendMultipath(now, options, p.Type), &packet)
		}
		o.ack = false
		o.feedback = false
	case o.syncAcks.n > 0:
		p.Type = wire.SyncAck
		p.Ack = o.syncAcks.take()
		options = f.appendMultipath(now, options, p.Type)
		if p.Ack == f.seqs.gsr {
			options = f.appendVector(options, &packet) // the Sync may be asking about a lost tail
		}
	case o.sync.n > 0:
		p.Type = wire.Sync
		p.Ack = o.sync.take()
		options = f.appendMultipath(now, options, p.Type)
	case f.probeDue():
		return f.appendProbe(now, b), true
	case take(&o.close):
		p.Type = wire.Close
		if f.state == CloseReq {
			p.Type = wire.CloseReq
		}
		options = f.appendVector(f.appendMultipath(now, options, p.Type), &packet)
	default:
		return b, false
	}
	return f.appendPacket(now, b, &p, options, packet), true
}

// optionLimit is the most that b may hold with space more bytes, leaving room for
// what appendPacket adds.
func (f *Flow) optionLimit(b wire.Options, space int) int {
	return min(len(b)+space, min(wire.MaxHeaderLen, f.mtu.current)-dataHeader-4)
}

func (f *Flow) appendAckOptions(now time.Time, b wire.Options, packet *sentPacket) wire.Options {
	limit := f.optionLimit(b, controlOptions)
	if h := &f.handshake; f.state == PartOpen {
		h.confirms = f.features.AppendConfirms(h.confirms, controlOptions)
		if len(b)+len(h.confirms) <= limit {
			b = append(b, h.confirms...)
		}
	}
	if take(&f.toSend.changes) || f.features.Pending() {
		b = f.features.AppendConfirms(b, limit)
		b = f.features.AppendChanges(b, limit, f.seqs.gss.Add(1))
	}
	b = f.appendEcho(now, b, limit)
	if f.feedbackDue(now) {
		b = f.rx.AppendFeedback(now, b)
	}
	if f.slowReceiver {
		b = b.Add(wire.OptSlowReceiver)
	}
	return f.appendVector(b, packet)
}

// appendVector reports on arrivals, for a packet that acknowledges GSR. Data Dropped
// does not depend on Send Ack Vector (RFC 4340 §9.3).
func (f *Flow) appendVector(b wire.Options, packet *sentPacket) wire.Options {
	if f.Thin() {
		return b
	}
	limit := f.optionLimit(b, vectorOptions)
	b = f.arrivals.AppendDropped(b, (len(b)+limit)/2)
	if !f.features.On(feature.Local, feature.SendAckVector) {
		limit = len(b) // write no vector, but still note how far this packet reports
	}
	b, packet.vector = f.arrivals.AppendVector(b, limit)
	packet.hasVector = true
	return b
}
