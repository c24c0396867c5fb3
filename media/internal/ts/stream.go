package ts

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// The flags of a PES header.
const hasPTS, hasDTS = 0x80, 0x40

// stream is an elementary stream that is being read.
type stream struct {
	container.Track
	number int
	pid    uint16
	begun  bool
	fault  error // why it has not
	warned bool

	counter          byte
	counted, stuffed bool // stuffed is of the last packet
	pes              []byte
	randomAccess     bool
	timing           timing

	picture container.Frame // may go on in the next PES packet
	needKey bool
	rest    []byte        // the start of a unit of audio that goes on in the next
	next    time.Duration // when the next unit of audio is due
}

// size returns how long the PES packet being collected says it is, or zero.
func (s *stream) size() int {
	if len(s.pes) < 6 || s.pes[4]|s.pes[5] == 0 {
		return 0
	}
	return 6 + int(binary.BigEndian.Uint16(s.pes[4:]))
}

func timestamp(b []byte) int64 {
	// The 33 bits come in parts of 3, 15 and 15, each followed by a marker bit.
	high := int64(b[0] >> 1 & 7)
	middle := int64(binary.BigEndian.Uint16(b[1:]) >> 1)
	low := int64(binary.BigEndian.Uint16(b[3:]) >> 1)
	return high<<30 | middle<<15 | low
}

// takePES reads the collected PES packet (§2.4.3.6).
func (r *Reader) takePES(s *stream) {
	b := s.pes
	if len(b) == 0 {
		return
	}
	if len(b) < 9 || len(b) < max(9+int(b[8]), s.size()) || string(b[:3]) != "\x00\x00\x01" {
		r.lose(s)
		return
	}
	s.pes = b[:0]
	header := b[9 : 9+int(b[8])]
	f := container.Frame{Data: slices.Clone(b[9+len(header):]), Key: s.randomAccess}
	timed := b[7]&hasPTS != 0 && len(header) >= 5
	if timed {
		pts, dts := timestamp(header), timestamp(header)
		if b[7]&hasDTS != 0 && len(header) >= 10 {
			dts = timestamp(header[5:])
		}
		f.DTS = r.clock.place(&s.timing, dts)
		f.PTS = f.DTS + tick.Duration(wrapped(pts-dts), codec.VideoClock)
	}
	if codec.IsVideo(s.Codec) {
		r.takeVideo(s, f, timed)
	} else if timed || s.begun {
		r.takeAudio(s, f, timed)
	}
}

func (r *Reader) takeVideo(s *stream, f container.Frame, timed bool) {
	if !timed {
		units := nal.Split(f.Data[:min(len(f.Data), 16)])
		if s.picture.Data == nil {
			return
		}
		if len(f.Data) < 3 || f.Data[0]|f.Data[1] != 0 || len(units) == 0 || !s.Codec.Facts().Syntax.Leads(units[0]) {
			s.picture.Data = append(s.picture.Data, f.Data...)
			return
		}
		f.DTS = s.picture.DTS + s.timing.step
		f.PTS = s.picture.PTS + s.timing.step
	}
	r.takePicture(s)
	s.picture = f
}

func (r *Reader) takePicture(s *stream) {
	f := s.picture
	s.picture = container.Frame{}
	f.Key = f.Key || codec.IsKeyframe(s.Codec, f.Data)
	if len(f.Data) == 0 || (s.needKey || !s.begun) && !f.Key {
		return
	}
	if !s.begun {
		s.Config = container.ConfigIn(s.Codec, f.Data)
	}
	s.begun, s.needKey = true, false
	r.frames.Push(streamFrame{f, s})
}

func (r *Reader) takeAudio(s *stream, f container.Frame, timed bool) {
	// The time belongs to the first unit that starts in this packet.
	b, own := slices.Concat(s.rest, f.Data), len(f.Data)
	cut := tags[s.Codec].cutAudio
	for s.fault == nil {
		if timed && len(b) <= own {
			s.next, timed = f.PTS, false
		}
		unit, size := cut(s, b)
		if size == 0 {
			break
		}
		b = b[size:]
		if len(unit) > 0 {
			r.frames.Push(streamFrame{container.Frame{Data: unit, PTS: s.next, DTS: s.next, Key: true}, s})
			s.begun = true
			s.next += s.Codec.Duration(s.Config, unit)
		}
	}
	s.rest = slices.Clone(b)
	if len(b) > 1<<16 {
		s.rest = nil
	}
}

// cutADTS cuts AAC, and takes the config from the first header.
func (s *stream) cutADTS(b []byte) (unit []byte, size int) {
	if len(b) < 7 {
		return nil, 0
	}
	headerLen := 9 - 2*int(b[1]&1)
	size = int(binary.BigEndian.Uint32(b[3:]) >> 13 & 0x1fff)
	if b[0] != 0xff || b[1]&0xf6 != 0xf0 || size < headerLen {
		return nil, 1
	}
	if size > len(b) {
		return nil, 0
	}
	if !s.begun {
		object, rate, channels := b[2]>>6+1, b[2]>>2&0xf, b[2]&1<<2|b[3]>>6
		s.Config = []byte{object<<3 | rate>>1, rate<<7 | channels<<3}
		_, s.fault = s.Codec.Sound(s.Config)
		if s.fault == nil && b[6]&3 != 0 {
			s.fault = codec.Unsupported("AAC with several blocks to a frame")
		}
	}
	if s.fault != nil {
		return nil, 0
	}
	return b[headerLen:size:size], size
}

func (*stream) cutOpus(b []byte) (unit []byte, size int) {
	const startTrim, endTrim, extension = 0x10, 0x08, 0x04
	if len(b) < 3 {
		return nil, 0
	}
	if b[0] != 0x7f || b[1]&0xe0 != 0xe0 {
		return nil, 1
	}
	at, length := 2, 0
	for more := true; more && at < len(b); at++ {
		length, more = length+int(b[at]), b[at] == 0xff
	}
	for _, trim := range []byte{startTrim, endTrim} {
		if b[1]&trim != 0 {
			at += 2
		}
	}
	if b[1]&extension != 0 && at < len(b) {
		at += 1 + int(b[at])
	}
	size = at + length
	if size > len(b) {
		return nil, 0
	}
	return b[at:size:size], size
}
