package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Receive records the peer's stream to out. If ctx ends, so does the recording, in order.
func Receive(ctx context.Context, out *Output, peer *Peer) error {
	session, release, err := peer.connect(ctx, receivingTracks())
	if err != nil {
		return err
	}
	defer release()
	defer context.AfterFunc(ctx, func() { _ = session.Close() })()

	// The output is closed first, since a lossless sender takes an orderly end to mean that all is stored.
	err = record(out, session, peer.Events.Warning)
	if closeErr := out.Close(); err == nil && closeErr != nil {
		err = out.explain(closeErr)
	}
	if err != nil {
		session.Abort()
		return err
	}
	_ = session.Close() // everything has arrived, whatever becomes of the goodbyes
	return nil
}

// receivingTracks are what a receiver can record. When it makes the offer it must guess what the sender has, so
// it leaves room for sound in a few languages.
func receivingTracks() []negotiator.Track {
	video := negotiator.Track{Kind: "video", Direction: sdpdccp.RecvOnly, Codecs: media.Codecs("video")}
	audio := negotiator.Track{Kind: "audio", Direction: sdpdccp.RecvOnly, Codecs: media.Codecs("audio")}
	return []negotiator.Track{video, audio, audio, audio}
}

// record reads every stream to its end. What arrived is written even after a failure.
func record(out *Output, session *rtpdccp.Session, warn func(string)) error {
	in, err := media.NewSessionReader(session)
	if err != nil {
		return err
	}
	defer in.Close()
	sink, kept, err := out.start(in.Tracks(), warn)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", out.name, withoutPath(err))
	}

	frames, stop := out.playOut(in, session)
	defer stop()
	written := 0
	f, readErr := frames.Read()
	for ; readErr == nil; f, readErr = frames.Read() {
		if !slices.Contains(kept, f.Track) {
			continue
		}
		if err := sink.Write(f); err != nil {
			return out.explain(err) // without closing: the file is best left as its last whole write made it
		}
		written++
		out.advance(f.PTS)
	}
	if err := sink.Close(); err != nil {
		return out.explain(err)
	}
	switch {
	case !errors.Is(readErr, io.EOF):
		return readErr
	case written == 0:
		return errors.New("the call ended before any frame arrived")
	default:
		return nil
	}
}

// explain words the error of a write.
func (o *Output) explain(err error) error {
	if errors.Is(err, syscall.EPIPE) {
		return fmt.Errorf("the program that reads %s has gone", o.name)
	}
	return fmt.Errorf("writing %s: %w", o.name, withoutPath(err))
}
