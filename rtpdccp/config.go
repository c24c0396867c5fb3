// Package rtpdccp runs an RTP session on DCCP connections (RFC 5762): streams of
// packets or of whole frames, reordering, and RTCP.
//
// Most programs get their [Session] from the negotiator package.
package rtpdccp

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Config holds the settings of a session. The zero value of each field, and a
// nil *Config, mean the default.
type Config struct {
	// Latency is how long a frame may wait to be sent, and how long a missing
	// packet may hold up those after it while it is repaired. Both ends should
	// have the same. The default is 500 ms.
	Latency time.Duration
	// Lossless takes away all deadlines. The sender then waits for the receiver to
	// read, and Flush and Close succeed only once it has read everything. Both ends
	// must set it, and each codec needs a RepairType.
	Lossless bool
	// Linger is how long Close may go on sending what is queued, or if Lossless
	// may wait without progress, and how far apart the two ends may call Update.
	// The default is 10 s.
	Linger time.Duration
	// QueueSize bounds what each stream holds for sending, and for reading, in
	// bytes. The default is 8 MiB.
	QueueSize int
	// Interceptors makes the pion interceptors that run on the session. They see
	// RTP as it leaves, and as it is read, which is after repair. They see all RTCP.
	// Leave out congestion control: it would fight DCCP's (RFC 5762 §4.1).
	Interceptors interceptor.Factory
	// LoggerFactory defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

// Conn carries RTP and RTCP packets, one to a datagram. Both *transport.Conn and
// *dtlswrap.Conn are one.
type Conn interface {
	io.ReadCloser
	Send([]byte, transport.SendOptions) error
	ReadFates(context.Context, []transport.Fate) (int, error)
	WaitWritable(context.Context) error
	MaxPacketSize() int
	Stats() transport.Stats
	Paths() transport.Paths
	Abort()
}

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

func (c *Codec) format() (payload.Format, error) {
	format, err := payload.New(c.Name, c.ClockRate, c.Parameters)
	if err != nil {
		return nil, fmt.Errorf("rtpdccp: %w", err)
	}
	return format, nil
}

// Media is one media section of a session: a stream in either direction or both.
type Media struct {
	MID  string
	Kind string // "audio", "video", ...
	// Send is the codec that this end sends, or nil.
	Send *Codec
	// Receive lists the codecs that the peer may send. ReadFrame reads the first.
	Receive []Codec
	// Extensions are the RTP header extensions that both ends have agreed on.
	Extensions []Extension
	// Feedback is the RTCP feedback that both ends have agreed on.
	Feedback Feedback
	// Conn carries the section's packets. Sections that share one are a bundle
	// (RFC 9143), and are told apart by MID or else by payload type.
	Conn Conn
	// RTCP is the connection for RTCP, or nil if that shares Conn.
	RTCP Conn
}

// Frame is one picture, or one unit of audio.
type Frame struct {
	// Data is an access unit in Annex B form for H.264 and H.265, a temporal unit for
	// AV1, a frame for VP8 and VP9, a packet for Opus, and raw for AAC.
	Data []byte
	// PTS is when to present the frame. All the streams of a session share one
	// time line, and the receiver gets the sender's values.
	PTS time.Duration
	// Keyframe says that decoding can start here. ReadFrame sets it.
	Keyframe bool
	// Orientation says how to show a picture. It reaches the peer if the section
	// has ExtensionOrientation.
	Orientation Orientation
}
