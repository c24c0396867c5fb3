package feature

import (
	"slices"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Receive handles one Change or Confirm option of p (RFC 4340 §6.6.2) and
// returns the cause if the connection must be reset. Call Finish after the
// last one of the packet.
func (t *Table) Receive(p *wire.Packet, o wire.Option, mandatory bool) *wire.ResetCause {
	isChange := o.Type == wire.OptChangeL || o.Type == wire.OptChangeR
	at := Local
	if o.Type == wire.OptChangeL || o.Type == wire.OptConfirmL {
		at = Remote
	}
	var e *entry
	if len(o.Data) > 0 {
		e = t.find(at, ID(o.Data[0]))
	}
	switch {
	case e == nil && isChange:
		return t.refuse(at, o, mandatory)
	case e == nil, e.state == unstable, t.hasFGSR && !p.Seq.After(t.fgsr):
		return nil
	case isChange:
		return t.change(e, o, mandatory)
	case e.state != changing, !p.Type.HasAck(), t.hasFGSS && p.Ack.Before(t.fgss):
		return nil
	default:
		return t.confirm(e, o)
	}
}

// Finish records that p carried feature options, so that older packets' are
// ignored from now on.
func (t *Table) Finish(p *wire.Packet) {
	if !t.hasFGSR || p.Seq.After(t.fgsr) {
		t.fgsr = p.Seq
		t.hasFGSR = true
	}
}

// refuse answers a Change that is unknown or invalid (§6.6.7 to §6.6.9).
func (t *Table) refuse(at Location, o wire.Option, mandatory bool) *wire.ResetCause {
	if mandatory {
		return wire.Blame(wire.ResetMandatoryError, o)
	}
	if len(o.Data) > 0 && len(t.refused) < maxRefused {
		if k := (key{at, ID(o.Data[0])}); !slices.Contains(t.refused, k) {
			t.refused = append(t.refused, k)
		}
	}
	return nil
}

func (t *Table) change(e *entry, o wire.Option, mandatory bool) *wire.ResetCause {
	values := o.Data[1:]
	if r := e.id.rule(); r.size > 0 {
		v := wire.Uint(values)
		if e.at == Local || len(values) != r.size || v < r.min || v > r.max || e.fixed && v != e.value {
			return t.refuse(e.at, o, mandatory)
		}
		e.value = v
		e.confirm = true
		return nil
	}
	if len(values) == 0 {
		return t.refuse(e.at, o, mandatory)
	}
	v, shared := t.reconcile(e, values)
	switch {
	case shared:
		e.value = v
	case mandatory:
		return wire.Blame(wire.ResetMandatoryError, o)
	case e.mandatory && e.state != stable:
		// Our own Mandatory Change would end the same way at the peer.
		return wire.Blame(wire.ResetOptionError, o)
	}
	// A Change also answers our own (§6.6.6).
	e.state = stable
	e.confirm = true
	e.applied = e.prefs
	return nil
}

func (t *Table) confirm(e *entry, o wire.Option) *wire.ResetCause {
	values, r := o.Data[1:], e.id.rule()
	var valid bool
	value := e.value
	switch {
	case len(values) == 0:
		valid = !r.required && !e.mandatory
	case r.size > 0:
		value = wire.Uint(values)
		valid = len(values) == r.size
		if valid && value != e.proposal {
			// This answers an earlier Change. FGSS does not rule that out: the packet with
			// the new Change may be lost and a later one acknowledged. The Change is repeated.
			return nil
		}
	default:
		value = uint64(values[0])
		theirs := values[1:]
		if len(theirs) == 0 { // CCID 3-Thin confirms without a list
			theirs = values
		}
		agreed, shared := t.reconcile(e, theirs)
		valid = shared && value == agreed || !shared && value == e.value && !e.mandatory
	}
	if !valid {
		return wire.Blame(wire.ResetOptionError, o)
	}
	e.value = value
	e.state = stable
	return nil
}

func (t *Table) reconcile(e *entry, theirs []byte) (value uint64, shared bool) {
	if t.server {
		return reconcile(e.prefs, theirs)
	}
	return reconcile(theirs, e.prefs)
}
