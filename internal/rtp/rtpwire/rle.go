package rtpwire

import (
	"iter"

	"github.com/pion/rtcp"
)

// A chunk of a Loss RLE block (RFC 3611 §4.1) is a run of packets with one fate, or a vector whose highest
// bit is the first packet.
//
//	0 received(1) length(14)   or   1 vector(15)
const (
	vectorChunk = 1 << 15
	vectorBits  = 15
	receivedRun = 1 << 14
	maxRun      = 1<<14 - 1
)

// EncodeLossRLE returns the block for count packets from first on. received takes an offset from first.
func EncodeLossRLE(ssrc uint32, first uint16, count int, received func(offset int) bool) *rtcp.LossRLEReportBlock {
	block := &rtcp.LossRLEReportBlock{SSRC: ssrc, BeginSeq: first, EndSeq: first + uint16(count)}
	for at := 0; at < count; {
		chunk, covered := encodeChunk(at, count, received)
		block.Chunks = append(block.Chunks, chunk)
		at += covered
	}
	// A block is whole 32-bit words, and pion/rtcp does not pad it.
	if len(block.Chunks)%2 == 1 {
		block.Chunks = append(block.Chunks, 0)
	}
	return block
}

// encodeChunk returns the chunk that covers most packets from offset at.
func encodeChunk(at, count int, received func(int) bool) (chunk rtcp.Chunk, covered int) {
	fate, run := received(at), 1
	for at+run < count && run < maxRun && received(at+run) == fate {
		run++
	}
	if run >= vectorBits || at+run == count {
		if fate {
			return receivedRun | rtcp.Chunk(run), run
		}
		return rtcp.Chunk(run), run
	}

	chunk = vectorChunk
	covered = min(vectorBits, count-at)
	for bit := range covered {
		if received(at + bit) {
			chunk |= 1 << (vectorBits - 1 - bit)
		}
	}
	return chunk, covered
}

// DecodeLossRLE yields each offset from BeginSeq that a block reports on, and whether that packet was received.
func DecodeLossRLE(block *rtcp.LossRLEReportBlock) iter.Seq2[int, bool] {
	return func(yield func(int, bool) bool) {
		// A thinned block reports only on the sequence numbers that are multiples of step.
		step := 1 << (block.T & 15)
		offset := -int(block.BeginSeq) & (step - 1)
		count := int(block.EndSeq - block.BeginSeq)
		for _, chunk := range block.Chunks {
			for i := 0; i < chunkLen(chunk) && offset < count; i++ {
				if !yield(offset, chunkSays(chunk, i)) {
					return
				}
				offset += step
			}
		}
	}
}

func chunkLen(chunk rtcp.Chunk) int {
	if chunk&vectorChunk != 0 {
		return vectorBits
	}
	return int(chunk & maxRun)
}

// chunkSays reports whether the chunk's i-th packet was received.
func chunkSays(chunk rtcp.Chunk, i int) bool {
	if chunk&vectorChunk != 0 {
		return chunk>>(vectorBits-1-i)&1 != 0
	}
	return chunk&receivedRun != 0
}
