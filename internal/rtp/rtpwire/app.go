package rtpwire

import (
	"encoding/binary"

	"github.com/pion/rtcp"
)

// These APP packets (RFC 3550 §6.7) are this project's convention, and other receivers ignore them. Each
// has subtype 0, and may grow at its end.

var be = binary.BigEndian

func isApp(p *rtcp.ApplicationDefined, name string, size int) bool {
	return p.Name == name && p.SubType == 0 && len(p.Data) >= size
}

// StreamStart follows each sender report of a stream of frames. A report lines streams up with each other,
// but it says neither where the sender's time line has its zero nor which packet was the first. Shed
// frames leave no gap, so the receiver could not count them either.
//
//	first sequence number (2)   zero (2)   position (8)   frames shed (4)
type StreamStart struct {
	FirstSeq   uint16
	Position   int64 // the PTS of the report's RTP timestamp, in ticks
	FramesShed uint32
}

const streamStartName = "DMST"

// Packet returns s as sent by ssrc.
func (s StreamStart) Packet(ssrc uint32) *rtcp.ApplicationDefined {
	data := be.AppendUint16(nil, s.FirstSeq)
	data = be.AppendUint16(data, 0)
	data = be.AppendUint64(data, uint64(s.Position))
	data = be.AppendUint32(data, s.FramesShed)
	return &rtcp.ApplicationDefined{SSRC: ssrc, Name: streamStartName, Data: data}
}

// ParseStreamStart reports false for any other packet.
func ParseStreamStart(p *rtcp.ApplicationDefined) (StreamStart, bool) {
	if !isApp(p, streamStartName, 16) {
		return StreamStart{}, false
	}
	return StreamStart{be.Uint16(p.Data), int64(be.Uint64(p.Data[4:])), be.Uint32(p.Data[12:])}, true
}

// Skip follows each report of a stream that has shortened gaps in its sequence numbers. Adding Total to
// the numbers from From on gives back those that the application wrote.
//
//	from (2)   zero (2)   total (4)
type Skip struct {
	From  uint16 // the number, on the wire, that follows the latest shortened gap
	Total uint32 // the numbers left out so far
}

const skipName = "DMSK"

// Packet returns s as sent by ssrc.
func (s Skip) Packet(ssrc uint32) *rtcp.ApplicationDefined {
	data := be.AppendUint16(nil, s.From)
	data = be.AppendUint16(data, 0)
	data = be.AppendUint32(data, s.Total)
	return &rtcp.ApplicationDefined{SSRC: ssrc, Name: skipName, Data: data}
}

// ParseSkip reports false for any other packet.
func ParseSkip(p *rtcp.ApplicationDefined) (Skip, bool) {
	if !isApp(p, skipName, 8) {
		return Skip{}, false
	}
	return Skip{be.Uint16(p.Data), be.Uint32(p.Data[4:])}, true
}

// Receipt says what the receiving application of a lossless stream has read, and how much more it has room
// for. An Ack Vector can say neither.
//
//	source (4)   read (4)   window (4)
type Receipt struct {
	Source uint32 // the SSRC that it is about
	Read   uint32 // packets, since the start
	Window uint32 // packets that may be sent beyond those
}

const (
	receiptName = "DMOK"

	// MinWindow is the least window, and what may be sent before the first receipt.
	MinWindow = 256
	// MaxWindow keeps the sequence numbers of the outstanding packets unambiguous.
	MaxWindow = HalfSeqRange - 1
)

// Packet returns r as sent by ssrc.
func (r Receipt) Packet(ssrc uint32) *rtcp.ApplicationDefined {
	data := be.AppendUint32(nil, r.Source)
	data = be.AppendUint32(data, r.Read)
	data = be.AppendUint32(data, r.Window)
	return &rtcp.ApplicationDefined{SSRC: ssrc, Name: receiptName, Data: data}
}

// ParseReceipt reports false for any other packet.
func ParseReceipt(p *rtcp.ApplicationDefined) (Receipt, bool) {
	if !isApp(p, receiptName, 12) {
		return Receipt{}, false
	}
	return Receipt{be.Uint32(p.Data), be.Uint32(p.Data[4:]), be.Uint32(p.Data[8:])}, true
}
