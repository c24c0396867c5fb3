package feature

import "github.com/dccpmedia/dccpmedia/transport/internal/wire"

// Each option type comes in an L and an R form, two apart.
func changeType(at Location) wire.OptionType  { return wire.OptChangeL + 2*wire.OptionType(at) }
func confirmType(at Location) wire.OptionType { return wire.OptConfirmL + 2*wire.OptionType(at) }

// AppendConfirms adds the Confirms that wait, while b stays within limit
// bytes. The packet must have an Acknowledgement Number.
func (t *Table) AppendConfirms(b wire.Options, limit int) wire.Options {
	for i := range t.entries {
		e := &t.entries[i]
		if !e.confirm {
			continue
		}
		size := max(1, e.id.rule().size)
		if len(b)+3+size+len(e.applied) > limit {
			return b
		}
		b = append(b, byte(confirmType(e.at)), byte(3+size+len(e.applied)), byte(e.id))
		b = append(wire.AppendUint(b, e.value, size), e.applied...)
		e.confirm = false
	}
	for len(t.refused) > 0 && len(b)+3 <= limit {
		b = b.Add(confirmType(t.refused[0].at), byte(t.refused[0].id))
		t.refused = t.refused[1:]
	}
	return b
}

// AppendChanges adds every Change that is new or unanswered to the packet
// numbered seq, while b stays within limit bytes.
func (t *Table) AppendChanges(b wire.Options, limit int, seq wire.Seq) wire.Options {
	for i := range t.entries {
		e := &t.entries[i]
		if e.state == stable {
			continue
		}
		size := e.id.rule().size
		if len(b)+4+size+len(e.prefs) > limit {
			return b
		}
		if e.mandatory {
			b = b.Add(wire.OptMandatory)
		}
		b = append(b, byte(changeType(e.at)), byte(3+size+len(e.prefs)), byte(e.id))
		b = append(wire.AppendUint(b, e.proposal, size), e.prefs...)
		if e.state != changing {
			e.state = changing
			t.fgss = seq
			t.hasFGSS = true
		}
	}
	return b
}
