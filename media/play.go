package media

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Play streams in to a session that was negotiated with the codecs of its tracks, and returns once the last frame
// has arrived or has been given up. The caller then closes the session. If ctx ends first, Play closes it, and
// returns the context's error. For a live input that starts before the call does, use a [Feed].
func Play(ctx context.Context, session *rtpdccp.Session, in *Reader, cfg *Config) error {
	feed := NewFeed(in, cfg)
	defer feed.Close()
	closeSession := func() { _ = session.Close() }
	defer context.AfterFunc(ctx, closeSession)() // wakes a write that waits for room
	if err := feed.Play(ctx, session); err != nil {
		if ctx.Err() != nil {
			closeSession()
		}
		return cmp.Or(context.Cause(ctx), err)
	}
	return session.Flush(ctx)
}

// A Player writes frames to the streams of a session, each when it is due. Only one goroutine may write at a time.
type Player struct {
	session *rtpdccp.Session
	cfg     Config
	streams []*rtpdccp.Stream // by track; nil where the peer declined it
	warned  []bool            // by track: a warning has said that frames are too large
	zero    time.Time         // when DTS zero is due; the first frame sets it
}

// NewPlayer finds the stream that was negotiated for each track. Tracks that look alike are matched in order. It
// warns of a track that has no stream, and fails if none has one.
func NewPlayer(session *rtpdccp.Session, tracks []Track, cfg *Config) (*Player, error) {
	p, err := matchStreams(session, tracks, cfg)
	if err == nil {
		p.warnOfUnmatched(tracks)
	}
	return p, err
}

func matchStreams(session *rtpdccp.Session, tracks []Track, cfg *Config) (*Player, error) {
	p := &Player{session: session, cfg: cfg.withDefaults()}
	p.grow(len(tracks))
	// An answer may have changed a track's parameters, so a stream of the same codec is the second choice.
	p.match(tracks, func(a, b rtpdccp.Codec) bool { return a.Parameters == b.Parameters })
	p.match(tracks, func(a, b rtpdccp.Codec) bool {
		return a.ClockRate == b.ClockRate && codec.ByRTPName(a.Name).Facts().Agree(a.Parameters, b.Parameters)
	})
	if !slices.ContainsFunc(p.streams, func(st *rtpdccp.Stream) bool { return st != nil }) {
		return nil, errors.New("the receiver accepted none of the tracks")
	}
	return p, nil
}

// grow makes room for so many tracks.
func (p *Player) grow(tracks int) {
	for len(p.streams) < tracks {
		p.streams = append(p.streams, nil)
		p.warned = append(p.warned, false)
	}
}

func (p *Player) warnOfUnmatched(tracks []Track) {
	for i, t := range tracks {
		if p.streams[i] == nil {
			p.cfg.Warn(fmt.Sprintf("track %d (%s) is left out: the receiver did not accept it", i+1, t))
		}
	}
}

// match gives each track that has no stream the first free one that sends its codec and fits.
func (p *Player) match(tracks []Track, fits func(track, sent rtpdccp.Codec) bool) {
	for i, t := range tracks {
		for _, st := range p.session.Streams() {
			sent := st.Media().Send
			isFree := p.streams[i] == nil && !slices.Contains(p.streams, st)
			if isFree && sent != nil && strings.EqualFold(sent.Name, t.Codec.Name) && fits(t.Codec, *sent) {
				p.streams[i] = st
			}
		}
	}
}

// Stream returns the stream of the track with that index, or nil if it has none.
func (p *Player) Stream(track int) *rtpdccp.Stream {
	if track < 0 || track >= len(p.streams) {
		return nil
	}
	return p.streams[track]
}

// Write waits for a frame's DTS, counted from the first frame's, and writes it to its track's stream. A frame with
// Entered set is live, and does not wait. Write discards a frame that is empty or has no stream. An Opus packet that
// is too large for RTP is split, or if that is not enough, left out with a warning.
//
// The end of ctx stops the wait for the frame's time. A wait for room in the stream's queue ends only with the
// session.
func (p *Player) Write(ctx context.Context, f Frame) error {
	if err := checkTrack(f, len(p.streams)); err != nil {
		return err
	}
	stream := p.streams[f.Track]
	if stream == nil || len(f.Data) == 0 {
		return nil
	}
	if err := p.await(ctx, f); err != nil {
		return err
	}
	leftOut, err := codec.WriteInParts(f.Data, f.PTS, func(data []byte, pts time.Duration) error {
		part := f.Frame
		part.Data = data
		part.PTS = pts
		return stream.WriteFrame(part)
	})
	if leftOut > 0 && !p.warned[f.Track] {
		p.warned[f.Track] = true
		p.cfg.Warn(fmt.Sprintf(codec.OversizeWarning, leftOut))
	}
	return err
}

func (p *Player) await(ctx context.Context, f Frame) error {
	if p.cfg.Unpaced || !f.Entered.IsZero() {
		return context.Cause(ctx)
	}
	if p.zero.IsZero() {
		p.zero = time.Now().Add(-f.DTS)
	}
	select {
	case <-time.After(time.Until(p.zero.Add(f.DTS))):
		return nil
	case <-p.session.Done():
		return cmp.Or(p.session.Err(), transport.ErrPeerClosed)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
