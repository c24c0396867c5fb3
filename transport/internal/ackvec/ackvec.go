// Package ackvec writes and reads the Ack Vector and Data Dropped options
// (RFC 4340 §11.4, §11.7 and Appendix A).
package ackvec

import (
	"iter"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// State is what an Ack Vector says of a packet.
type State uint8

// The states. 2 is reserved, and reads as Missing.
const (
	Received State = 0
	Marked   State = 1
	Missing  State = 3
)

// Drop says why a packet's data did not reach the application. It is the high
// four bits of a Drop Block: a one, and then the Drop Code.
type Drop uint8

// The reasons. Delivered is the absence of one.
const (
	Delivered    Drop = 0
	Protocol     Drop = 8
	NotListening Drop = 9
	BufferFull   Drop = 10
	Corrupt      Drop = 11
)

// The longest run that one byte can hold.
const (
	maxStateRun  = 64
	maxNormalRun = 128
	maxDropRun   = 16
)

// Span is a run of packets from Hi down to Lo.
type Span struct {
	Hi, Lo wire.Seq
}

// States yields the runs of the vector, newest first. Each byte is state:2 length:6.
func States(ack wire.Seq, vector []byte) iter.Seq2[Span, State] {
	return func(yield func(Span, State) bool) {
		for _, b := range vector {
			span, state := Span{ack, ack.Add(-int64(b % maxStateRun))}, State(b>>6)
			if state > Marked {
				state = Missing
			}
			if !yield(span, state) {
				return
			}
			ack = span.Lo.Add(-1)
		}
	}
}

// Drops yields the blocks of a Data Dropped option, newest first. Each byte is
// 0 length:7, or 1 code:3 length:4.
func Drops(ack wire.Seq, blocks []byte) iter.Seq2[Span, Drop] {
	return func(yield func(Span, Drop) bool) {
		for _, b := range blocks {
			span, drop := Span{ack, ack.Add(-int64(b))}, Delivered
			if b >= maxNormalRun {
				span.Lo, drop = ack.Add(-int64(b%maxDropRun)), Drop(b>>4)
			}
			if !yield(span, drop) {
				return
			}
			ack = span.Lo.Add(-1)
		}
	}
}
