package ts

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// The flags of a PES header.
const hasPTS, hasDTS = 0x80, 0x40

// stream is an elementary stream that is being read. PES packets need not line up with its frames, so their
// payloads are joined, and the frames are found in those bytes as they come.
type stream struct {
	container.Track
	listedAs codec.Codec // by the table of streams
	number   int
	pid      uint16
	begun    bool
	fault    error // why it has not
	warned   bool

	counter          byte
	counted, stuffed bool // stuffed is of the last packet
	pes              pesPacket
	timing           timing
	lastPacketAt     time.Time

	data   []byte  // from the start of the frame that is not yet whole
	stamps []stamp // those in data that no frame has taken, in order

	video videoState
	audio audioState
}

func newStream(info streamInfo, number int, pid uint16) *stream {
	s := &stream{Track: info.Track, listedAs: info.Codec, number: number, pid: pid}
	s.audio.cutter = info.cutter
	if codec.IsVideo(s.Codec) {
		s.video.order = elementary.NewOrderer(s.Codec.Facts().Syntax)
	}
	return s
}

// pesPacket is how far a PES packet (§2.4.3.6) has been read.
type pesPacket struct {
	open         bool
	randomAccess bool
	header       []byte // as much as has come
	inPayload    bool
	bounded      bool // it says how long it is
	left         int  // how much of that is still to come
}

// isIncomplete reports whether more of the packet is known to be due.
func (p *pesPacket) isIncomplete() bool { return p.open && (p.bounded || !p.inPayload) }

// A stamp has the times of a PES header. They belong to the first frame that begins in that packet (§2.4.3.7).
type stamp struct {
	at           int // where the packet's payload begins in the stream's data
	pts, dts     int64
	randomAccess bool
}

func timestamp(b []byte) int64 {
	// The 33 bits come in parts of 3, 15 and 15, each followed by a marker bit.
	high := int64(b[0] >> 1 & 7)
	middle := int64(binary.BigEndian.Uint16(b[1:]) >> 1)
	low := int64(binary.BigEndian.Uint16(b[3:]) >> 1)
	return high<<30 | middle<<15 | low
}

// takePayload reads the part of a PES packet that one transport packet holds.
func (r *Reader) takePayload(s *stream, b []byte) {
	if !s.pes.inPayload {
		b = r.takeHeader(s, b)
	}
	if s.pes.bounded {
		b = b[:min(len(b), s.pes.left)]
		s.pes.left -= len(b)
		s.pes.open = s.pes.left > 0
	}
	s.data = append(s.data, b...)
	if codec.IsVideo(s.Codec) {
		r.findPictures(s)
	} else {
		r.findSound(s)
	}
}

// takeHeader collects a PES header, and returns what follows it.
func (r *Reader) takeHeader(s *stream, b []byte) []byte {
	const lengthEnd, fixedLen = 6, 9
	b = append(s.pes.header, b...)
	s.pes.header = b
	if len(b) < fixedLen || len(b) < fixedLen+int(b[8]) {
		return nil
	}
	fields := b[fixedLen:][:b[8]]
	length := int(binary.BigEndian.Uint16(b[4:]))
	left := lengthEnd + length - fixedLen - len(fields)
	if string(b[:3]) != "\x00\x00\x01" || length > 0 && left < 0 {
		r.lose(s)
		return nil
	}
	s.pes.inPayload = true
	s.pes.bounded = length > 0
	s.pes.left = left
	if b[7]&hasPTS != 0 && len(fields) >= 5 {
		s.addStamp(fields, b[7]&hasDTS != 0)
	}
	return b[fixedLen+len(fields):]
}

func (s *stream) addStamp(fields []byte, withDTS bool) {
	st := stamp{at: len(s.data), pts: timestamp(fields), randomAccess: s.pes.randomAccess}
	st.dts = st.pts
	if withDTS && len(fields) >= 10 {
		st.dts = timestamp(fields[5:])
	}
	// Only the first and the last few can still be taken: the others are of packets in which no frame began.
	const most = 16
	if len(s.stamps) == most {
		s.stamps = slices.Delete(s.stamps, 1, 2)
	}
	s.stamps = append(s.stamps, st)
}

// takeStamp returns the stamp of the packet that has a frame's first byte, unless an earlier frame took it.
func (s *stream) takeStamp(frameAt int) (st stamp, found bool) {
	for len(s.stamps) > 0 && s.stamps[0].at <= frameAt {
		st = s.stamps[0]
		found = true
		s.stamps = slices.Delete(s.stamps, 0, 1)
	}
	return st, found
}

// consume drops the first n bytes of the data.
func (s *stream) consume(n int) {
	s.data = s.data[:copy(s.data, s.data[n:])]
	for i := range s.stamps {
		s.stamps[i].at -= n
	}
}

// times puts a stamp on the time line.
func (r *Reader) times(s *stream, st stamp) (pts, dts time.Duration) {
	dts = r.clock.place(&s.timing, st.dts)
	return dts + tick.Duration(wrapped(st.pts-st.dts), codec.VideoClock), dts
}
