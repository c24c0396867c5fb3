package rtpdccp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Config holds the settings of a session. The zero value of each field, and a
// nil *Config, mean the default.
type Config struct {
	// Latency is how long a frame has, from when it enters the sender, to be sent and
	// repaired. The path's least delay comes on top. Both ends should have the same.
	// The default is 500 ms.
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
	// bytes. The streams that the peer adds to a connection share a budget of twice
	// this for reading. The default is 8 MiB.
	QueueSize int
	// Interceptors makes the pion interceptors that run on the session. They see
	// RTP as it leaves, and as it is read, which is after repair. They see all RTCP.
	// Leave out congestion control: it would fight DCCP's (RFC 5762 §4.1).
	Interceptors interceptor.Factory
	// LoggerFactory defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

// withDefaults returns a copy of cfg with nothing left unset.
func (cfg *Config) withDefaults() (Config, error) {
	var c Config
	if cfg != nil {
		c = *cfg
	}
	if c.Latency < 0 || c.Linger < 0 || c.QueueSize < 0 {
		return c, errors.New("rtpdccp: Config.Latency, Linger and QueueSize cannot be negative")
	}
	c.Latency = cmp.Or(c.Latency, 500*time.Millisecond)
	c.Linger = cmp.Or(c.Linger, 10*time.Second)
	c.QueueSize = cmp.Or(c.QueueSize, 8<<20)
	if c.LoggerFactory == nil {
		c.LoggerFactory = logging.NewDefaultLoggerFactory()
	}
	return c, nil
}

func (cfg *Config) newSendPolicy() send.Policy {
	if cfg.Lossless {
		return send.Lossless(cfg.Latency)
	}
	return send.Live(cfg.Latency)
}

func (cfg *Config) newReceivePolicy() recv.Policy {
	if cfg.Lossless {
		return recv.Lossless(cfg.Latency, cfg.QueueSize)
	}
	return recv.Live(cfg.Latency, cfg.QueueSize)
}

// checkCodec says why a session with this Config cannot use a codec, if it cannot.
func (cfg *Config) checkCodec(c Codec) error {
	if c.ClockRate == 0 {
		return fmt.Errorf("codec %q has no clock rate", c.Name)
	}
	for _, payloadType := range []uint8{c.PayloadType, c.RepairType} {
		if payloadType > 127 || payloadType >= 64 && payloadType < 96 { // RFC 5761 §4
			return fmt.Errorf("payload type %d could be taken for RTCP", payloadType)
		}
	}
	if c.RepairType == 0 && cfg.Lossless {
		return fmt.Errorf("codec %q has no RepairType, so the session cannot be lossless", c.Name)
	}
	if c.RepairType != 0 && c.RepairType == c.PayloadType {
		return fmt.Errorf("codec %q has one payload type for itself and its repairs", c.Name)
	}
	return nil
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
