package rtpdccp

import (
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// Codec is an RTP payload format, as a=rtpmap and a=fmtp describe it.
type Codec struct {
	PayloadType uint8
	Name        string // such as "H264"
	ClockRate   uint32
	Channels    int
	Parameters  string
	// RepairType is the payload type of the codec's retransmissions (RFC 4588), or
	// zero for none.
	RepairType uint8
}

func (c *Codec) format() (codec.Format, error) {
	format, err := codec.New(c.Name, c.ClockRate, c.Parameters)
	if err != nil {
		return nil, fmt.Errorf("rtpdccp: %w", err)
	}
	return format, nil
}
