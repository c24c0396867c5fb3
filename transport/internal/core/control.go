package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// owed lists the packets without data that wait to be sent. Recording a debt
// instead of a packet bounds them, and each leaves with fresh numbers.
type owed struct {
	request, response bool
	ack, feedback     bool
	changes           bool // repeat the unanswered Change options
	close, reset      bool
	sync, syncAcks    seqList
	stray             seqList // arrived in REQUEST, and draws a Reset
	strayType         wire.Type
}

// seqList is a short queue of numbers to acknowledge.
type seqList struct {
	seqs [3]wire.Seq
	n    int
}

func one(seq wire.Seq) seqList { return seqList{seqs: [3]wire.Seq{seq}, n: 1} }

func (l *seqList) add(seq wire.Seq) {
	l.n = min(l.n+1, len(l.seqs))
	l.seqs[l.n-1] = seq
}

func (l *seqList) take() wire.Seq {
	seq := l.seqs[0]
	l.n = copy(l.seqs[:], l.seqs[1:l.n])
	return seq
}

// take clears a debt and reports whether there was one.
func take(debt *bool) bool {
	was := *debt
	*debt = false
	return was
}

// controlOptions is the most option space that negotiation may take on one
// packet. It leaves room for feedback within the header's limit.
const controlOptions = 384

// Pending reports whether AppendControl has a packet to give.
func (f *Flow) Pending(now time.Time) bool {
	o := &f.owed
	return o.request || o.response || o.close || o.reset || o.sync.n+o.syncAcks.n+o.stray.n > 0 || f.ackDue(now)
}

func (f *Flow) ackDue(now time.Time) bool {
	o := &f.owed
	return f.state >= PartOpen && f.state <= Open && (o.ack || o.changes || f.feedbackDue(now) || f.features.Pending())
}

func (f *Flow) feedbackDue(now time.Time) bool {
	return f.rx != nil && (f.owed.feedback || f.rx.FeedbackDue(now))
}

// AppendControl appends the next packet that carries no data, if one is due.
func (f *Flow) AppendControl(now time.Time, b []byte) (_ []byte, ok bool) {
	o := &f.owed
	p := wire.Packet{Ack: f.seqs.gsr}
	options := f.options[:0]
	options = append(options, f.handshake.cookies...)
	switch {
	case take(&o.reset):
		p.Type, p.Reset = wire.Reset, f.end.Cause
	case o.stray.n > 0:
		p.Type, p.Ack = wire.Reset, o.stray.take()
		p.Reset = wire.ResetCause{Code: wire.ResetPacketError, Data: [3]byte{byte(o.strayType)}}
	case take(&o.request):
		p.Type = wire.Request
		options = f.features.AppendChanges(options, controlOptions, f.seqs.gss.Add(1))
	case take(&o.response):
		p.Type = wire.Response
		limit := min(controlOptions, f.handshake.credit-p.Len()) &^ 3
		options = f.features.AppendConfirms(options, limit)
		options = f.features.AppendChanges(options, limit, f.seqs.gss.Add(1))
		options = f.appendEcho(now, options, limit)
	case f.ackDue(now):
		p.Type = wire.Ack
		options = f.appendAckOptions(now, options)
	case o.syncAcks.n > 0:
		p.Type, p.Ack = wire.SyncAck, o.syncAcks.take()
	case o.sync.n > 0:
		p.Type, p.Ack = wire.Sync, o.sync.take()
	case take(&o.close):
		p.Type = wire.Close
		if f.state == CloseReq {
			p.Type = wire.CloseReq
		}
	default:
		return b, false
	}
	return f.appendPacket(now, b, &p, options), true
}

func (f *Flow) appendAckOptions(now time.Time, b wire.Options) wire.Options {
	limit := min(len(b)+controlOptions, wire.MaxHeaderLen-dataHeader)
	if h := &f.handshake; f.state == PartOpen {
		h.confirms = f.features.AppendConfirms(h.confirms, controlOptions)
		if len(b)+len(h.confirms) <= limit {
			b = append(b, h.confirms...)
		}
	}
	if take(&f.owed.changes) || f.features.Pending() {
		b = f.features.AppendConfirms(b, limit)
		b = f.features.AppendChanges(b, limit, f.seqs.gss.Add(1))
	}
	b = f.appendEcho(now, b, limit)
	if f.feedbackDue(now) {
		b = f.rx.AppendFeedback(now, b)
	}
	f.owed.ack, f.owed.feedback = false, false
	return b
}
