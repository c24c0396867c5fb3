package udpts

import (
	"slices"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// An aligner finds the transport packets in datagrams. Most senders put whole packets in each, with or without an RTP
// header (RFC 2250 §2). But ffmpeg by default cuts the stream every 1,472 bytes, wherever that falls.
type aligner struct {
	partial []byte // the start of a packet that goes on in the next datagram
}

// packets returns the whole packets that a datagram completes, which may point into it. It reports whether the datagram
// was sound.
func (a *aligner) packets(datagram []byte) (_ []byte, isSound bool) {
	if payload := rtpPayload(datagram); tspacket.AreWhole(payload) {
		datagram = payload
	}
	if len(a.partial) > 0 {
		if joined := slices.Concat(a.partial, datagram); tspacket.InStep(joined) {
			return a.cut(joined), true
		}
	}
	if tspacket.AreWhole(datagram) {
		return a.cut(datagram), true
	}
	if intact := intactPackets(datagram); intact != nil {
		return a.cut(intact), false
	}
	// The stream is joined in the middle, or a datagram is missing. One sync byte alone could be anything.
	for at := 0; at < tspacket.Len && at+tspacket.Len < len(datagram); at++ {
		isConvincing := at == 0 || at+2*tspacket.Len < len(datagram)
		if isConvincing && tspacket.InStep(datagram[at:]) {
			return a.cut(datagram[at:]), true
		}
	}
	return nil, false
}

// cut returns the whole packets at the start of b, and keeps the rest.
func (a *aligner) cut(b []byte) []byte {
	end := len(b) - len(b)%tspacket.Len
	a.partial = append(a.partial[:0], b[end:]...)
	return b[:end:end]
}

// rtpPayload returns nil for a datagram that is not RTP.
func rtpPayload(datagram []byte) []byte {
	var p rtp.Packet
	if len(datagram) == 0 || datagram[0]>>6 != rtpwire.Version || p.Unmarshal(datagram) != nil {
		return nil
	}
	return p.Payload
}

// intactPackets returns the packets of a datagram in which a few have lost their sync bytes, and otherwise nil.
func intactPackets(datagram []byte) (intact []byte) {
	if len(datagram)%tspacket.Len != 0 {
		return nil
	}
	for p := range slices.Chunk(datagram, tspacket.Len) {
		if p[0] == tspacket.Sync {
			intact = append(intact, p...)
		}
	}
	if 2*len(intact) <= len(datagram) {
		return nil
	}
	return intact
}
