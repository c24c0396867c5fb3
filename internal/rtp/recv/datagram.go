package recv

import (
	"bytes"
	"slices"
	"sync"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// This file owns the memory of received packets. An application that reads packets keeps them. One that reads frames
// never sees them, so their memory is used again.

// A Datagram is a parsed packet with the bytes that it points into.
type Datagram struct {
	rtp.Packet
	bytes      []byte
	extensions [2]rtp.Extension // room for the usual ones: a MID and a Timing
}

// Datagrams are kept for reuse by their size, in steps of sizeStep, up to that of Ethernet.
const sizeStep = rtpwire.PacketCost / 2

// Most packets of video are nearly as large as the MTU of 1280 allows. They all get the same room.
const nearlyFull, fullSize = 1024, 1280

var unused [1536/sizeStep + 1]sync.Pool

// Parse returns a packet that shares no memory with b.
func Parse(b []byte) (*Datagram, error) {
	steps := (len(b) + sizeStep - 1) / sizeStep
	if len(b) > nearlyFull {
		steps = max(steps, fullSize/sizeStep)
	}
	var d *Datagram
	if steps < len(unused) {
		d, _ = unused[steps].Get().(*Datagram)
	}
	if d == nil {
		d = newDatagram(steps * sizeStep)
	}
	*d = Datagram{bytes: append(d.bytes[:0], b...)}
	const extensionBit = 0x10
	if len(b) > 0 && b[0]&extensionBit != 0 {
		d.Extensions = d.extensions[:0]
	}
	if err := d.Unmarshal(d.bytes); err != nil {
		return nil, err
	}
	if padding := len(b) - len(d.Payload) - d.Header.MarshalSize(); padding > rtpwire.PacketCost {
		return d.withoutPadding(), nil
	}
	return d, nil
}

// newDatagram takes one allocation for the most common size, and two for others.
func newDatagram(size int) *Datagram {
	if size != fullSize {
		return &Datagram{bytes: make([]byte, 0, size)}
	}
	full := new(struct {
		Datagram
		room [fullSize]byte
	})
	full.bytes = full.room[:0]
	return &full.Datagram
}

// withoutPadding returns a copy that does not keep much more alive than its header and payload.
func (d *Datagram) withoutPadding() *Datagram {
	defer d.release()
	lean := &Datagram{Packet: d.Packet, bytes: bytes.Clone(d.Payload)}
	lean.Header = d.Header.Clone()
	lean.Payload = lean.bytes
	return lean
}

// release says that nothing points into the datagram any longer.
func (d *Datagram) release() {
	if d != nil && cap(d.bytes)/sizeStep < len(unused) {
		unused[cap(d.bytes)/sizeStep].Put(d)
	}
}

// Cost returns the memory that holding the datagram counts for.
func (d *Datagram) Cost() int {
	const extensionCost = 40 // of a parsed one, beyond its bytes
	size := max(len(d.bytes), d.Header.MarshalSize()+len(d.Payload))
	return size + extensionCost*len(d.Extensions) + rtpwire.PacketCost
}

// A payloadBuffer has copies of the payloads of one frame. A nil one is empty.
type payloadBuffer struct {
	list  [][]byte
	chunk []byte // which the latest are in
}

// maxChunk bounds the memory that a frame holds beyond what it counts for.
const maxChunk = 64 << 10

var unusedBuffers = sync.Pool{New: func() any { return new(payloadBuffer) }}

// with adds a payload.
func (b *payloadBuffer) with(payload []byte) *payloadBuffer {
	if b == nil {
		b, _ = unusedBuffers.Get().(*payloadBuffer)
	}
	if len(payload) > cap(b.chunk)-len(b.chunk) {
		b.chunk = make([]byte, 0, max(min(2*cap(b.chunk), maxChunk), len(payload)))
	}
	start := len(b.chunk)
	b.chunk = append(b.chunk, payload...)
	b.list = append(b.list, slices.Clip(b.chunk[start:]))
	return b
}

// all returns the payloads, which hold until release.
func (b *payloadBuffer) all() [][]byte {
	if b == nil {
		return nil
	}
	return b.list
}

func (b *payloadBuffer) release() {
	const longestKept = 1024
	if b != nil && cap(b.list) <= longestKept {
		clear(b.list)
		*b = payloadBuffer{b.list[:0], b.chunk[:0]}
		unusedBuffers.Put(b)
	}
}
