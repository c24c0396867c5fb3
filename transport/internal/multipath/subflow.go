package multipath

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/schedule"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// The values of MP_PRIO that this end sends (RFC 9897 §3.2.10).
const (
	standbyPriority = 1
	primaryPriority = 3
)

// subflow is one path. It is its Flow's core.Multipath.
type subflow struct {
	s             *Session
	flow          *core.Flow
	route         Route
	local, remote *address

	joined          bool // it is not the first
	purpose         purpose
	nonce, theirs   nonce
	answered        bool      // a client's join has had its Response
	verified        bool      // the peer has proved that it is at the other end
	joinBy, closeAt time.Time // zero unless it is joining, or to be closed
	discarded       bool      // this end gave it up
	closesAll       bool      // its Close or CloseReq ends the whole connection
	closeHandled    bool      // the Session has acted on its end

	priority uint8
	rank     int  // among equal priorities, the highest was preferred last
	demoted  bool // and the peer has yet to be told

	path                    schedule.Path
	bonds                   bool // its join asks for bonding
	peersBackup, toldBackup bool

	watch   watch
	peerRTT time.Duration
	request bool         // its next Ack carries the outbox's request
	answer  wire.Options // and these, which confirm the peer's

	asksAbout, reportsOn *subflow // in its next Sync, and its next SyncAck
}

func (f *subflow) alive() bool { return !f.flow.Ended() }

// usable reports whether the subflow can take data.
func (f *subflow) usable() bool {
	return f.verified && f.flow.State() <= core.Open && !f.watch.failed && f.closeAt.IsZero()
}

func (f *subflow) state() (_ State, listed bool) {
	switch {
	case !f.verified:
		return Joining, f.alive() && !f.s.cfg.Server
	case f.watch.failed:
		return Failed, f.alive()
	case !f.usable():
		return Closing, f.alive()
	case f.s.Bonded() && (f.local.backup || f.peersBackup):
		return Standby, true
	case f.s.Bonded() && f != f.s.primary:
		return Bonded, true
	case f == f.s.primary:
		return Primary, true
	default:
		return Standby, true
	}
}

// discard resets the subflow, with the code that does not end a peer's recovery.
func (f *subflow) discard() {
	f.discarded = f.discarded || f.alive()
	f.flow.Abort(wire.ResetNoConnection)
}

func (f *subflow) advance(now time.Time) {
	if due(f.joinBy, now) && f.alive() {
		f.abandonJoin()
	}
	if due(f.closeAt, now) {
		f.flow.Close()
	}
	f.advanceWatch(now)
	f.flow.Advance(now)
}

func (f *subflow) deadline(now time.Time) time.Time {
	if !f.alive() {
		return time.Time{}
	}
	at := tick.Earlier(f.flow.Deadline(now), tick.Earlier(f.joinBy, f.watchDeadline(now)))
	if f.closeAt.After(now) {
		at = tick.Earlier(at, f.closeAt)
	}
	return at
}

func due(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }

// ConnectionContinues implements core.Multipath.
func (f *subflow) ConnectionContinues() bool {
	s := f.s
	return !s.ended && !s.peerAborted && !s.closing() && !f.closedAll()
}

// AppendOptions implements core.Multipath.
func (f *subflow) AppendOptions(now time.Time, b wire.Options, t wire.Type) wire.Options {
	s := f.s
	switch t {
	case wire.Data, wire.DataAck:
		s.lastData = now
		f.watch.expect(now)
		return appendSeq(b, s.nextSeq())
	case wire.Request, wire.Response:
		return f.appendHandshake(b, t)
	case wire.Reset:
		if s.ended && s.end.Cause.Code == wire.ResetFastClose && !s.end.ByPeer && f.verified {
			return build(mpFastClose, s.keys.peer.key[:]).appendTo(b)
		}
		return b
	}
	if f.joined && f.flow.State() == core.PartOpen { // whichever packet gets there first must prove it
		b = build(mpHMAC, s.keys.sign(f.nonce[:], f.theirs[:])).appendTo(b)
	}
	switch {
	case t == wire.Ack:
		b, f.answer = append(b, f.answer...), nil
		if f.request {
			b = f.appendRequest(now, b)
		}
	case t == wire.Sync && f.verified:
		b = f.appendQuery(rttOption(f.flow.Status(now).RTT).appendTo(b))
	case t == wire.SyncAck:
		b = f.appendReport(b)
	case (t == wire.Close || t == wire.CloseReq) && (f.closesAll || s.closing()):
		f.watch.expect(now)
		b = build(mpClose, s.keys.peer.key[:]).appendTo(b)
	}
	return b
}

