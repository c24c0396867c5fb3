package ackvec

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// example is the Example Buffer of RFC 4340 Appendix A, up to packet last. The one
// nonce is on packet 2, which agrees with the sums that the appendix gives.
func example(last wire.Seq) *Buffer {
	b := &Buffer{}
	for _, seq := range []wire.Seq{0, 1, 2, 3, 4, 5, 6, 10} {
		if seq <= last {
			b.Add(seq, map[wire.Seq]netio.ECN{1: netio.CE, 2: netio.ECT1}[seq], Delivered)
		}
	}
	return b
}

func expectVector(t *testing.T, b *Buffer, nonce byte, vector ...byte) Mark {
	t.Helper()
	got, mark := b.AppendVector(nil, 1000)
	if want := (wire.Options{}).Add(wire.OptAckVector0+wire.OptionType(nonce), vector...); !bytes.Equal(got, want) {
		t.Errorf("vector %v, want %v", got, want)
	}
	return mark
}

// The appendix draws runs of missing packets a byte each, and says that they may be
// joined when sent, as they are here. 64 is state 1, and 192 state 3.
func TestAppendixA(t *testing.T) {
	expectVector(t, example(10), 1, 0, 192+2, 4, 64, 0)

	b := example(10) // §A.1.1
	b.Add(11, netio.CE, Delivered)
	expectVector(t, b, 1, 64, 0, 192+2, 4, 64, 0)
	b = example(10)
	b.Add(11, netio.ECT0, Delivered)
	expectVector(t, b, 1, 1, 192+2, 4, 64, 0)
	b = example(10) // with the authors' erratum: "0,0" for packet 10
	b.Add(12, netio.ECT1, Delivered)
	expectVector(t, b, 0, 0, 192, 0, 192+2, 4, 64, 0)

	b = example(10) // §A.1.2
	b.Add(8, netio.ECT0, Delivered)
	expectVector(t, b, 1, 0, 192, 0, 192, 4, 64, 0)

	ack59 := expectVector(t, example(3), 1, 1, 64, 0) // §A.3
	b = example(10)
	b.Clear(ack59)
	ack60 := expectVector(t, b, 0, 0, 192+2, 2)
	b.Add(9, netio.ECT0, Delivered)
	b.Clear(ack60) // it must not clear past packet 9
	b.Clear(expectVector(t, b, 0, 1))
	expectVector(t, b, 0, 0)
}

func TestExamplesOfSection11(t *testing.T) {
	states := maps.Collect(States(100, []byte{0, 192, 3, 64, 5}))
	if want := map[Span]State{{100, 100}: Received, {99, 99}: Missing, {98, 95}: Received, {94, 94}: Marked,
		{93, 88}: Received}; !maps.Equal(states, want) {
		t.Errorf("states %v", states)
	}
	// The RFC's prose counts packet 95 twice; the bytes put the last block at 94 to 92.
	blocks := []byte{0, 160, 3, 162}
	drops := maps.Collect(Drops(100, blocks))
	if want := map[Span]Drop{{100, 100}: Delivered, {99, 99}: BufferFull, {98, 95}: Delivered,
		{94, 92}: BufferFull}; !maps.Equal(drops, want) {
		t.Errorf("drops %v", drops)
	}
	var b Buffer
	for seq := wire.Seq(80); seq <= 100; seq++ {
		b.Add(seq, netio.NotECT, map[wire.Seq]Drop{92: BufferFull, 93: BufferFull, 94: BufferFull, 99: BufferFull}[seq])
	}
	if got := b.AppendDropped(nil, 1000); !bytes.Equal(got, append([]byte{40, 6}, blocks...)) {
		t.Errorf("written as %v", got)
	}
}

func TestStateIsBounded(t *testing.T) {
	var b Buffer
	seq := wire.Seq(0)
	for i := range int64(100_000) {
		seq = seq.Add(2 + i%2<<40)
		b.Add(seq, netio.NotECT, Drop(i%2)*BufferFull)
		b.Add(seq.Add(-i%5000), netio.CE, Delivered)
	}
	vector, _ := b.AppendVector(b.AppendDropped(nil, 300), 600)
	if len(b.runs) > maxRuns+2 || len(vector) > 600 || len(vector) < 590 {
		t.Errorf("%d runs, and %d bytes of options", len(b.runs), len(vector))
	}
}

// Whatever is lost or reordered, in either direction, the sender ends up with the
// receiver's own record, and each option has the right nonce sum.
func TestSenderLearnsWhatArrived(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var b Buffer
		first := rapid.SampledFrom([]wire.Seq{0, wire.MaxSeq - 100}).Draw(t, "first")
		head := first
		arrived, known := map[wire.Seq]netio.ECN{first: netio.ECT0}, map[wire.Seq]State{}
		b.Add(first, netio.ECT0, Delivered)
		var heard []Mark
		report := func() {
			options, mark := b.AppendVector(nil, 1000)
			heard = append(heard, mark)
			next := head
			for o := range options.All() {
				var nonce bool
				for span, state := range States(next, o.Data) {
					for seq := span.Hi; !seq.Before(span.Lo) && state != Missing; seq = seq.Add(-1) {
						known[seq], nonce = state, nonce != (arrived[seq] == netio.ECT1)
					}
					next = span.Lo.Add(-1)
				}
				if nonce != (o.Type == wire.OptAckVector1) {
					t.Fatalf("the wrong nonce sum in %v", options)
				}
			}
		}
		for range rapid.IntRange(1, 400).Draw(t, "steps") {
			switch action := rapid.IntRange(0, 9).Draw(t, "action"); {
			case action == 0:
				report()
			case action == 1 && heard != nil:
				b.Clear(rapid.SampledFrom(heard).Draw(t, "acknowledged"))
			default:
				seq := head.Add(rapid.SampledFrom([]int64{1, 1, 1, 2, 3, 70, 0, -1, -2, -20}).Draw(t, "step"))
				ecn := netio.ECN(rapid.IntRange(0, 3).Draw(t, "ecn"))
				b.Add(seq, ecn, Delivered)
				if _, repeat := arrived[seq]; !repeat && !seq.Before(first) {
					arrived[seq] = ecn
				}
				head = slices.MaxFunc([]wire.Seq{head, seq}, func(a, b wire.Seq) int { return int(a.Sub(b)) })
			}
		}
		report()
		for seq, ecn := range arrived {
			if state, ok := known[seq]; !ok || (state == Marked) != (ecn == netio.CE) {
				t.Fatalf("packet %d arrived with ECN %d, and the sender has %d, %v", seq, ecn, state, ok)
			}
		}
		if len(known) != len(arrived) {
			t.Fatalf("the sender knows of %d packets, and %d arrived", len(known), len(arrived))
		}
	})
}

func FuzzRuns(f *testing.F) {
	f.Add([]byte{0, 192, 3, 64, 5, 160})
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, spans := range [][]Span{slices.Collect(maps.Keys(maps.Collect(States(5, b)))),
			slices.Collect(maps.Keys(maps.Collect(Drops(5, b))))} {
			if len(spans) != len(b) ||
				slices.ContainsFunc(spans,
					func(s Span) bool { return s.Hi.After(5) || !s.Lo.In(s.Hi.Add(-127), s.Hi) }) {
				t.Errorf("%v reads as %v", b, spans)
			}
		}
	})
}
