package multipath

import (
	"crypto/hmac"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file ends subflows and the connection (RFC 9897 §3.5).

// Close begins an orderly close. The owner has no more data.
func (s *Session) Close() {
	s.closing = true
	s.primary.flow.Close()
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
	s.ended, s.end = true, end
	s.stats.Changes++
	for _, f := range s.subflows {
		f.flow.Abort(code)
		f.mourned = true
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
		s.closing, s.peerClosed = true, true
	}
}

func (s *Session) advanceClose(now time.Time) {
	if s.peerAborted {
		s.finish(core.End{Cause: wire.ResetCause{Code: wire.ResetFastClose}, ByPeer: true}, wire.ResetFastClose)
	}
	for _, f := range s.subflows {
		if !f.alive() && !f.mourned {
			f.mourned = true
			s.mourn(now, f)
		}
	}
	switch {
	case s.ended:
	case s.primary.flow.Ended() && due(s.heard.Add(s.cfg.Timeout), now):
		s.finish(core.End{TimedOut: true}, wire.ResetAborted)
	case s.closing && s.find((*subflow).established) == nil:
		s.finish(s.primary.flow.End(), wire.ResetAborted)
	case s.peerClosed || s.closing && s.primary.flow.State() > core.Open:
		// Not before, or a standby's Close could overtake the last datagram.
		for _, f := range s.subflows {
			if f.established() {
				f.flow.Close()
				f.flow.Advance(now)
			}
		}
	}
}

// mourn decides what the end of one subflow means for the connection.
func (s *Session) mourn(now time.Time, f *subflow) {
	if f.verified || !s.cfg.Server {
		s.stats.Changes++
	}
	end := f.flow.End()
	// A NAT that has rebound draws the same Reset as a peer that has restarted. Only
	// the answer to a join tells them apart.
	forgotten := end.Cause.Code == wire.ResetNoConnection
	last := s.find((*subflow).established) == nil
	switch {
	case !f.verified:
		if f.purpose == forRecovery && !f.discarded {
			s.recovery.at = now.Add(refusedInterval)
		}
		refused := end.ByPeer && (forgotten || end.Cause.Code == wire.ResetConnectionRefused)
		if last && refused && !s.cfg.Server && s.find((*subflow).joining) == nil {
			s.finish(end, wire.ResetAborted)
		}
	case s.closing && end.Cause.Code == wire.ResetClosed && f.closeAt.IsZero():
		s.finish(end, wire.ResetClosed)
	case last && (s.closing || !s.open || !s.cfg.Recover || !forgotten && !end.TimedOut):
		s.finish(end, wire.ResetAborted)
	case !last && s.cfg.Recover && !s.cfg.Server && !s.closing && forgotten && !f.local.leaving &&
		s.remotes.byID(f.remote.id) == f.remote && s.locals.byID(f.local.id) == f.local &&
		s.find(func(other *subflow) bool { return other.alive() && other.local == f.local && other.remote == f.remote }) == nil &&
		(end.ByPeer || !f.watch.failed):
		_, _ = s.join(now, f.local, f.remote, forStandby) // one try: the connection does not depend on it
	}
}
