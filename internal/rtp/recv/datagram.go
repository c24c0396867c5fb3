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

// Most packets of video are nearly as large as the MTU of 1280 allows. They all get the same room, and are kept
// in the reserve instead.
const nearlyFull, fullSize = 1024, 1280

var unused [1536/sizeStep + 1]sync.Pool

// Parse returns a packet that shares no memory with b.
func Parse(b []byte) (*Datagram, error) {
	var p Parser
	defer p.Release()
	return p.Parse(b)
}

// A Parser is Parse for a driver that has many packets at a time, and can have them written where they will stay. The
// zero value is ready.
type Parser struct {
	next *Datagram // whose memory Room has given out

	// The first stocked of stock are from the reserve.
	stock   [16]*Datagram
	stocked int
	// ranOut spares the reserve's lock for a reader of packets, who never gives any back.
	ranOut bool
}

// Room returns an empty buffer for a packet of up to size bytes. It holds until the next call of the Parser.
func (p *Parser) Room(size int) []byte {
	if p.next == nil || cap(p.next.bytes) < size { // a datagram of many forged records asks again for each
		p.next.release()
		p.next = p.unusedDatagram(size)
	}
	return p.next.bytes[:0]
}

// Parse returns a packet that nothing else will write to. b may be in the latest Room, or anywhere else.
func (p *Parser) Parse(b []byte) (*Datagram, error) {
	d := p.next
	// A small packet must not keep a large room alive.
	if d == nil || cap(d.bytes) < len(b) || cap(d.bytes) > roomFor(len(b))+sizeStep {
		return p.unusedDatagram(len(b)).fill(b)
	}
	p.next = nil
	return d.fill(b)
}

// Release gives up the memory that no packet has taken. Call it when there are no more for now.
func (p *Parser) Release() {
	p.next.release()
	p.next = nil
	p.ranOut = false
	if p.stocked > 0 {
		reserve.put(p.stock[:p.stocked]...)
		clear(p.stock[:p.stocked])
		p.stocked = 0
	}
}

// roomFor rounds a packet's size up to one that is kept.
func roomFor(size int) int {
	if size > nearlyFull {
		size = max(size, fullSize)
	}
	return (size + sizeStep - 1) / sizeStep * sizeStep
}

// unusedDatagram returns one with room for size bytes.
func (p *Parser) unusedDatagram(size int) *Datagram {
	var d *Datagram
	switch size = roomFor(size); {
	case size == fullSize:
		d = p.fromReserve()
	case size/sizeStep < len(unused):
		d, _ = unused[size/sizeStep].Get().(*Datagram)
	}
	if d == nil {
		return newDatagram(size)
	}
	return d
}

// fromReserve returns nil if that is empty.
func (p *Parser) fromReserve() (d *Datagram) {
	if p.stocked == 0 && !p.ranOut {
		p.stocked = len(reserve.take(p.stock[:0]))
		p.ranOut = p.stocked == 0
	}
	if p.stocked > 0 {
		p.stocked--
		d, p.stock[p.stocked] = p.stock[p.stocked], nil
	}
	return d
}

// fill makes d the packet b, which may already be in its place.
func (d *Datagram) fill(b []byte) (*Datagram, error) {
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
	if d == nil {
		return
	}
	d.Packet = rtp.Packet{} // its lists may be long
	switch {
	case cap(d.bytes) == fullSize:
		reserve.put(d)
	case cap(d.bytes)/sizeStep < len(unused):
		unused[cap(d.bytes)/sizeStep].Put(d)
	}
}

// isMostlyPayload reports whether the datagram is of fullSize, and keeps little alive besides its payload.
func (d *Datagram) isMostlyPayload() bool {
	hasLists := len(d.CSRC) > 0 || cap(d.Extensions) > len(d.extensions)
	return cap(d.bytes) == fullSize && len(d.Payload) > nearlyFull && !hasLists
}

// Cost returns the memory that holding the datagram counts for.
func (d *Datagram) Cost() int {
	const extensionCost = 40 // of a parsed one, beyond its bytes
	size := max(len(d.bytes), d.Header.MarshalSize()+len(d.Payload))
	return size + extensionCost*len(d.Extensions) + rtpwire.PacketCost
}

// A payloadBuffer has the payloads of one frame. A nil one is empty.
type payloadBuffer struct {
	list  [][]byte
	whole []*Datagram // which the large ones are in
	chunk []byte      // which copies of the latest small ones are in
}

// These bound the memory that a frame holds beyond what it counts for, each to about 64 KiB.
const (
	maxChunk = 64 << 10
	maxWhole = 128
)

var unusedBuffers = sync.Pool{New: func() any { return new(payloadBuffer) }}

// with adds the payload of a packet, and takes over its memory if the payload fills most of that.
func (b *payloadBuffer) with(p *Packet) *payloadBuffer {
	if b == nil {
		b, _ = unusedBuffers.Get().(*payloadBuffer)
	}
	payload := p.Payload
	if p.memory != nil && p.memory.isMostlyPayload() && len(b.whole) < maxWhole {
		b.whole = append(b.whole, p.memory)
		b.list = append(b.list, slices.Clip(payload))
		p.memory = nil
		return b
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
	if b == nil {
		return
	}
	if len(b.whole) > 0 {
		reserve.put(b.whole...)
	}
	const longestKept = 1024
	if cap(b.list) <= longestKept {
		clear(b.list)
		clear(b.whole)
		*b = payloadBuffer{b.list[:0], b.whole[:0], b.chunk[:0]}
		unusedBuffers.Put(b)
	}
}
