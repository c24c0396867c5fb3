package media

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// OpusClock is the rate at which Opus counts time, whatever it was made from.
const OpusClock = 48000

// OpusHead is the identification header of RFC 7845 §5.1, for one stream.
type OpusHead struct {
	Channels uint8
	PreSkip  uint16 // samples
	Gain     int16
}

// ParseOpusHead parses a header. More than one stream is Unsupported, as RFC 7587
// has no room for them.
func ParseOpusHead(b []byte) (OpusHead, error) {
	if len(b) < 19 || string(b[:8]) != "OpusHead" || b[9] == 0 {
		return OpusHead{}, errors.New("its Opus header is missing or damaged")
	}
	if family := b[18]; b[9] > 2 || family != 0 && (len(b) < 20 || b[19] != 1) {
		return OpusHead{}, Unsupported(fmt.Sprintf("multistream Opus with %d channels", b[9]))
	}
	return OpusHead{b[9], binary.LittleEndian.Uint16(b[10:]), int16(binary.LittleEndian.Uint16(b[16:]))}, nil
}

// Bytes returns the header.
func (h OpusHead) Bytes() []byte {
	b := binary.LittleEndian.AppendUint16(append([]byte("OpusHead\x01"), h.Channels), h.PreSkip)
	b = binary.LittleEndian.AppendUint32(b, OpusClock)
	return append(binary.LittleEndian.AppendUint16(b, uint16(h.Gain)), 0)
}

// Delay returns the pre-skip as a time.
func (h OpusHead) Delay() time.Duration { return tick.Duration(int64(h.PreSkip), OpusClock) }

// OpusSamples returns how long a packet lasts.
func OpusSamples(packet []byte) int64 { return opus.PacketDuration2(packet) }

// SplitOpus returns a packet for each frame of one that has several (RFC 6716
// §3.2). They decode to the same sound. It returns nil for any other packet.
func SplitOpus(packet []byte) (packets [][]byte) {
	const variable, padded, countMask = 0x80, 0x40, 0x3f
	if len(packet) < 2 || packet[0]&3 == 0 {
		return nil
	}
	b := Bits{Data: packet[1:]}
	layout, padding := uint32(2), 0
	switch packet[0] & 3 {
	case 2:
		layout |= variable
	case 3:
		layout = b.Read(8)
	}
	for more := layout&padded != 0; more; {
		n := int(b.Read(8))
		padding, more = padding+min(n, 254), n == 255
	}
	sizes := make([]int, layout&countMask)
	for i := 0; layout&variable != 0 && i < len(sizes)-1; i++ {
		if sizes[i] = int(b.Read(8)); sizes[i] >= 252 {
			sizes[i] += 4 * int(b.Read(8))
		}
	}
	if b.Short || b.at/8+padding > len(b.Data) {
		return nil
	}
	data := b.Data[b.at/8 : len(b.Data)-padding]
	for i, size := range sizes {
		if layout&variable == 0 || i == len(sizes)-1 {
			size = len(data) / (len(sizes) - i)
		}
		if size > len(data) {
			return nil
		}
		packets, data = append(packets, append([]byte{packet[0] &^ 3}, data[:size]...)), data[size:]
	}
	return packets
}
