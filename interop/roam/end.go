package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The video is 30 frames a second at about 2 Mbit/s. Its only keyframe is the first,
// so one frame lost for good would show as all the rest missing.
const (
	frames        = 105
	frameInterval = time.Second / 30
	// settled is the first frame after the slow start of the first path.
	settled = 30
)

var video = negotiator.Track{
	Kind: "video", Codecs: []rtpdccp.Codec{{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}},
}

func frame(n int) []byte {
	header := "\x00\x00\x00\x01\x41\x88"
	if n == 0 {
		header = "\x00\x00\x00\x01\x65\x88"
	}
	b := []byte(header)
	for len(b) < 8000 {
		b = fmt.Appendf(b, "frame %d, byte %d;", n, len(b))
	}
	return b
}

// end is one side of the call.
type end struct {
	server, sends bool
	host          host
	latency       time.Duration
	changeAfter   time.Duration
}

func (e *end) address(network byte) netip.Addr {
	if e.server {
		return netip.AddrFrom4([4]byte{10, network, 0, 2})
	}
	return netip.AddrFrom4([4]byte{10, network, 0, 1})
}

func (e *end) first() netip.Addr  { return e.address(77) }
func (e *end) second() netip.Addr { return e.address(78) }

func (e *end) config() *negotiator.Config {
	return &negotiator.Config{
		Advertise: e.first().String(),
		Transport: transport.Config{Multipath: &transport.Multipath{Recover: true}},
		RTP:       rtpdccp.Config{Latency: e.latency},
	}
}

// result is what the receiver saw.
type result struct {
	Missing, Corrupt int
	GapMS            int64 // the longest wait between two frames
	PathChanges      uint64
}

func (e *end) run(ctx context.Context, session *rtpdccp.Session, c change) (seen result, err error) {
	stream := session.Streams()[0]
	changed := make(chan error)
	go func() { changed <- e.change(ctx, c, stream.Media().Conn.Paths()) }()
	if e.sends {
		err = cmp.Or(send(stream), session.Close())
	} else {
		seen, err = receive(stream)
		_ = session.Close()
	}
	return seen, cmp.Or(<-changed, err)
}

func (e *end) change(ctx context.Context, c change, paths transport.Paths) error {
	if c.byServer != e.server {
		return nil
	}
	midway := time.After(e.changeAfter)
	if c.standby {
		if err := addSecond(ctx, e, paths); err != nil {
			return err
		}
	}
	<-midway
	return c.midway(ctx, e, paths)
}

func send(stream *rtpdccp.Stream) error {
	began := time.Now()
	for n := range frames {
		pts := time.Duration(n) * frameInterval
		time.Sleep(time.Until(began.Add(pts)))
		if err := stream.WriteFrame(rtpdccp.Frame{Data: frame(n), PTS: pts}); err != nil {
			return err
		}
	}
	return nil
}

func receive(stream *rtpdccp.Stream) (result, error) {
	seen := result{Missing: frames}
	for last := time.Now(); ; last = time.Now() {
		f, err := stream.ReadFrame()
		if errors.Is(err, io.EOF) {
			seen.PathChanges = stream.Stats().Transport.PathChanges
			return seen, nil
		} else if err != nil {
			return seen, err
		}
		n := int((f.PTS + frameInterval/2) / frameInterval)
		seen.Missing--
		if !bytes.Equal(f.Data, frame(n)) {
			seen.Corrupt++
		}
		if n > settled {
			seen.GapMS = max(seen.GapMS, time.Since(last).Milliseconds())
		}
	}
}
