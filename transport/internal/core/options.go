package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// receiveOptions processes p's options in order (RFC 4340 §5.8), and returns
// the cause if the connection must be reset.
func (f *Flow) receiveOptions(now time.Time, p *wire.Packet, arrival *ccid.Arrival) *wire.ResetCause {
	if p.Type == wire.Response && f.state <= PartOpen && p.Seq == f.seqs.gsr {
		f.handshake.cookies, f.handshake.confirms = nil, nil // the newest Response counts
	}
	var mandatory, negotiated bool
	for o := range p.Options.All() {
		if p.Type == wire.Data && !allowedOnData(o.Type) {
			continue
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
			if cause = f.features.Receive(p, o, mandatory); cause == nil {
				f.adoptAgreed(now)
			}
		default:
			understood, cause = f.receiveOption(now, p, o, arrival)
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
	}
	f.features.Advance(f.seqs.gsr, f.seqs.gss)
	return nil
}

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

func (f *Flow) receiveOption(now time.Time, p *wire.Packet, o wire.Option, arrival *ccid.Arrival) (understood bool, _ *wire.ResetCause) {
	switch {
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
		}
		return true, nil
	case wire.OptNDPCount:
		n, ok := o.Uint(1, 6)
		arrival.NDP = int64(n)
		return ok, nil
	case wire.OptTimestamp:
		value, ok := o.Uint(4, 4)
		if ok && p.Seq == f.seqs.gsr {
			f.stamp = timestamp{uint32(value), now}
		}
		return ok, nil
	case wire.OptTimestampEcho:
		// The history of sent packets does the work of a Timestamp here.
		_, _, ok := o.Echo()
		return ok, nil
	case wire.OptElapsedTime:
		f.ack.Elapsed, understood = o.Elapsed()
		return understood && p.Type.HasAck(), nil
	default:
		return false, nil
	}
}
