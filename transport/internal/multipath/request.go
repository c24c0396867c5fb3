package multipath

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file sends MP_ADDADDR, MP_REMOVEADDR and MP_PRIO as RFC 5061 §5.1 sends an
// ASCONF: in order, one at a time, and unchanged until it is confirmed.

// Refusal is why a request was turned down: a cause code of RFC 5061 §4.3.
type Refusal uint16

// The causes. Zero is success.
const (
	LastAddress   Refusal = 0xa0
	NoResources   Refusal = 0xa1
	SourceAddress Refusal = 0xa2
	NotPermitted  Refusal = 0xa4
)

func (r Refusal) Error() string {
	switch r {
	case LastAddress:
		return "it is the last address that works"
	case NoResources:
		return fmt.Sprintf("no room for another address, path or request: each end may have %d addresses", MaxAddresses)
	case SourceAddress:
		return "the request came from that address"
	case NotPermitted:
		return "the peer's policy refuses it"
	default:
		return fmt.Sprintf("the peer refused it with cause %#04x", uint16(r))
	}
}

// ErrNoAnswer means that a request or a join went unanswered.
var ErrNoAnswer error = noAnswer{}

// noAnswer is a net.Error, so that callers can tell that it is a timeout.
type noAnswer struct{}

func (noAnswer) Error() string   { return "no answer from the peer" }
func (noAnswer) Timeout() bool   { return true }
func (noAnswer) Temporary() bool { return false }

type request struct {
	option   suboption
	on       *subflow // nil if any will do
	seq      wire.Seq
	giveUpAt time.Time // zero until it is sent
	done     bool
	err      error
}

// maxRequests bounds the outbox.
const maxRequests = 64

type outbox struct {
	queue    []*request // the first is outstanding
	resendAt time.Time
	interval time.Duration
}

// hurry repeats the outstanding request at once, for the sake of a new path.
func (o *outbox) hurry(now time.Time) {
	if !o.resendAt.IsZero() {
		o.resendAt = now
		o.interval = 0
	}
}

func (o *outbox) finish(err error) {
	o.queue[0].done = true
	o.queue[0].err = err
	*o = outbox{queue: slices.Delete(o.queue, 0, 1)}
}

func (s *Session) ask(option suboption, on *subflow) *request {
	r := &request{option: option, on: on}
	if len(s.outbox.queue) < maxRequests {
		s.outbox.queue = append(s.outbox.queue, r)
	} else {
		r.done = true
		r.err = NoResources
	}
	return r
}

// advanceOutbox sends what is due, and reports whether it gave up any request.
func (s *Session) advanceOutbox(now time.Time) (gaveUp bool) {
	for _, f := range s.subflows {
		if f.demoted && f.usable() {
			f.demoted = false
			s.ask(priorityOption(standbyPriority), f)
		}
	}
	for o := &s.outbox; len(o.queue) > 0; {
		r := o.queue[0]
		if due(r.giveUpAt, now) || r.on != nil && !r.on.usable() {
			o.finish(ErrNoAnswer)
			gaveUp = true
			continue
		}
		if r.giveUpAt.IsZero() {
			r.seq = s.nextSeq()
			r.giveUpAt = now.Add(s.cfg.Timeout)
			o.resendAt = now
		}
		if due(o.resendAt, now) {
			via := cmp.Or(r.on, s.primary)
			via.request = true
			via.flow.SendAck()
			o.interval = max(2*o.interval, 2*via.roundTrip(now))
			o.resendAt = tick.Earlier(now.Add(o.interval), r.giveUpAt)
		}
		break
	}
	return gaveUp
}

// appendRequest adds the outstanding request and its proofs.
func (f *subflow) appendRequest(now time.Time, b wire.Options) wire.Options {
	s := f.s
	f.request = false
	if len(s.outbox.queue) == 0 {
		return b
	}
	r := s.outbox.queue[0]
	if r.giveUpAt.IsZero() || r.on != nil && r.on != f { // the one that was meant has been confirmed since
		return b
	}
	f.watch.expect(now)
	b = r.option.appendTo(appendSeq(b, r.seq))
	if r.option.kind() != mpPrio {
		b = build(mpHMAC, s.keys.sign(addressMessage(r.option))).appendTo(b)
	}
	if s.extended {
		b = build(mpExp, []byte{expSeal}, s.keys.sign(sealMessage(r.option, r.seq, f.nonce, f.theirs))).appendTo(b)
	}
	return b
}

func (s *Session) receiveConfirm(confirm signed) {
	var err error
	if verdict := confirm.seal; s.extended {
		if len(verdict) != 2+macSize || !s.keys.verify(verdict[2:], verdictMessage(confirm.suboption, verdict[:2])) {
			s.stats.Rejected++
			return
		}
		if refusal := Refusal(wire.Uint(verdict[:2])); refusal != 0 {
			err = refusal
		}
	}
	if q := s.outbox.queue; len(q) > 0 && !q[0].giveUpAt.IsZero() && confirms(confirm.suboption, q[0]) {
		s.outbox.finish(err)
	}
}

// confirms reports whether an MP_CONFIRM lists r after r's MP_SEQ (RFC 9897 §3.2.1).
func confirms(confirm suboption, r *request) bool {
	var itsSeq bool
	for option := range wire.Options(confirm[1:]).All() {
		switch o := suboption(option.Data); {
		case option.Type != wire.OptMultipath || !o.wellFormed():
		case o.kind() == mpSeq:
			itsSeq = wire.Seq(wire.Uint(o[1:])) == r.seq
		case itsSeq && bytes.Equal(o, r.option):
			return true
		}
	}
	return false
}
