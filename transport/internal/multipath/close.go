package multipath

import (
	"crypto/hmac"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file ends subflows and the connection (RFC 9897 §3.5).

// Linger has a later Close go on looking for a path until a time, if it needs one.
func (s *Session) Linger(until time.Time) { s.recoverUntil = until }

// Close asks for an orderly close, which Advance begins. The owner has no more data.
func (s *Session) Close() { s.closeWanted = true }

// KeepOpen takes a Close back, because the owner has data for the next path.
func (s *Session) KeepOpen() { s.closeWanted = false }

// closing reports whether the connection is past joins and requests (§3.2.11). A close whose
// path fails steps back from there, since the peer would otherwise never hear of it.
func (s *Session) closing() bool {
	if s.recovers() {
		return s.closeWanted && s.primary.closesAll && s.primary.working()
	}
	return s.closeWanted || s.peerClosed
}

// beginClose closes the primary, if that is wanted. While another path could take over, it first
// waits to learn whether the last datagram arrived or the path has failed. A path that has
// failed is closed too: it may come back, or bring word that the peer has gone.
func (s *Session) beginClose(now time.Time) {
	if !s.closeWanted {
		return
	}
	if due(s.recoverUntil, now) {
		s.recoverUntil = time.Time{}
	}
	inDoubt := s.recovers() && s.primary.working() && s.primary.flow.Outstanding()
	mayOvertake := s.Bonded() && s.awaitsAnswers()
	if !inDoubt && !mayOvertake {
		s.primary.closeAll()
	}
}

// closeAll closes the subflow, and with it the connection.
func (f *subflow) closeAll() {
	f.closesAll = true
	f.flow.Close()
}

// closedAll reports whether the subflow has ended in the orderly close of the connection.
func (f *subflow) closedAll() bool {
	return (f.closesAll || f.s.closing()) && f.closeAt.IsZero() && f.flow.End().Cause.Code == wire.ResetClosed
}

// Abort resets the connection at once. Once there are keys, that is a fast close.
func (s *Session) Abort(code wire.ResetCode) {
	if s.subflows != nil && s.primary.flow.State() >= core.PartOpen {
		code = wire.ResetFastClose
	}
	s.finish(core.End{Cause: wire.ResetCause{Code: code}}, code)
}

// Ended reports whether the connection is over.
func (s *Session) Ended() bool { return s.ended }

// End says how it ended.
func (s *Session) End() core.End { return s.end }

// PeerClosed reports whether the peer has asked to close the connection.
func (s *Session) PeerClosed() bool { return s.peerClosed }

// finish ends the connection, and resets what is left of it with code.
func (s *Session) finish(end core.End, code wire.ResetCode) {
	if s.ended {
		return
	}
	s.ended = true
	s.end = end
	s.stats.Changes++
	for _, f := range s.subflows {
		f.flow.Abort(code)
		f.closeHandled = true
	}
}

func (s *Session) receiveClose(t wire.Type, in *signals) {
	valid := func(key []byte) bool {
		ok := hmac.Equal(key, s.keys.own.key[:])
		if !ok && key != nil {
			s.stats.Rejected++
		}
		return ok
	}
	switch {
	case t == wire.Reset && valid(in.abortKey):
		s.peerAborted = true
	case (t == wire.Close || t == wire.CloseReq) && valid(in.closeKey):
		s.peerClosed = true
	}
}

func (s *Session) advanceClose(now time.Time) {
	if s.peerAborted {
		s.finish(core.End{Cause: wire.ResetCause{Code: wire.ResetFastClose}, ByPeer: true}, wire.ResetFastClose)
	}
	for _, f := range s.subflows {
		if !f.alive() && !f.closeHandled {
			f.closeHandled = true
			s.handleClose(now, f)
		}
	}
	switch {
	case s.ended:
	case s.primary.flow.Ended() && due(s.heard.Add(s.cfg.Timeout), now):
		s.finish(core.End{TimedOut: true}, wire.ResetAborted)
	case s.closing() && s.find((*subflow).established) == nil:
		s.finish(s.primary.flow.End(), wire.ResetAborted)
	case s.peerClosed || s.closing() && s.primary.flow.State() > core.Open:
		// Not before, or a standby's Close could overtake the last datagram.
		for _, f := range s.subflows {
			if f.established() {
				f.closeAll()
				f.flow.Advance(now)
			}
		}
	}
}

// handleClose decides what the end of one subflow means for the connection.
func (s *Session) handleClose(now time.Time, f *subflow) {
	if f.verified || !s.cfg.Server {
		s.stats.Changes++
	}
	end := f.flow.End()
	last := s.find((*subflow).established) == nil
	switch {
	case !f.verified:
		s.handleFailedJoin(now, f, last)
	case f.closedAll():
		s.finish(end, wire.ResetClosed)
	case last && (!s.recovers() || !f.forgotten() && !end.TimedOut):
		s.finish(end, wire.ResetAborted)
	case !last && s.worthRejoining(f):
		_, _ = s.join(now, f.local, f.remote, forStandby) // one try: the connection does not depend on it
	}
}

// forgotten reports whether the subflow ended in Reset 3. A NAT that has rebound draws that, and
// so does a peer that has restarted. Only the answer to a join's Request tells them apart.
func (f *subflow) forgotten() bool { return f.flow.End().Cause.Code == wire.ResetNoConnection }

// handleFailedJoin takes the end of a join that was never verified. last says that no subflow is left.
func (s *Session) handleFailedJoin(now time.Time, f *subflow, last bool) {
	end := f.flow.End()
	if s.cfg.Server || f.discarded || f.answered && f.forgotten() {
		return // nothing says that the server turned it down
	}
	if f.purpose == forRecovery {
		s.recovery.at = now.Add(refusedInterval)
	}
	refused := end.ByPeer && (f.forgotten() || end.Cause.Code == wire.ResetConnectionRefused)
	nobodyToTell := end.Unreachable && s.closeWanted
	if last && (refused || nobodyToTell) && s.find((*subflow).joining) == nil {
		s.finish(end, wire.ResetAborted)
	}
}

// worthRejoining reports whether a client should replace a subflow that has ended beside others.
func (s *Session) worthRejoining(f *subflow) bool {
	if s.cfg.Server || !s.recovers() || s.closing() || !f.forgotten() {
		return false
	}
	current := !f.local.leaving && s.locals.byID(f.local.id) == f.local && s.remotes.byID(f.remote.id) == f.remote
	return current && f.twin() == nil && (f.flow.End().ByPeer || !f.watch.failed)
}
