package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// player moves an input's frames into a session.
type player struct {
	in     *Input
	tracks []playedTrack
	warn   func(string)
	paced  bool
	warned int       // of the input's warnings
	zero   time.Time // when DTS zero is
}

type playedTrack struct {
	media.Track
	stream   *rtpdccp.Stream // nil if the receiver declined it
	config   *media.ConfigKeeper
	oversize bool // a warning has said so
}

func (p *player) passWarnings() {
	for warnings := p.in.Warnings(); p.warned < len(warnings); p.warned++ {
		p.warn(warnings[p.warned])
	}
}

// read runs on its own, since nothing can interrupt the read of a pipe.
func (p *player) read(ctx context.Context, frames chan<- media.Frame) error {
	for {
		f, err := p.in.Read()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if p.passWarnings(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading %s: %w", p.in.Name, withoutPath(err))
		}
		select {
		case frames <- f:
		case <-ctx.Done():
		}
	}
}

// play writes each frame when it is due.
func (p *player) play(ctx context.Context, session *rtpdccp.Session) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	frames, ended := make(chan media.Frame), make(chan error, 1)
	go func() { ended <- p.read(ctx, frames) }()
	go func() {
		select {
		case <-session.Done():
			cancel(cmp.Or(session.Err(), transport.ErrPeerClosed))
		case <-ctx.Done():
		}
	}()
	for ctx.Err() == nil {
		select {
		case f := <-frames:
			if p.tracks[f.Track].stream == nil || len(f.Data) == 0 || !p.await(ctx, f) {
				continue
			}
			if err := p.write(f); err != nil {
				return err
			}
		case err := <-ended:
			return cmp.Or(context.Cause(ctx), err)
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// await waits for a frame's decoding time, unless ctx ends first.
func (p *player) await(ctx context.Context, f media.Frame) bool {
	if !p.paced {
		return true
	}
	if p.zero.IsZero() {
		p.zero = time.Now().Add(-f.DTS)
	}
	select {
	case <-time.After(time.Until(p.zero.Add(f.DTS))):
		return true
	case <-ctx.Done():
		return false
	}
}

func (p *player) write(f media.Frame) error {
	t := &p.tracks[f.Track]
	p.in.advance(f.PTS)
	err := t.stream.WriteFrame(rtpdccp.Frame{Data: t.config.Complete(f), PTS: f.PTS, Orientation: rtpOrientation(t.Orientation)})
	if !errors.Is(err, codec.ErrIndivisible) {
		return err
	}
	// RTP cannot fragment Opus, but a packet of several frames can be made into several.
	packets := media.SplitOpus(f.Data)
	if packets == nil && !t.oversize {
		t.oversize = true
		p.warn(fmt.Sprintf("Opus frames as large as %d bytes do not fit a packet and are left out; encode at 400 kbit/s or less", len(f.Data)))
	}
	for _, f.Data = range packets {
		if err := p.write(f); err != nil {
			return err
		}
		f.PTS += tick.Duration(media.OpusSamples(f.Data), media.OpusClock)
	}
	return nil
}
