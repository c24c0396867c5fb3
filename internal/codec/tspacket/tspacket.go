// Package tspacket looks into the packets of an MPEG transport stream (ITU-T H.222.0 §2.4.3), for those who pass
// them on as they are.
package tspacket

import (
	"bytes"
	"encoding/binary"
)

const (
	// Len is the size of a packet.
	Len = 188
	// Sync is its first byte.
	Sync = 0x47
	// NullPID is that of the packets that only fill a stream up to its rate.
	NullPID = 0x1fff
	// PerDatagram is how many packets fit a UDP datagram on Ethernet, and so is what encoders put in one.
	PerDatagram = 7

	// PCRRate is the number of ticks in a second of the program clock.
	PCRRate = 27_000_000
	// PCRWrap is the count at which that wraps.
	PCRWrap = 300 << 33
)

// The flags in the fourth byte of the header, and those of the adaptation field.
const (
	hasAdaptation, hasPayload           = 0x20, 0x10
	discontinuous, randomAccess, hasPCR = 0x80, 0x40, 0x10
)

// A Packet has Len bytes.
type Packet []byte

// AreWhole reports whether b is one or more whole packets.
func AreWhole(b []byte) bool { return len(b) > 0 && len(b)%Len == 0 && InStep(b) }

// InStep reports whether b has a sync byte wherever a packet would begin.
func InStep(b []byte) bool {
	for at := 0; at < len(b); at += Len {
		if b[at] != Sync {
			return false
		}
	}
	return true
}

// PID names the stream that the packet belongs to.
func (p Packet) PID() uint16 { return binary.BigEndian.Uint16(p[1:]) & NullPID }

// Starts reports whether a PES packet or a table begins here.
func (p Packet) Starts() bool { return p[1]&0x40 != 0 }

// Counter returns the continuity counter.
func (p Packet) Counter() byte { return p[3] & 0xf }

// flags returns those of the adaptation field, or zero.
func (p Packet) flags() byte {
	if p[3]&hasAdaptation == 0 || p[4] == 0 {
		return 0
	}
	return p[5]
}

// payload returns what follows the header and the adaptation field, unless that is scrambled.
func (p Packet) payload() []byte {
	start := 4
	if p[3]&hasAdaptation != 0 {
		start += 1 + int(p[4])
	}
	if p[3]&hasPayload == 0 || p[3]>>6 != 0 || start > Len {
		return nil
	}
	return p[start:]
}

// PCR returns the reading of the program clock, if the packet has one.
func (p Packet) PCR() (ticks int64, ok bool) {
	if p.flags()&hasPCR == 0 || p[4] < 7 {
		return 0, false
	}
	bits := int64(binary.BigEndian.Uint64(p[4:]) & (1<<48 - 1)) // a base of 33 bits, 6 spare ones, and 9 more
	return bits>>15*300 + bits&0x1ff, true
}

// IsDiscontinuous reports whether the stream says that its clock or its counter starts anew here.
func (p Packet) IsDiscontinuous() bool { return p.flags()&discontinuous != 0 }

// KeepOnlyPCR turns a packet that has a PCR into one with no payload. Such a packet repeats the counter of the one
// before it.
func (p Packet) KeepOnlyPCR(counter byte) {
	const pcrEnd = 12
	p[1] &^= 0x40
	p[3] = hasAdaptation | counter
	p[4] = Len - 5
	p[5] &= discontinuous | hasPCR
	for i := pcrEnd; i < Len; i++ {
		p[i] = 0xff
	}
}

var startCode = []byte{0, 0, 1}

// StartsVideo reports whether a PES packet of video begins here. Its stream_id tells, whatever the codec.
func (p Packet) StartsVideo() bool {
	b := p.payload()
	return p.Starts() && len(b) > 3 && bytes.HasPrefix(b, startCode) && b[3]&0xf0 == 0xe0
}

// IsRandomAccess reports whether decoding can start at a packet that starts video. Not every muxer flags that, so a
// sequence header of MPEG-2, or a parameter set that opens a picture of H.264 or H.265, counts too.
func (p Packet) IsRandomAccess() bool {
	if p.flags()&randomAccess != 0 {
		return true
	}
	const fixedHeaderLen = 9
	b := p.payload()
	if len(b) < fixedHeaderLen {
		return false
	}
	b = b[min(fixedHeaderLen+int(b[8]), len(b)):]
	var firstBytes [2]byte // of the first two units
	for i := range firstBytes {
		_, b, _ = bytes.Cut(b, startCode)
		if len(b) > 0 {
			firstBytes[i] = b[0]
		}
	}
	const (
		mpeg2Sequence          = 0xb3
		h264Delimiter, h264SPS = 9, 7
		h265Delimiter, h265VPS = 35 << 1, 32 << 1
	)
	first, second := firstBytes[0], firstBytes[1]
	return first == mpeg2Sequence ||
		first == h264Delimiter && second&0x1f == h264SPS ||
		first == h265Delimiter && second == h265VPS
}
