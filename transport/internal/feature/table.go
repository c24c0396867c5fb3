package feature

import (
	"slices"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// state is a feature's place in the diagram of RFC 4340 §6.6.2.
type state uint8

const (
	stable state = iota
	wanted       // STABLE, with a Change that has not left yet
	changing
	unstable
)

type key struct {
	at Location
	id ID
}

// entry is one feature at one location.
type entry struct {
	key
	state     state
	mandatory bool // our Change is sent as Mandatory
	fixed     bool // see Table.Fix
	confirm   bool // a Confirm waits to be sent
	value     uint64
	prefs     []byte // server-priority: what this end accepts, best first
	applied   []byte // prefs when the last Change came, for its Confirm
	proposal  uint64 // non-negotiable: the value in our Change
}

// Table holds the features of one connection, at both locations.
type Table struct {
	server  bool
	entries []entry
	refused []key // each waits for an empty Confirm to be sent

	// Several features are looked up for each packet, so there is an index. rows has each ID's row in places, which
	// has its positions in entries, by Location. Both count from one.
	rows   [256]uint8
	places [][2]uint16

	// Reordering protection (RFC 4340 §6.6.4).
	fgsr, fgss       wire.Seq
	hasFGSR, hasFGSS bool
}

// maxRefused bounds the empty Confirms that wait for a packet. The peer
// repeats any Change that goes unanswered.
const maxRefused = 32

// NewTable returns a table that understands only the non-negotiable features.
func NewTable(server bool) Table {
	t := Table{server: server}
	for _, at := range []Location{Local, Remote} {
		t.define(at, SequenceWindow)
		t.define(at, AckRatio)
	}
	return t
}

func (t *Table) find(at Location, id ID) *entry {
	if row := t.rows[id]; row > 0 && t.places[row-1][at] > 0 {
		return &t.entries[t.places[row-1][at]-1]
	}
	return nil
}

func (t *Table) define(at Location, id ID) *entry {
	if e := t.find(at, id); e != nil {
		return e
	}
	t.entries = append(t.entries, entry{key: key{at, id}, value: id.rule().initial})
	if t.rows[id] == 0 {
		t.places = append(t.places, [2]uint16{})
		t.rows[id] = uint8(len(t.places))
	}
	t.places[t.rows[id]-1][at] = uint16(len(t.entries))
	return &t.entries[len(t.entries)-1]
}

// Value returns the value in force.
func (t *Table) Value(at Location, id ID) uint64 {
	if e := t.find(at, id); e != nil {
		return e.value
	}
	return id.rule().initial
}

// On reports whether a Boolean feature is set.
func (t *Table) On(at Location, id ID) bool { return t.Value(at, id) == 1 }

// Settled reports whether this end awaits no answer about the feature.
func (t *Table) Settled(at Location, id ID) bool {
	e := t.find(at, id)
	return e == nil || e.state == stable
}

// Accept makes a server-priority feature known, with these preferences. The
// table keeps prefs and does not change it.
func (t *Table) Accept(at Location, id ID, prefs []byte) {
	e := t.define(at, id)
	if e.state == changing && !slices.Equal(e.prefs, prefs) {
		e.state = unstable // §6.6.5
	}
	e.prefs = prefs
}

// Ask is Accept, and also opens a negotiation.
func (t *Table) Ask(at Location, id ID, prefs []byte, mandatory bool) {
	t.Accept(at, id, prefs)
	e := t.find(at, id)
	e.mandatory = mandatory
	if e.state == stable {
		e.state = wanted
	}
}

// Announce starts to change a non-negotiable feature of this endpoint.
func (t *Table) Announce(id ID, value uint64) {
	e := t.define(Local, id)
	switch {
	case e.fixed:
	case e.state == stable && e.value != value:
		e.state = wanted
	case e.state == changing && e.proposal != value:
		e.state = unstable
	}
	e.proposal = value
}

// Fix sets a feature without negotiation and accepts no other value after it.
func (t *Table) Fix(at Location, id ID, value uint8) {
	e := t.define(at, id)
	e.value = uint64(value)
	e.state = stable
	e.fixed = true
	if id.rule().size == 0 {
		e.prefs = []byte{value}
	}
}

// Pending reports whether a Confirm or a new Change waits for a packet.
func (t *Table) Pending() bool {
	return len(t.refused) > 0 || slices.ContainsFunc(t.entries, func(e entry) bool {
		return e.confirm || e.state == wanted || e.state == unstable
	})
}

// Changing reports whether a Change has been sent and not answered.
func (t *Table) Changing() bool {
	return slices.ContainsFunc(t.entries, func(e entry) bool { return e.state == changing })
}

// Advance keeps FGSR and FGSS within half the sequence space of GSR and GSS,
// however long the connection lives (erratum 974).
func (t *Table) Advance(gsr, gss wire.Seq) {
	if gsr.Sub(t.fgsr) > MaxWindow {
		t.fgsr = gsr.Add(-MaxWindow)
	}
	if gss.Sub(t.fgss) > MaxWindow {
		t.fgss = gss.Add(-MaxWindow)
	}
}
