// Package rtpwire is what a sender and a receiver of RTP must agree on, beyond pion's packet types.
//
// rtpwire.go has sequence numbers and sizes, extension.go and timing.go the header extensions, app.go this
// project's RTCP APP packets, and rle.go the Loss RLE block of RTCP XR.
package rtpwire

import (
	"errors"
	"time"
)

// ErrRepeatedSequenceNumber is why a connection with SRTP refuses a packet whose number its SSRC has already
// sent. The connection itself is unharmed.
var ErrRepeatedSequenceNumber = errors.New("SRTP may protect each sequence number only once")

const (
	// Version is the only version of RTP.
	Version = 2

	// RepairHeaderLen is the size of the original sequence number that opens a repair's payload
	// (RFC 4588 §4).
	RepairHeaderLen = 2

	// UsualHeaderLen is the size of an RTP header with a short MID, an orientation and a Timing.
	UsualHeaderLen = 28
	// MaxPayload lets a packet with the usual header, and its repair, cross any DCCP-UDP path. From an
	// MTU of 1280 it leaves room for IPv6 and UDP (48), DCCP and its options (56) and the costliest
	// protection (37).
	MaxPayload = 1280 - 48 - 56 - 37 - UsualHeaderLen - RepairHeaderLen
	// MaxPacket is the largest packet that is read: one that fills a jumbo frame.
	MaxPacket = 9216

	// PacketCost is the memory that a held packet counts for beyond its own bytes.
	PacketCost = 128

	// KeyframeInterval spaces the requests for a keyframe that are made without the application's asking.
	KeyframeInterval = time.Second
	// MaxReportInterval is the longest mean time between two regular RTCP reports.
	MaxReportInterval = 5 * time.Second
)

const (
	// SeqRange is the number of different sequence numbers.
	SeqRange = 1 << 16
	// HalfSeqRange is the distance at which a number that is ahead looks like one that is behind.
	HalfSeqRange = SeqRange / 2
)

// Extend returns the extended sequence number nearest to near whose low 16 bits are seq.
func Extend(seq uint16, near int64) int64 { return near + int64(int16(seq-uint16(near))) }

// ExtendTimestamp is Extend for the 32 bits of a timestamp.
func ExtendTimestamp(timestamp uint32, near int64) int64 {
	return near + int64(int32(timestamp-uint32(near)))
}

// IsRTCP tells RTCP from RTP where they share a port, by the second byte (RFC 5761 §4).
func IsRTCP(b []byte) bool { return len(b) >= 2 && b[1] >= 192 && b[1] <= 223 }

// RepairSSRC returns the SSRC of a stream's repairs. With Ack Vectors there are no requests by which a
// receiver could pair the two (RFC 4588 §5.3), so a stream's SSRC is even and that of its repairs is the next.
func RepairSSRC(ssrc uint32) uint32 { return ssrc | 1 }

// OriginalSSRC is the reverse of RepairSSRC. It leaves a stream's own SSRC as it is.
func OriginalSSRC(ssrc uint32) uint32 { return ssrc &^ 1 }
