package core

import (
	"hash/crc32"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// receiveOptions processes p's options in order (RFC 4340 §5.8), and returns
// the cause if the connection must be reset.
func (f *Flow) receiveOptions(now time.Time, p *wire.Packet, in *incoming) *wire.ResetCause {
	f.ackVector = f.ackVector[:0]
	f.dataDropped = f.dataDropped[:0]
	if f.state == Request && !f.Thin() && p.Type == wire.Response && f.usualCCID().ID == thinCCID && IsThin(p) {
		f.becomeThin(thinServer)
	}
	if f.Thin() {
		if cause := f.checkThin(p, in.ECN); cause != nil {
			return cause
		}
	}
	if p.Type == wire.Response && f.state <= PartOpen && p.Seq == f.seqs.gsr {
		f.handshake.cookies = nil // the newest Response counts
		f.handshake.confirms = nil
	}
	var mandatory, negotiated bool
	for o := range p.Options.All() {
		if f.forMultipath(o) {
			mandatory = false
			continue
		}
		if p.Type == wire.Data && !allowedOnData(o.Type) {
			continue
		}
		if f.Thin() && o.Type != wire.OptMandatory {
			process, cause := f.thinOption(p, o, mandatory)
			if cause != nil {
				return cause
			}
			if !process {
				mandatory = false
				continue
			}
		}
		var understood bool
		var cause *wire.ResetCause
		switch o.Type {
		case wire.OptMandatory:
			if mandatory {
				return wire.Blame(wire.ResetOptionError, o)
			}
			mandatory = true
			continue
		case wire.OptChangeL, wire.OptChangeR, wire.OptConfirmL, wire.OptConfirmR:
			understood, negotiated = true, true
			cause = f.features.Receive(p, o, mandatory)
			if cause == nil {
				f.adoptAgreed(now)
			}
		default:
			understood, cause = f.receiveOption(now, p, o, in)
		}
		switch {
		case cause != nil && p.Type != wire.Data: // §7.5.5: Data is too easy to forge
			return cause
		case mandatory && !understood:
			return wire.Blame(wire.ResetMandatoryError, o)
		}
		mandatory = false
	}
	if mandatory {
		return wire.Blame(wire.ResetOptionError, wire.Option{Type: wire.OptMandatory})
	}
	if negotiated {
		f.features.Finish(p)
		f.correctPresumed(now)
	}
	f.features.Advance(f.seqs.gsr, f.seqs.gss)
	return nil
}

// maxCookies is the most that a client echoes: three full options. More would leave
// its Acks no room for anything else.
const maxCookies = 3 * (2 + wire.MaxOptionData)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// allowedOnData is the "DCCP-Data?" column of RFC 4340 §5.8. A CCID rules on
// its own options.
func allowedOnData(t wire.OptionType) bool {
	switch t {
	case wire.OptSlowReceiver, wire.OptNDPCount, wire.OptTimestamp, wire.OptTimestampEcho, wire.OptDataChecksum:
		return true
	default:
		return t >= wire.OptFromSender
	}
}

// receiveOption takes one option that is not part of a negotiation.
func (f *Flow) receiveOption(
	now time.Time, p *wire.Packet, o wire.Option, in *incoming,
) (understood bool, _ *wire.ResetCause) {
	switch {
	case o.Type == optThin && f.Thin():
		return true, nil
	case o.Type >= wire.OptFromReceiver && p.Type == wire.Sync:
		return false, nil // feedback needs a number that acknowledges (RFC 4340 §5.7)
	case o.Type >= wire.OptFromReceiver && f.tx != nil:
		return f.tx.Option(p.Type, o)
	case o.Type >= wire.OptFromSender && o.Type < wire.OptFromReceiver && f.rx != nil:
		return f.rx.Option(p.Type, o)
	}
	switch o.Type {
	case wire.OptPadding:
		return true, nil
	case wire.OptInitCookie:
		if p.Type == wire.Response && f.state <= PartOpen && p.Seq == f.seqs.gsr {
			f.handshake.cookies = f.handshake.cookies.Add(o.Type, o.Data...)
			if len(f.handshake.cookies) > maxCookies {
				f.handshake.cookies = nil
				return false, wire.Blame(wire.ResetOptionError, o)
			}
		}
		return true, nil
	case wire.OptNDPCount:
		n, ok := o.Uint(1, 6)
		if ok {
			in.NDP = int64(n)
		}
		return ok, nil
	case wire.OptTimestamp:
		value, ok := o.Uint(4, 4)
		if ok && p.Seq == f.seqs.gsr {
			f.echo = timestamp{uint32(value), now}
		}
		return ok, nil
	case wire.OptTimestampEcho:
		// This end puts a Timestamp only on its Request. Later round trips are timed from the history.
		stamp, elapsed, ok := o.Echo()
		acked := f.sent.find(p.Ack)
		if ok && p.Type == wire.Response && acked != nil && stamp == f.timestamp(acked.at) {
			f.ack.Elapsed = elapsed
		}
		return ok, nil
	case wire.OptSlowReceiver:
		f.ack.Slow = true
		f.peerSlow = now
		return true, nil
	case wire.OptAckVector0, wire.OptAckVector1:
		f.ackVector = append(f.ackVector, o.Data...)
		return p.Type.HasAck(), nil
	case wire.OptDataDropped:
		f.dataDropped = append(f.dataDropped, o.Data...)
		return p.Type.HasAck(), nil
	case wire.OptDataChecksum:
		sum, ok := o.Uint(4, 4)
		in.corrupt = in.corrupt || ok && uint32(sum) != crc32.Checksum(p.Data, castagnoli)
		return ok, nil
	case wire.OptElapsedTime:
		elapsed, ok := o.Elapsed()
		if ok {
			f.ack.Elapsed = elapsed
		}
		return ok && p.Type.HasAck(), nil
	default:
		return false, nil
	}
}
