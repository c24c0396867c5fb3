package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/nal"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Send streams in to the peer in real time. If ctx ends, so does the stream, in order.
func Send(ctx context.Context, in *Input, peer *Peer) error {
	for _, warning := range in.Warnings() {
		peer.Events.Warning(in.Name + ": " + warning)
	}
	var tracks []negotiator.Track
	for _, t := range in.Tracks() {
		codec, err := codecOf(t)
		if err != nil {
			return fmt.Errorf("cannot send %s: %w", in.Name, err)
		}
		tracks = append(tracks, negotiator.Track{Kind: t.Codec.Kind(), Direction: sdpdccp.SendOnly, Codecs: []rtpdccp.Codec{codec}})
	}
	session, release, err := peer.connect(ctx, tracks)
	if err != nil {
		return err
	}
	defer release()

	streams := streamsFor(tracks, session.Streams())
	for i, st := range streams {
		if st == nil {
			peer.Events.Warning(fmt.Sprintf("%s: track %d (%s) is left out: the receiver did not accept it", in.Name, i+1, in.Tracks()[i].Codec))
		}
	}
	defer context.AfterFunc(ctx, func() { _ = session.Close() })() // wakes a blocked write
	if err = play(ctx, in, session, streams); err == nil {
		err = session.Flush(ctx)
	}
	switch {
	case ctx.Err() != nil:
		return session.Close()
	case errors.Is(err, transport.ErrPeerClosed):
		return errors.New("the receiver ended the call before the end of the stream")
	case err != nil:
		session.Abort()
		return err
	default:
		return session.Close()
	}
}

// streamsFor returns each track's stream, or nil. Tracks that look alike are
// matched in order.
func streamsFor(tracks []negotiator.Track, free []*rtpdccp.Stream) []*rtpdccp.Stream {
	streams := make([]*rtpdccp.Stream, len(tracks))
	for i, t := range tracks {
		j := slices.IndexFunc(free, func(st *rtpdccp.Stream) bool {
			codec := st.Media().Send
			return codec != nil && codec.Parameters == t.Codecs[0].Parameters
		})
		if j >= 0 {
			streams[i], free = free[j], slices.Delete(slices.Clone(free), j, j+1)
		}
	}
	return streams
}

// play writes each frame when its decoding time comes.
func play(ctx context.Context, in *Input, session *rtpdccp.Session, streams []*rtpdccp.Stream) error {
	var zero time.Time // when DTS zero is
	for tracks := in.Tracks(); ; {
		f, err := in.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading %s: %w", in.Name, err)
		}
		if streams[f.Track] == nil || len(f.Data) == 0 {
			continue
		}
		if zero.IsZero() {
			zero = time.Now().Add(-f.DTS)
		}
		select {
		case <-time.After(time.Until(zero.Add(f.DTS))):
		case <-session.Done():
			return cmp.Or(session.Err(), transport.ErrPeerClosed)
		case <-ctx.Done():
			return ctx.Err()
		}
		if err := streams[f.Track].WriteFrame(rtpdccp.Frame{Data: withConfig(f, tracks[f.Track]), PTS: f.PTS}); err != nil {
			return err
		}
	}
}

// withConfig puts the parameter sets before a keyframe that has none, so that a
// receiver can start at any.
func withConfig(f media.Frame, t media.Track) []byte {
	if t.Codec != media.H264 || !f.Key {
		return f.Data
	}
	units := nal.Split(f.Data)
	if len(units) == 0 || slices.ContainsFunc(units, func(u []byte) bool { return nal.Type(u) == nal.SPS }) {
		return f.Data
	}
	at := 0
	if nal.Type(units[0]) == nal.AUD { // the delimiter must stay first
		at = 1
	}
	return nal.Append(nil, slices.Insert(units, at, nal.Split(t.Config)...)...)
}
