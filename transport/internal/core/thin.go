package core

import (
	"bytes"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file is CCID 3-Thin (draft-ietf-dccp-ccid3-thin-01). It is no CCID of its
// own, but a restriction on a whole connection that uses CCID 3.

// thinRole says whether, and how, a connection is thin.
type thinRole uint8

const (
	notThin    thinRole = iota
	thinBoth            // the Request was thin (§5.1, §5.2)
	thinServer          // the client is fat, and the server insists (§5.3, §5.4)
)

// The option is 195, as the draft's text says. Its figures show 193, which has
// since become Loss Intervals.
const (
	optThin      wire.OptionType = 195
	optThinRate  wire.OptionType = 194
	optThinLoss  wire.OptionType = 192
	thinCCID                     = 3
	thinFeedback                 = 20 // bytes of options
)

var (
	thinRequest  = wire.Options{1, 32, 4, 1, 3, 1, 34, 4, 1, 3, 1, 195, 2, 0, 0, 0}
	thinResponse = wire.Options{35, 4, 1, 3, 33, 4, 1, 3, 1, 195, 2, 0}

	thinViolation = wire.ResetCause{Code: wire.ResetThinViolation}
)

// thinFeatures are the values of §4, at both locations. The draft's "ECN Capable 0"
// is now ECN Incapable 1.
var thinFeatures = map[feature.ID]uint8{
	feature.AllowShortSeqnos: 1, feature.SequenceWindow: feature.InitialWindow, feature.ECNIncapable: 1,
	feature.AckRatio: 0, feature.SendAckVector: 0, feature.SendNDPCount: 0,
	feature.MinChecksumCoverage: 0, feature.CheckDataChecksum: 0,
	feature.AtSender: 0, feature.AtReceiver: 1, // Send RTT Estimate, Send Loss Event Rate
}

// IsThin reports whether a Request asks for CCID 3-Thin.
func IsThin(p *wire.Packet) bool {
	_, ok := p.Options.Find(optThin)
	return ok
}

// Thin reports whether the connection is restricted to CCID 3-Thin.
func (f *Flow) Thin() bool { return f.thin != notThin }

// becomeThin fixes the features. It needs both halves to run CCID 3 already.
func (f *Flow) becomeThin(role thinRole) {
	f.thin = role
	for id, value := range thinFeatures {
		f.features.Fix(feature.Local, id, value)
		f.features.Fix(feature.Remote, id, value)
	}
}

// startThinServer prepares for a Request that is thin, or that must be made so.
func (f *Flow) startThinServer(now time.Time, request *wire.Packet) {
	for _, profile := range f.cfg.CCIDs {
		if profile.ID != thinCCID {
			continue
		}
		f.adopt(now, feature.Local, profile)
		f.adopt(now, feature.Remote, profile)
		if IsThin(request) {
			f.becomeThin(thinBoth)
		} else {
			f.becomeThin(thinServer)
		}
	}
}

// checkThin returns the cause if p breaks the restrictions of §4.
func (f *Flow) checkThin(p *wire.Packet, ecn netio.ECN) *wire.ResetCause {
	fatRequest := p.Type == wire.Request && f.thin == thinServer
	allowed := len(p.Options) == 0
	switch p.Type {
	case wire.Request:
		allowed = fatRequest || len(p.Data) == 0 && bytes.Equal(p.Options, thinRequest)
	case wire.Response:
		if !IsThin(p) {
			// Linux ignores even a Mandatory option that it does not know.
			return wire.Blame(wire.ResetOptionError, wire.Option{Type: optThin})
		}
		allowed = len(p.Data) == 0 && onlyOptions(p.Options, f.thin == thinServer)
	case wire.Ack:
		fatAck := f.thin == thinServer && f.server && IsThin(p) // §5.4
		allowed = fatAck || (allowed || isThinFeedback(p.Options)) && (f.state != Respond || f.thin == thinBoth)
	case wire.DataAck, wire.CloseReq:
		allowed = false
	}
	if !allowed || !fatRequest && (p.CsCov != 0 || ecn != netio.NotECT) {
		return &thinViolation
	}
	return nil
}

// onlyOptions reports whether a Response holds nothing but what Thin allows there.
// One to a fat client may have to answer more.
func onlyOptions(options wire.Options, toFatClient bool) bool {
	for o := range options.All() {
		switch o.Type {
		case wire.OptPadding, wire.OptMandatory, optThin:
		case wire.OptChangeL, wire.OptChangeR, wire.OptConfirmL, wire.OptConfirmR, wire.OptDataDropped:
			aboutCCID := o.Type != wire.OptDataDropped && len(o.Data) > 0 && feature.ID(o.Data[0]) == feature.CCID
			if !toFatClient && !aboutCCID {
				return false
			}
		default:
			return false
		}
	}
	return true
}

// Feedback has one form: Elapsed Time (4), two of Padding, Receive Rate (6), two of
// Padding, Loss Event Rate (6).
func isThinFeedback(b wire.Options) bool {
	return len(b) == thinFeedback &&
		string(b[:2]) == "\x2b\x04" &&
		string(b[4:8]) == "\x00\x00\xc2\x06" &&
		string(b[12:16]) == "\x00\x00\xc0\x06"
}

// appendThinConfirms answers a fat client's Changes. Those of a duplicate Request are
// ignored, yet every Response must set both CCIDs (§5.3), so it gets the last answer.
func (f *Flow) appendThinConfirms(b wire.Options, limit int) wire.Options {
	h := &f.handshake
	if fresh := f.features.AppendConfirms(nil, limit-len(b)); len(fresh) > 0 {
		h.confirms = fresh
	}
	if len(b)+len(h.confirms) > limit {
		return b
	}
	return append(b, h.confirms...)
}

// appendThinAck writes an Ack's options.
func (f *Flow) appendThinAck(now time.Time, b wire.Options) wire.Options {
	if h := &f.handshake; f.state == PartOpen && f.thin == thinServer {
		h.confirms = f.features.AppendConfirms(h.confirms, controlOptions)
		if f.feedbackDue(now) {
			f.rx.AppendFeedback(now, nil) // discarded, since this Ack must carry the Thin option instead
		}
		return append(b, h.confirms...).Add(optThin)
	}
	if !f.feedbackDue(now) {
		return b
	}
	b = slices.Grow(b, controlOptions)
	// CCID 3 writes its full feedback into b's spare room, and two of its options are copied from there.
	full := f.rx.AppendFeedback(now, b[thinFeedback:thinFeedback])
	rate, _ := full.Find(optThinRate)
	loss, _ := full.Find(optThinLoss)
	b = b.AddElapsed(min(now.Sub(f.gsrAt), 0xffff*wire.TimeUnit))
	return append(append(b, 0, 0).Add(rate.Type, rate.Data...), 0, 0).Add(loss.Type, loss.Data...)
}

// thinOption decides what becomes of an option in a thin connection, after
// checkThin. Only a handshake can have any but feedback.
func (f *Flow) thinOption(p *wire.Packet, o wire.Option, mandatory bool) (process bool, _ *wire.ResetCause) {
	negotiates := o.Type >= wire.OptChangeL && o.Type <= wire.OptConfirmR
	switch {
	case negotiates && f.state >= Open:
		return false, nil
	case p.Type != wire.Request, o.Type == wire.OptPadding, o.Type == optThin:
		return true, nil
	case negotiates:
		// The client learns the other values from the Thin option itself (§5.3).
		return mandatory || len(o.Data) > 0 && feature.ID(o.Data[0]) == feature.CCID, nil
	case mandatory:
		return false, wire.Blame(wire.ResetOptionError, o)
	default:
		return false, nil
	}
}
