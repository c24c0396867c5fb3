// Package codec cuts frames into RTP payloads and puts them together again.
// Ordering and loss are the caller's business.
package codec

import (
	"errors"
	"fmt"
	"strings"
)

// MaxFrame is the limit on one frame.
const MaxFrame = 16 << 20

// Format is one RTP payload format, for one stream. It is safe for concurrent use.
type Format interface {
	// Packetize returns payloads of at most size bytes, which may point into frame.
	Packetize(frame []byte, size int) ([][]byte, error)
	// Begins reports whether a payload is the first of its frame, for when the
	// packet before it is missing.
	Begins(payload []byte) bool
	// Ends reports whether a packet with this marker bit is the last of its frame.
	Ends(marker bool) bool
	// Inspect reports whether decoding can start at a frame, as it can at any of
	// audio, and whether no other frame is known to refer to it. Show it the
	// frames in order: H.265 says in its keyframes which layer is the top one.
	Inspect(frame []byte) (key, disposable bool)
	// Depacketize takes all the payloads of one timestamp, in order, and returns
	// their frames: one, except for audio that packs several.
	Depacketize(payloads [][]byte) ([]Frame, error)
}

// Frame is a frame from Depacketize.
type Frame struct {
	Data   []byte
	Offset int64 // from the packet's timestamp, in ticks
	Key    bool  // it needs no earlier frame
}

// marked is part of each format whose marker bit ends a frame.
type marked struct{}

func (marked) Ends(marker bool) bool { return marker }

// sound is part of each audio format.
type sound struct{}

// Begins cannot tell. Where there are fragments, Depacketize finds a missing one by the size.
func (sound) Begins([]byte) bool { return true }

func (sound) Inspect([]byte) (key, disposable bool) { return true, false }

// single returns the result of Depacketize for video.
func single(f Format, data []byte) []Frame {
	if len(data) == 0 {
		return nil
	}
	key, _ := f.Inspect(data)
	return []Frame{{Data: data, Key: key}}
}

// room returns an empty buffer that the frame in payloads is likely to fit.
func room(payloads [][]byte) []byte {
	size := 0
	for _, p := range payloads {
		size += len(p) + 4
	}
	return make([]byte, 0, size)
}

// ErrIndivisible means that a frame does not fit a packet, and its format has no fragments.
var ErrIndivisible = errors.New("the frame cannot be cut into packets")

var (
	errEmpty     = errors.New("the frame is empty")
	errTruncated = errors.New("the payload is cut short")
	errFragments = errors.New("the fragments do not fit together")
)

// New returns the format that an a=rtpmap line names, set up by its a=fmtp.
func New(name string, clockRate uint32, fmtp string) (Format, error) {
	switch strings.ToLower(name) {
	case "h264":
		return newH264(Parameters(fmtp))
	case "h265":
		return newH265(Parameters(fmtp))
	case "vp8":
		return &vp8{}, nil
	case "vp9":
		return &vp9{}, nil
	case "av1":
		return av1{}, nil
	case "opus":
		return opus{}, nil
	case "mpeg4-generic":
		return newAAC(clockRate, Parameters(fmtp))
	default:
		return nil, fmt.Errorf("%w: %.40q has no frame format here; use RTP packets", errors.ErrUnsupported, name)
	}
}

// Parameters splits the value of an a=fmtp line. Names come back in lower case.
func Parameters(fmtp string) map[string]string {
	parameters := map[string]string{}
	for pair := range strings.SplitSeq(fmtp, ";") {
		name, value, _ := strings.Cut(pair, "=")
		if name = strings.TrimSpace(name); name != "" {
			parameters[strings.ToLower(name)] = strings.TrimSpace(value)
		}
	}
	return parameters
}
