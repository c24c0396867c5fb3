package codec

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"
)

// AC3 and EAC3 are ETSI TS 102 366. A frame here is a sync frame together with those of the further substreams
// for the same time. The detail of a [SoundConfig] is that frame's [AC3Record].
var (
	AC3  = register(&ac3Codec{plainSound: plainSoundFacts("AC-3", "ac3", 100, 48000, 6)})
	EAC3 = register(&ac3Codec{plainSound: plainSoundFacts("E-AC-3", "eac3", 110, 48000, 6), enhanced: true})
)

type ac3Codec struct {
	plainSound
	enhanced bool
}

// ac3Header is the start of one sync frame (§4.3, §E.1.2), in the standard's names.
type ac3Header struct {
	size, blocks int
	rate         uint32
	enhanced     bool
	dependent    bool
	substream    uint32

	fscod, frmsizecod, bsid, bsmod, acmod, lfeon uint32
	chanmap                                      uint32 // of a dependent substream, if it has one
}

// AC3HeaderLen is how much of a sync frame is needed to read its header.
const AC3HeaderLen = 12

const ac3BlockSamples = 256

var ac3Rates = []uint32{48000, 44100, 32000}

func parseAC3Header(frame []byte) (h ac3Header, ok bool) {
	if len(frame) < AC3HeaderLen || frame[0] != 0x0b || frame[1] != 0x77 {
		return h, false
	}
	h.bsid = uint32(frame[5] >> 3)
	if h.bsid > 10 {
		ok = h.bsid <= 16 && h.readEnhanced(&Bits{Data: frame[2:]})
		return h, ok
	}
	var info ac3.SyncInfo
	var bsi ac3.BSI
	if info.Unmarshal(frame) != nil || bsi.Unmarshal(frame[5:]) != nil {
		return h, false
	}
	h.size = info.FrameSize()
	h.blocks = 6
	h.rate = uint32(info.SampleRate())
	h.fscod = uint32(info.Fscod)
	h.frmsizecod = uint32(info.Frmsizecod)
	h.bsmod = uint32(bsi.Bsmod)
	h.acmod = uint32(bsi.Acmod)
	if bsi.LfeOn {
		h.lfeon = 1
	}
	return h, true
}

// readEnhanced does without mediacommon, which stops before the channels of a dependent substream.
func (h *ac3Header) readEnhanced(b *Bits) bool {
	h.enhanced = true
	h.dependent = b.Read(2) == 1
	h.substream = b.Read(3)
	h.size = 2 * (int(b.Read(11)) + 1)
	h.fscod = b.Read(2)
	switch next := b.Read(2); {
	case h.fscod < 3:
		h.rate = ac3Rates[h.fscod]
		h.blocks = []int{1, 2, 3, 6}[next]
	case next < 3:
		h.rate = ac3Rates[next] / 2
		h.blocks = 6
	default:
		return false
	}
	h.acmod = b.Read(3)
	h.lfeon = b.Read(1)
	b.Skip(5 + 5) // bsid and dialnorm
	if b.Flag() {
		b.Skip(8)
	}
	if h.dependent && h.acmod != 0 && b.Flag() {
		h.chanmap = b.Read(16)
	}
	return h.size >= AC3HeaderLen
}

// continues reports whether the sync frame is for the same time as the one before it.
func (h ac3Header) continues() bool { return h.dependent || h.substream != 0 }

// ParseAC3 reads a frame, as far as b has the headers of its sync frames.
func ParseAC3(b []byte) (_ SyncFrame, ok bool) {
	frame, _, ok := InspectAC3(b)
	return frame, ok
}

// AC3Layout says how a frame is made up.
type AC3Layout struct {
	Codec  Codec // AC3 or EAC3
	Parts  int   // its sync frames
	Orphan bool  // the first of them is missing
}

// InspectAC3 is ParseAC3 that also says how the frame is made up.
func InspectAC3(b []byte) (frame SyncFrame, layout AC3Layout, ok bool) {
	first, ok := parseAC3Header(b)
	if !ok {
		return frame, layout, false
	}
	layout = AC3Layout{Parts: 1, Orphan: first.continues()}
	frame = SyncFrame{Size: first.size, Samples: int64(first.blocks * ac3BlockSamples)}
	var dependents, chanmap uint32
	for frame.Size < len(b) {
		next, ok := parseAC3Header(b[frame.Size:])
		if !ok || !next.continues() {
			break
		}
		if next.dependent {
			dependents++
			chanmap |= next.chanmap
		}
		frame.Size += next.size
		layout.Parts++
	}
	locations := ac3Locations(chanmap)
	channels := []int{2, 1, 2, 3, 3, 4, 4, 5}[first.acmod] + int(first.lfeon)
	for i, count := range []int{2, 2, 1, 1, 2, 2, 2, 1, 1} {
		channels += count * int(locations>>i&1)
	}
	layout.Codec = AC3
	record := first.record()
	if first.enhanced || layout.Parts > 1 {
		layout.Codec = EAC3
		record = first.enhancedRecord(frame, dependents, locations)
	}
	frame.Config = SoundConfig(first.rate, channels, record...)
	return frame, layout, true
}

