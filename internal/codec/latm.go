package codec

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// LATM is another wrapping for AAC (ISO/IEC 14496-3 §1.7.3), which DVB and some cameras use. It is taken off where
// a stream enters, so the rest of the project sees plain AAC. mediacommon is not used, because it does not give
// the config as it came.

// LATMName is the name of LATM in a=rtpmap (RFC 6416).
const LATMName = "MP4A-LATM"

var errLATM = errors.New("its LATM configuration is missing or damaged")

// ReadLATMConfig reads a StreamMuxConfig, and returns the config of the AAC in it.
func ReadLATMConfig(b *Bits) (config []byte, _ error) {
	readNumber := func() int { return int(b.Read(8 * int(b.Read(2)+1))) }
	newer := b.Flag() // audioMuxVersion
	if newer {
		if b.Flag() {
			return nil, Unsupported("a later version of LATM")
		}
		readNumber() // the buffer's fullness
	}
	if sameFraming := b.Flag(); !sameFraming || b.Read(6+4+3) != 0 {
		return nil, Unsupported("LATM with several frames, programs or layers in an element")
	}
	var configBits int
	if newer {
		configBits = readNumber()
	}
	config, err := readAACConfig(b, configBits)
	if err != nil {
		return nil, err
	}
	if b.Read(3) != 0 {
		return nil, Unsupported("LATM with frames of a fixed length")
	}
	b.Skip(8) // the buffer's fullness
	hasOtherData := b.Flag()
	if hasOtherData && newer {
		readNumber()
	}
	for more := hasOtherData && !newer; more; b.Skip(8) {
		more = b.Flag()
	}
	if b.Flag() {
		b.Skip(8) // a checksum
	}
	return config, nil
}

// readAACConfig reads a config of n bits, which need not begin at a byte. If n is zero, it finds the length.
func readAACConfig(b *Bits, n int) ([]byte, error) {
	const longest = 8 * 320 // with a program config element and its comment
	if n == 0 {
		ahead := *b
		var aligned BitWriter
		aligned.Copy(&ahead, max(min(8*len(b.Data)-b.at, longest), 0))
		n = aacConfigBits(aligned.Data)
	}
	var config BitWriter
	config.Copy(b, min(n, longest))
	if b.Short || n > longest {
		return nil, errLATM
	}
	_, err := AAC.Sound(config.Data)
	return config.Data, err
}

// aacConfigBits returns the length of the config that b begins with. For one that cannot be carried, it is enough
// to name that.
func aacConfigBits(b []byte) int {
	c, err := ParseAAC(b)
	if err != nil {
		return 16
	}
	fields := Bits{Data: b}
	c.skipToLayout(&fields)
	if c.ChannelConfig == 0 {
		copyAACLayout(&BitWriter{}, &fields)
	}
	return fields.at
}

// ReadLATMFrame reads a frame after its length. It returns nil if the frame is not all there.
func ReadLATMFrame(b *Bits) []byte {
	size := 0
	for more := true; more; {
		n := int(b.Read(8))
		size += n
		more = n == 255
	}
	if b.Short || b.at+8*size > 8*len(b.Data) {
		return nil
	}
	frame := make([]byte, size)
	for i := range frame {
		frame[i] = byte(b.Read(8))
	}
	return frame
}

// NewLATMFormat returns the config of the AAC that an a=fmtp line of RFC 6416 describes, and the payload format
// that wraps its frames.
func NewLATMFormat(clockRate uint32, parameters map[string]string) (config []byte, _ Format, _ error) {
	muxConfig, err := hex.DecodeString(parameters["config"])
	if err != nil || len(muxConfig) == 0 || parameters["cpresent"] == "1" {
		return nil, nil, fmt.Errorf("%w: of %s, only cpresent=0 with a config", errors.ErrUnsupported, LATMName)
	}
	config, err = ReadLATMConfig(&Bits{Data: muxConfig})
	if err != nil {
		return nil, nil, err
	}
	parsed, _ := ParseAAC(config) // ReadLATMConfig has checked it
	return config, latmFormat{duration: parsed.frameSamples() * int64(clockRate) / int64(parsed.SampleRate)}, nil
}

// latmFormat is RFC 6416 §6.1 with the config in SDP: frames after their lengths, cut anywhere.
type latmFormat struct {
	markedFormat
	audioFormat
	duration int64 // of a frame, in ticks
}

func (latmFormat) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	length := append(bytes.Repeat([]byte{255}, len(frame)/255), byte(len(frame)%255))
	out.addChunks(append(length, frame...), size)
	return nil
}

func (f latmFormat) Depacketize(_ []Frame, payloads [][]byte) (frames []Frame, _ error) {
	for b := (Bits{Data: slices.Concat(payloads...)}); b.at < 8*len(b.Data); {
		data := ReadLATMFrame(&b)
		if len(data) == 0 {
			return nil, errFragments
		}
		frames = append(frames, Frame{Data: data, Offset: int64(len(frames)) * f.duration, Key: true})
	}
	return frames, nil
}
