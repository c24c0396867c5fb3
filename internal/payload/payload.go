// Package payload cuts frames into RTP payloads and puts them together again.
// It keeps no state: ordering and loss are the caller's business.
package payload

import (
	"errors"
	"fmt"
	"strings"
)

// MaxFrame is the limit on one frame.
const MaxFrame = 16 << 20

// Format is one RTP payload format.
type Format interface {
	// Packetize returns payloads of at most size bytes, which may point into frame.
	Packetize(frame []byte, size int) ([][]byte, error)
	// Begins reports whether a payload is the first of its frame, for when the
	// packet before it is missing.
	Begins(payload []byte) bool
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
