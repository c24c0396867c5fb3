package feature

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

func deliver(t *Table, p wire.Packet) *wire.ResetCause {
	var mandatory bool
	for o := range p.Options.All() {
		if o.Type != wire.OptMandatory {
			if cause := t.Receive(&p, o, mandatory); cause != nil {
				return cause
			}
		}
		mandatory = o.Type == wire.OptMandatory
	}
	if len(p.Options) > 0 {
		t.Finish(&p)
	}
	return nil
}

func options(t *Table, seq wire.Seq) wire.Options {
	return t.AppendChanges(t.AppendConfirms(nil, 500), 500, seq)
}

// The bytes are those of RFC 4340 §6.5, and the failures those of §6.6.7 to §6.6.9.
func TestAnswers(t *testing.T) {
	for _, c := range []struct {
		name       string
		server     bool
		sent, want wire.Options
		reset      wire.ResetCode
	}{
		{"server's order wins", true, wire.Options{34, 5, 1, 3, 2}, wire.Options{33, 6, 1, 2, 2, 3}, 0},
		{"also at the client", false, wire.Options{32, 5, 1, 2, 3}, wire.Options{35, 6, 1, 2, 3, 2}, 0},
		{"nothing shared", true, wire.Options{34, 4, 1, 9}, wire.Options{33, 6, 1, 2, 2, 3}, 0},
		{"nothing shared, mandatory", true, wire.Options{1, 34, 4, 1, 9}, nil, wire.ResetMandatoryError},
		{"window", true, wire.Options{32, 9, 3, 0, 0, 0, 0, 4, 0}, wire.Options{35, 9, 3, 0, 0, 0, 0, 4, 0}, 0},
		{"window too small", true, wire.Options{32, 9, 3, 0, 0, 0, 0, 0, 31}, wire.Options{35, 3, 3}, 0},
		{"window of the wrong length", true, wire.Options{32, 5, 3, 4, 0}, wire.Options{35, 3, 3}, 0},
		{"window set by the wrong end", true, wire.Options{34, 9, 3, 0, 0, 0, 0, 4, 0}, wire.Options{33, 3, 3}, 0},
		{"ack ratio zero", true, wire.Options{32, 5, 5, 0, 0}, wire.Options{35, 5, 5, 0, 0}, 0},
		{"unknown", true, wire.Options{34, 4, 126, 1}, wire.Options{33, 3, 126}, 0},
		{"unknown, mandatory", true, wire.Options{1, 34, 4, 126, 1}, nil, wire.ResetMandatoryError},
		{"unasked confirm", true, wire.Options{35, 4, 1, 9, 33, 3, 126}, nil, 0},
		{"no feature number", true, wire.Options{34, 2}, nil, 0},
	} {
		table := NewTable(c.server)
		table.Accept(Local, CCID, []byte{2, 3})
		table.Accept(Remote, CCID, []byte{3, 2})
		var reset wire.ResetCode
		if cause := deliver(&table, wire.Packet{Type: wire.Ack, Seq: 1, Options: c.sent}); cause != nil {
			reset = cause.Code
		}
		if got := options(&table, 1); !bytes.Equal(got, c.want) || reset != c.reset {
			t.Errorf("%s: answered %v and reset %d, want %v and %d", c.name, got, reset, c.want, c.reset)
		}
	}
}

func TestConfirms(t *testing.T) {
	for _, c := range []struct {
		name    string
		ack     wire.Seq
		confirm wire.Options
		value   uint64
		settled bool
		reset   bool
	}{
		{"right", 10, wire.Options{35, 7, 1, 3, 3, 2, 1}, 3, true, false},
		{"without a list", 10, wire.Options{35, 4, 1, 3}, 3, true, false},
		{"of an older packet", 9, wire.Options{35, 4, 1, 3}, 2, false, false},
		{"against its own list", 10, wire.Options{35, 6, 1, 2, 3, 2}, 2, false, true},
		{"never offered", 10, wire.Options{35, 4, 1, 4}, 2, false, true},
		{"empty, for a required feature", 10, wire.Options{35, 3, 1}, 2, false, true},
	} {
		table := NewTable(false)
		table.Ask(Local, CCID, []byte{2, 3}, false)
		if got, want := options(&table, 10), (wire.Options{32, 5, 1, 2, 3}); !bytes.Equal(got, want) {
			t.Fatalf("asked with %v, want %v", got, want)
		}
		cause := deliver(&table, wire.Packet{Type: wire.Ack, Seq: 1, Ack: c.ack, Options: c.confirm})
		v, settled := table.Value(Local, CCID), table.Settled(Local, CCID)
		if v != c.value || settled != c.settled || (cause != nil) != c.reset {
			t.Errorf("%s: value %d, settled %v, reset %v", c.name, v, settled, cause)
		}
	}
}

// Whatever the network loses, repeats or reorders, both ends come to agree.
func TestAgreementOnABadNetwork(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type end struct {
			Table
			gss, gsr wire.Seq
			sent     []wire.Packet
			window   uint64
		}
		start := wire.MaxSeq - 5
		ends := [2]*end{{Table: NewTable(false)}, {Table: NewTable(true)}}
		prefs := rapid.SampledFrom([][]byte{OnlyOff, OnlyOn, PreferOff, PreferOn})
		lists := [2][]byte{prefs.Draw(t, "client"), prefs.Draw(t, "server")}
		for i, e := range ends {
			e.gss, e.gsr, e.window = start, start, InitialWindow
			e.Accept(Location(i), SendAckVector, lists[i])
			if i == 0 || rapid.Bool().Draw(t, "simultaneous") {
				e.Ask(Location(i), SendAckVector, lists[i], false)
			}
		}
		send := func(e *end) wire.Packet {
			e.gss = e.gss.Add(1)
			e.sent = append(e.sent, wire.Packet{Type: wire.Ack, Seq: e.gss, Ack: e.gsr,
				Options: options(&e.Table, e.gss)})
			return e.sent[len(e.sent)-1]
		}
		receive := func(e *end, p wire.Packet) {
			if p.Seq.After(e.gsr) {
				e.gsr = p.Seq
			}
			if cause := deliver(&e.Table, p); cause != nil {
				t.Fatalf("%v reset the connection: %v", &p, cause)
			}
		}

		for range rapid.IntRange(0, 60).Draw(t, "steps") {
			i := rapid.IntRange(0, 1).Draw(t, "end")
			switch e, action := ends[i], rapid.IntRange(0, 4).Draw(t, "action"); {
			case action == 0:
				e.window = rapid.Uint64Range(MinWindow, 2000).Draw(t, "window")
				e.Announce(SequenceWindow, e.window)
			case action <= 2 || len(e.sent) == 0:
				send(e)
			default:
				receive(ends[1-i], rapid.SampledFrom(e.sent).Draw(t, "packet"))
			}
		}
		for i := range 6 {
			receive(ends[1-i%2], send(ends[i%2]))
		}

		var want uint64
		if i := slices.IndexFunc(lists[1], func(v byte) bool { return slices.Contains(lists[0], v) }); i >= 0 {
			want = uint64(lists[1][i])
		}
		for i, e := range ends {
			if got := e.Value(Location(i), SendAckVector); got != want || e.Changing() {
				t.Fatalf("end %d has %d (changing: %v), want %d", i, got, e.Changing(), want)
			}
			here, there := e.Value(Local, SequenceWindow), ends[1-i].Value(Remote, SequenceWindow)
			if here != e.window || there != e.window {
				t.Fatalf("end %d's window is %d here and %d there, want %d", i, here, there, e.window)
			}
		}
	})
}
