package codec

import (
	"errors"
	"fmt"
	"time"
)

// MaxFrame is the limit on one frame.
const MaxFrame = 16 << 20

// Format is one RTP payload format, for one stream. It cuts frames into payloads and joins them again, and
// leaves ordering and loss to its caller. It is safe for concurrent use.
type Format interface {
	// Packetize cuts a frame into payloads of at most size bytes, and adds them to out.
	Packetize(out *Payloads, frame []byte, size int) error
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
	// their frames: one, except for audio that packs several. It may use
	// the memory of room for the list.
	Depacketize(room []Frame, payloads [][]byte) ([]Frame, error)
}

// Frame is a frame from Depacketize.
type Frame struct {
	Data   []byte
	Offset int64 // from the packet's timestamp, in ticks
	Key    bool  // it needs no earlier frame
}

// markedFormat is part of each format whose marker bit ends a frame.
type markedFormat struct{}

func (markedFormat) Ends(marker bool) bool { return marker }

// audioFormat is part of each audio format.
type audioFormat struct{}

// Begins cannot tell. Where there are fragments, Depacketize finds a missing one by the size.
func (audioFormat) Begins([]byte) bool { return true }

func (audioFormat) Inspect([]byte) (key, disposable bool) { return true, false }

// AwaitsMore reports whether the payloads of a frame show that it goes on, in a format whose marker cannot.
func AwaitsMore(f Format, payloads [][]byte) bool {
	sized, ok := f.(interface{ awaitsMore([][]byte) bool })
	return ok && sized.awaitsMore(payloads)
}

// oneFrame returns the result of Depacketize for video.
func oneFrame(room []Frame, f Format, data []byte) []Frame {
	if len(data) == 0 {
		return nil
	}
	key, _ := f.Inspect(data)
	return append(room[:0], Frame{Data: data, Key: key})
}

// frameBuffer returns an empty buffer that the frame in payloads is likely to fit.
func frameBuffer(payloads [][]byte) []byte {
	size := 0
	for _, p := range payloads {
		size += len(p) + 4
	}
	return make([]byte, 0, size)
}

var (
	errEmpty     = errors.New("the frame is empty")
	errTruncated = errors.New("the payload is cut short")
	errFragments = errors.New("the fragments do not fit together")
)

// New returns the format that an a=rtpmap line names, set up by its a=fmtp.
func New(name string, clockRate uint32, fmtp string) (Format, error) {
	return ByRTPName(name).NewFormat(clockRate, Parameters(fmtp))
}

// indivisibleError means that a frame does not fit a packet, and that its format has no fragments.
type indivisibleError struct {
	codec       Codec
	config      []byte
	parts       [][]byte // smaller frames that decode to the same, or nil
	size, limit int
}

func (e *indivisibleError) Error() string {
	return fmt.Sprintf("the frame cannot be cut into packets: it has %d bytes, and the limit is %d", e.size, e.limit)
}

// WriteInParts writes a frame. If the frame is too large for a format that has no fragments, it writes the
// parts that the codec can split it into. A part that is still too large is left out, and leftOut is the size
// of the largest such part, or zero.
func WriteInParts(frame []byte, pts time.Duration, write func([]byte, time.Duration) error) (leftOut int, _ error) {
	err := write(frame, pts)
	tooLarge, ok := errors.AsType[*indivisibleError](err)
	if !ok {
		return 0, err
	}
	parts := tooLarge.parts
	if parts == nil {
		return len(frame), nil
	}
	for _, part := range parts {
		size, err := WriteInParts(part, pts, write)
		if err != nil {
			return leftOut, err
		}
		leftOut = max(leftOut, size)
		pts += tooLarge.codec.Duration(tooLarge.config, part)
	}
	return leftOut, nil
}
