package codec

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
)

// aac is the AAC-hbr mode of RFC 3640 (§3.3.6) without interleaving. A frame is
// one raw access unit. A payload is:
//
//	bits of AU-headers (2)   for each unit, size:13 index:3   the units
//
// gortsplib is not used, because in a fragment it writes and expects the
// fragment's size, where §3.2.1.1 wants the whole unit's.
type aac struct {
	marked
	sound
	duration int64 // of a unit, in ticks
}

const maxAACFrame = 1<<13 - 1

func newAAC(clockRate uint32, parameters map[string]string) (Format, error) {
	if mode := cmp.Or(parameters["mode"], "AAC-hbr"); !strings.EqualFold(mode, "AAC-hbr") || parameters["maxdisplacement"] != "" {
		return nil, fmt.Errorf("%w: of mpeg4-generic, only mode=AAC-hbr without interleaving", errors.ErrUnsupported)
	}
	f := aac{duration: 1024}
	var config mpeg4audio.AudioSpecificConfig
	if n, err := strconv.ParseUint(parameters["constantduration"], 10, 31); err == nil {
		f.duration = int64(n)
	} else if b, err := hex.DecodeString(parameters["config"]); err == nil && config.Unmarshal(b) == nil && config.SampleRate > 0 {
		if config.FrameLengthFlag {
			f.duration = 960
		}
		f.duration = f.duration * int64(clockRate) / int64(config.SampleRate)
	}
	return f, nil
}

func (aac) Packetize(frame []byte, size int) (payloads [][]byte, _ error) {
	if len(frame) == 0 {
		return nil, errEmpty
	}
	if len(frame) > maxAACFrame {
		return nil, fmt.Errorf("an AAC frame of %d bytes is over the format's limit of %d", len(frame), maxAACFrame)
	}
	header := binary.BigEndian.AppendUint16([]byte{0, 16}, uint16(len(frame)<<3))
	for fragment := range slices.Chunk(frame, size-len(header)) {
		payloads = append(payloads, slices.Concat(header, fragment))
	}
	return payloads, nil
}

func (f aac) Depacketize(payloads [][]byte) (frames []Frame, _ error) {
	var headers, data []byte
	for _, p := range payloads {
		if len(p) < 2 || len(p) < 2+int(binary.BigEndian.Uint16(p))/8 {
			return nil, errTruncated
		}
		n := int(binary.BigEndian.Uint16(p)) / 8
		headers, data = p[2:][:n], append(data, p[2+n:]...)
	}
	for ; len(headers) >= 2; headers = headers[2:] {
		size := int(binary.BigEndian.Uint16(headers) >> 3)
		if size == 0 || size > len(data) || headers[1]&7 != 0 {
			return nil, errFragments
		}
		frames = append(frames, Frame{Data: data[:size:size], Offset: int64(len(frames)) * f.duration, Key: true})
		data = data[size:]
	}
	if len(data) > 0 {
		return nil, errFragments
	}
	return frames, nil
}
