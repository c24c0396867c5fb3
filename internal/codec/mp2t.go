package codec

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
)

// MP2T is a whole MPEG transport stream, passed through untouched. A frame is any number of its packets, and its
// PTS is when to transmit the first of them.
var MP2T = register(&mp2tCodec{defaults{Facts{
	Name: "passed-through MPEG-TS",
	Kind: Video,
	Rank: 900,
	SDP:  SDP{Name: "MP2T", ClockRate: VideoClock},
}}})

type mp2tCodec struct{ defaults }

func (*mp2tCodec) NewFormat(uint32, map[string]string) (Format, error) { return mp2tFormat{}, nil }

// Picture has nothing to say, since the stream describes itself.
func (*mp2tCodec) Picture(_, _ []byte) (Picture, error) { return Picture{}, nil }

// IsMultiplex reports whether a format is that of MP2T. Each of its payloads stands alone.
func IsMultiplex(f Format) bool { return f == mp2tFormat{} }

// mp2tFormat is RFC 2250 §2. A payload is whole transport packets, with no header.
type mp2tFormat struct{ copyingFormat }

var errNotPackets = errors.New("it is not whole transport packets of 188 bytes")

func (mp2tFormat) Packetize(out *Payloads, frame []byte, size int) error {
	if !tspacket.AreWhole(frame) {
		return errNotPackets
	}
	if size < tspacket.Len {
		return fmt.Errorf("a transport packet is over the path's limit of %d bytes", size)
	}
	out.addChunks(frame, size-size%tspacket.Len)
	return nil
}

func (mp2tFormat) Begins([]byte) bool { return true }

// Ends ignores the marker, which only says that the timestamp has jumped.
func (mp2tFormat) Ends(bool) bool { return true }

func (mp2tFormat) Inspect([]byte) (key, disposable bool) { return true, false }

func (f mp2tFormat) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	data := bytes.Join(payloads, nil)
	if len(data)%tspacket.Len != 0 {
		return nil, errNotPackets
	}
	return oneFrame(room, f, data), nil
}