func (s *Session) nextSeq() wire.Seq {
	s.seq = s.seq.Add(1)
	return s.seq
}

// Receive implements core.Multipath.
func (f *subflow) Receive(now time.Time, p *wire.Packet) *wire.ResetCause {
	s := f.s
	var in signals
	if f.flow.State() < core.Open || hasSignals(p.Options) {
		in.parse(p.Options)
	}
	if f.flow.State() < core.Open && p.Type != wire.Reset {
		if cause := f.receiveHandshake(p, &in); cause != nil {
			s.stats.Rejected++
			return cause
		}
	}
	if !f.verified || s.plain {
		return nil
	}
	f.hear(now, p)
	if p.Type == wire.Request || p.Type == wire.Response {
		return nil
	}
	s.stats.Rejected += uint64(in.malformed)
	if in.rtt != nil {
		f.peerRTT = time.Duration(wire.Uint(in.rtt[1:5])) * time.Millisecond
	}
	s.receiveClose(p.Type, &in)
	f.receiveReports(now, p.Type, &in)
	if in.confirm.suboption != nil {
		s.receiveConfirm(in.confirm)
	}
	if in.nRequests > 0 {
		f.receiveRequests(now, &in)
	}
	return nil
}

// hasSignals spares the usual packet, which has at most an MP_SEQ, a full reading.
func hasSignals(options wire.Options) bool {
	for o := range options.All() {
		if o.Type == wire.OptMultipath && (len(o.Data) == 0 || kind(o.Data[0]) != mpSeq) {
			return true
		}
	}
	return false
}

// repairLead lets the application read what a failed path lost before the next path's
// first burst is spent on newer data.
const repairLead = 2 * time.Millisecond

// choose gives data to the usable subflow of the highest priority (§3.11.1).
func (s *Session) choose(now time.Time) {
	best := s.best(func(*subflow) bool { return true })
	if best == nil || best == s.primary {
		return
	}
	if old := s.primary; old.usable() && old.watch.probes > 0 && old.flow.Outstanding() {
		return // the peer noticed first, and this end is about to learn what needs repair
	}
	if !s.primary.usable() { // the peer may not have noticed
		s.prefer(best)
		s.ask(priorityOption(primaryPriority), best)
		s.resumeAt = now.Add(repairLead)
	}
	s.primary = best
	s.stats.Moves++
	s.stats.Changes++
	s.outbox.hurry(now)
}

func (s *Session) best(match func(*subflow) bool) (best *subflow) {
	for _, f := range s.subflows {
		if f.usable() && f.priority > 0 && match(f) &&
			(best == nil || f.priority > best.priority || f.priority == best.priority && f.rank > best.rank) {
			best = f
		}
	}
	return best
}

// prefer raises one subflow above all the others.
func (s *Session) prefer(chosen *subflow) {
	for _, f := range s.subflows {
		if f.priority > standbyPriority {
			f.priority = standbyPriority
			f.demoted = true
		}
	}
	chosen.setPriority(primaryPriority)
}

func (f *subflow) setPriority(priority uint8) {
	f.priority = priority
	f.demoted = false
	if priority >= primaryPriority {
		f.s.rank++
		f.rank = f.s.rank
	}
}

func priorityOption(priority uint8) suboption { return build(mpPrio, []byte{priority}) }
