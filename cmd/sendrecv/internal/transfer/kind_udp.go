package transfer

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/udpts"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// MPEG-TS in datagrams, in and out, is named by a udp:// URL.
func init() {
	inputKinds = append(inputKinds, inputKind{
		recognize:     func(path string, _ []byte) bool { return udpts.IsURL(path) },
		open:          listenForTS,
		awaits:        awaitsTS,
		passesThrough: true,
	})
	outputKinds = append(outputKinds, outputKind{
		recognize: func(path string, _ OutputOptions) bool { return udpts.IsURL(path) },
		create:    createTS,
	})
}

func awaitsTS(url string) string { return "MPEG-TS on " + url }

func listenForTS(url string, _ io.Reader, o InputOptions, warn func(string)) (liveSource, error) {
	socket, err := udpts.Listen(url, o.Silence, warn)
	if err != nil {
		return nil, err
	}
	if o.Passthrough {
		return &datagramSource{Receiver: socket, began: time.Now()}, nil
	}
	if o.Waiting != nil {
		o.Waiting("waiting for " + awaitsTS(url)) // only the stream can tell what to offer
	}
	reader, err := media.NewReader(socket, &media.Config{FollowTracks: true, Warn: warn})
	if err != nil {
		_ = socket.Close()
		return nil, withPassthroughFlag(err)
	}
	return &demuxedSource{Reader: reader, socket: socket}, nil
}

// A dropCounter is a source that can lose datagrams before it reads them.
type dropCounter interface{ Drops() uint64 }

// Drops returns how many of the input's datagrams this host has lost to a full buffer.
func (in *Input) Drops() uint64 {
	if counter, ok := in.frames.(dropCounter); ok {
		return counter.Drops()
	}
	return 0
}

// demuxedSource gives the frames of the tracks in a transport stream.
type demuxedSource struct {
	*media.Reader
	socket *udpts.Receiver
}

func (s *demuxedSource) Drops() uint64 { return s.socket.Drops() }
func (s *demuxedSource) Close() error  { return s.socket.Close() }
func (*demuxedSource) isLikePipe()     {}

// datagramSource gives each datagram as a frame, timed by its arrival, or in a fast stream several together.
type datagramSource struct {
	*udpts.Receiver
	began time.Time
}

func (*datagramSource) Tracks() []media.Track { return []media.Track{{Codec: rtpdccp.CodecMP2T}} }

func (s *datagramSource) Read() (media.Frame, error) {
	packets, now, err := s.Gather()
	at := now.Sub(s.began)
	return media.Frame{Frame: rtpdccp.Frame{Data: packets, PTS: at, Keyframe: true, Entered: now}, DTS: at}, err
}

func createTS(out *Output, url string, o OutputOptions) (sinkStarter, error) {
	if o.Format != "" && o.Format != "ts" && o.Format != "mpegts" {
		return nil, fmt.Errorf("%s carries only MPEG-TS; leave out --format", url)
	}
	socket, err := udpts.NewSender(url)
	if err != nil {
		return nil, fmt.Errorf("cannot use %s: %w", url, err)
	}
	out.socket = socket
	out.playout = cmp.Or(o.Playout, PlayoutSteady)
	start := containerStarter(socket, "ts")
	return func(tracks []media.Track, warn func(string)) (frameSink, []int, error) {
		socket.Warn = warn
		return start(tracks, warn)
	}, nil
}
