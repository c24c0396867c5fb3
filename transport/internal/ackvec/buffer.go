package ackvec

import (
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Buffer is a receiver's record of arrivals. The zero value is empty.
type Buffer struct {
	runs []run    // oldest first
	head wire.Seq // the newest packet
	// window is how many packets, back from head, the sender may not know about:
	// the Acknowledgement Window. Older runs are kept in case a packet comes late.
	window int64

	// A late arrival outdates the vectors that are on their way (§A.3).
	version uint32
	late    wire.Seq // the oldest such packet
	hasLate bool
}

// run is packets with the same outcome. The nonce is part of that, so a run can be
// cut anywhere and still give its sum.
type run struct {
	outcome
	count int32
}

type outcome struct {
	state State
	drop  Drop
	nonce bool
}

// The bounds on a Buffer. What falls off the end is never reported as received.
const (
	maxRuns   = 1024
	keptRuns  = 64 // that the sender already knows
	maxWindow = 1 << 20
)

// Mark stands for a vector that was sent.
type Mark struct {
	head    wire.Seq
	version uint32
}

// Add records an acknowledgeable packet.
func (b *Buffer) Add(seq wire.Seq, ecn netio.ECN, drop Drop) {
	o := outcome{drop: drop, nonce: ecn == netio.ECT1}
	if ecn == netio.CE {
		o.state = Marked
	}
	ahead := seq.Sub(b.head)
	switch {
	case len(b.runs) == 0:
		ahead = 1
	case ahead <= 0:
		b.fill(seq, o)
		return
	case ahead > 1:
		b.push(outcome{state: Missing}, min(ahead-1, maxWindow))
	}
	b.push(o, 1)
	b.head = seq
	b.window = min(b.window+ahead, maxWindow)
}

func (b *Buffer) push(o outcome, count int64) {
	if n := len(b.runs); n > 0 && b.runs[n-1].outcome == o {
		b.runs[n-1].count = int32(min(int64(b.runs[n-1].count)+count, 2*maxWindow))
		return
	}
	b.makeRoom()
	b.runs = append(b.runs, run{o, int32(count)})
}

func (b *Buffer) makeRoom() {
	if len(b.runs) >= maxRuns {
		b.runs = slices.Delete(b.runs, 0, maxRuns/4)
	}
}

// fill records a packet that is not the newest. A repeat changes nothing.
func (b *Buffer) fill(seq wire.Seq, o outcome) {
	b.makeRoom()
	age := b.head.Sub(seq)
	newer := age
	for i, r := range slices.Backward(b.runs) {
		if newer >= int64(r.count) {
			newer -= int64(r.count)
			continue
		}
		if r.state != Missing || age >= maxWindow {
			return
		}
		parts := [...]run{{r.outcome, r.count - int32(newer) - 1}, {o, 1}, {r.outcome, int32(newer)}}
		b.runs = slices.Replace(b.runs, i, i+1,
			slices.DeleteFunc(parts[:], func(r run) bool { return r.count == 0 })...)
		b.window = max(b.window, age+1)
		b.version++
		if !b.hasLate || seq.Before(b.late) {
			b.late = seq
			b.hasLate = true
		}
		return
	}
}

// Clear takes the news that the sender has the vector that m stands for.
func (b *Buffer) Clear(m Mark) {
	known := m.head
	switch {
	case m.version == b.version:
		b.hasLate = false
	case !b.hasLate:
		return // a newer vector has been acknowledged
	case !known.Before(b.late):
		known = b.late.Add(-1)
	}
	b.window = min(b.window, max(b.head.Sub(known), 1))

	i := len(b.runs)
	for left := b.window; i > 0 && left > 0; left -= int64(b.runs[i].count) {
		i--
	}
	if i > 2*keptRuns {
		b.runs = slices.Delete(b.runs, 0, i-keptRuns)
	}
}

// each calls visit with the runs of the window, newest first, until it returns false.
func (b *Buffer) each(visit func(o outcome, count int64) bool) {
	left := b.window
	for i := len(b.runs) - 1; i >= 0 && left > 0; i-- {
		count := min(left, int64(b.runs[i].count))
		left -= count
		if !visit(b.runs[i].outcome, count) {
			return
		}
	}
}

// AppendVector adds Ack Vector options for a packet that acknowledges the newest
// arrival, leaving out the oldest packets if out would pass limit bytes.
//
// Call AppendDropped first. The sender takes a received packet for delivered unless Data
// Dropped says otherwise, so the vector ends before the first drop that out does not report.
func (b *Buffer) AppendVector(out wire.Options, limit int) (wire.Options, Mark) {
	w := runWriter{out: out, limit: limit, kind: wire.OptAckVector0}
	covered := droppedCoverage(out)
	b.each(func(o outcome, count int64) bool {
		told := count
		if o.drop != Delivered {
			told = min(count, covered)
		}
		covered -= count
		return w.write(byte(o.state)<<6, maxStateRun, told, o.nonce && o.state == Received) && told == count
	})
	return w.out, Mark{b.head, b.version}
}

// droppedCoverage returns how many packets the Data Dropped options among options describe.
func droppedCoverage(options wire.Options) (packets int64) {
	for o := range options.All() {
		if o.Type != wire.OptDataDropped {
			continue
		}
		for span := range Drops(0, o.Data) {
			packets += span.Hi.Sub(span.Lo) + 1
		}
	}
	return packets
}

// AppendDropped adds Data Dropped options within the same kind of limit, if any data was dropped.
func (b *Buffer) AppendDropped(out wire.Options, limit int) wire.Options {
	w := runWriter{out: out, limit: limit, kind: wire.OptDataDropped}
	var normal int64 // not written until a drop follows
	b.each(func(o outcome, count int64) bool {
		if o.drop == Delivered {
			normal += count
			return true
		}
		ok := w.write(0, maxNormalRun, normal, false) && w.write(byte(o.drop)<<4, maxDropRun, count, false)
		normal = 0
		return ok
	})
	return w.out
}

// runWriter writes run-length bytes into as many options as they need.
type runWriter struct {
	out    wire.Options
	limit  int
	kind   wire.OptionType
	start  int // of the open option
	prefix byte
	room   int64 // in the last byte
	open   bool
}

// write adds count packets, and reports whether all fitted. nonce says that each
// flips its option's Nonce Echo, which is the low bit of the option's type.
func (w *runWriter) write(prefix byte, longest, count int64, nonce bool) bool {
	for count > 0 {
		if w.room == 0 || w.prefix != prefix {
			if !w.open || w.out[w.start+1] == 2+wire.MaxOptionData {
				if len(w.out)+3 > w.limit {
					return false
				}
				w.start = len(w.out)
				w.open = true
				w.out = w.out.Add(w.kind)
			} else if len(w.out) >= w.limit {
				return false
			}
			// The length is one less than the count, so the byte starts one short.
			w.out = append(w.out, prefix-1)
			w.prefix = prefix
			w.room = longest
			w.out[w.start+1]++
		}
		n := min(count, w.room)
		w.out[len(w.out)-1] += byte(n)
		count, w.room = count-n, w.room-n
		if nonce && n%2 == 1 {
			w.out[w.start] ^= 1
		}
	}
	return true
}