// ac3Locations turns a chanmap, whose bits count from the top, into the chan_loc of §F.6.2.13.
func ac3Locations(chanmap uint32) (locations uint32) {
	for i, bit := range []int{5, 6, 7, 8, 9, 10, 11, 12, 14} {
		locations |= chanmap >> (15 - bit) & 1 << i
	}
	return locations
}

// record returns the body of a dac3 box (§F.4).
func (h ac3Header) record() []byte {
	var w BitWriter
	w.Write(h.fscod, 2)
	w.Write(h.bsid, 5)
	w.Write(h.bsmod, 3)
	w.Write(h.acmod, 3)
	w.Write(h.lfeon, 1)
	w.Write(h.frmsizecod>>1, 5)
	return w.Data
}

// enhancedRecord returns the body of a dec3 box (§F.6) for the first program.
func (h ac3Header) enhancedRecord(frame SyncFrame, dependents, locations uint32) []byte {
	var w BitWriter
	w.Write(uint32(int64(frame.Size)*8*int64(h.rate)/frame.Samples/1000), 13)
	w.Write(0, 3) // one independent substream
	w.Write(h.fscod, 2)
	w.Write(h.bsid, 5)
	w.Write(h.bsmod, 2+3)
	w.Write(h.acmod, 3)
	w.Write(h.lfeon, 1)
	w.Write(dependents, 3+4)
	if dependents > 0 {
		w.Write(locations, 9)
	}
	return w.Data
}

// AC3Record returns the body of the box that describes a track of AC3 or EAC3 in MP4. If no frame has been seen,
// it is that of the usual layout for the number of channels.
func AC3Record(c Codec, config []byte) []byte {
	const plainLen = 3
	if record := soundDetail(config); len(record) > 0 && (len(record) == plainLen) == (c == AC3) {
		return record
	}
	sound, _ := c.Sound(config)
	h := ac3Header{rate: sound.Rate, bsid: 8, acmod: []uint32{2, 1, 2, 3, 6, 7}[min(sound.Channels, 5)]}
	h.fscod = uint32(slices.Index(ac3Rates, sound.Rate))
	if sound.Channels > 5 {
		h.lfeon = 1
	}
	if c == AC3 {
		return h.record()
	}
	h.bsid = 16
	return h.enhancedRecord(SyncFrame{Samples: 1}, 0, 0)
}

func (*ac3Codec) NewConfigKeeper(config []byte) ConfigKeeper { return &headerKeeper{config, ParseAC3} }

// Duration adds up the frames, since MP4 and Matroska join short ones.
func (*ac3Codec) Duration(_, frame []byte) (total time.Duration) {
	for len(frame) > 0 {
		header, ok := ParseAC3(frame)
		if !ok {
			break
		}
		total += syncDuration(header, ok)
		frame = frame[min(header.Size, len(frame)):]
	}
	return total
}

func (c *ac3Codec) NewFormat(clockRate uint32, _ map[string]string) (Format, error) {
	return ac3Format{enhanced: c.enhanced, clockRate: clockRate}, nil
}

// ac3Format is RFC 4184 or RFC 4598. A payload is whole sync frames or a fragment of one, after a byte that says
// which, and a byte that counts the frames or the fragments.
type ac3Format struct {
	markedFormat
	audioFormat
	enhanced  bool
	clockRate uint32
}

const ac3PayloadHeaderLen = 2

func (f ac3Format) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	for len(frame) > 0 {
		n := len(frame)
		if h, ok := parseAC3Header(frame); ok {
			n = min(n, h.size)
		}
		fragments := slices.Collect(slices.Chunk(frame[:n], size-ac3PayloadHeaderLen))
		if len(fragments) > 255 {
			return fmt.Errorf("an AC-3 frame of %d bytes is damaged", n)
		}
		for i, fragment := range fragments {
			header := binary.BigEndian.AppendUint16(nil, f.frameType(i, len(fragment), n)<<8|uint16(len(fragments)))
			out.Add(header, fragment)
		}
		frame = frame[n:]
	}
	return nil
}

// frameType returns the first byte of the payload that has the i-th piece of a sync frame.
func (f ac3Format) frameType(i, size, frameSize int) uint16 {
	const whole, longFirst, shortFirst, later, enhancedFragment = 0, 1, 2, 3, 1
	switch {
	case size == frameSize:
		return whole
	case f.enhanced:
		return enhancedFragment
	case i > 0:
		return later
	case 8*size >= 5*frameSize:
		return longFirst
	default:
		return shortFirst
	}
}

func (f ac3Format) Depacketize(_ []Frame, payloads [][]byte) ([]Frame, error) {
	data, err := joinAfter(ac3PayloadHeaderLen, payloads)
	if err != nil {
		return nil, err
	}
	return splitSyncFrames(data, ParseAC3, f.clockRate)
}
