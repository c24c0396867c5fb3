package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"syscall"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Receive records the peer's stream to out. If ctx ends, so does the recording, in order.
func Receive(ctx context.Context, out *Output, peer *Peer) error {
	session, release, err := peer.connect(ctx, receivingTracks())
	if err != nil {
		return err
	}
	defer release()
	defer context.AfterFunc(ctx, func() { _ = session.Close() })()

	if err := record(out, session, peer.Events.Warning); err != nil {
		session.Abort()
		return err
	}
	_ = session.Close() // everything has arrived, whatever becomes of the goodbyes
	return nil
}

// recording takes the frames of all streams to one writer.
type recording struct {
	out     *Output
	session *rtpdccp.Session

	mu                sync.Mutex
	writer            media.Writer
	frames            int
	readErr, writeErr error
}

// record reads every stream to its end. What arrived is written even after a failure.
func record(out *Output, session *rtpdccp.Session, warn func(string)) error {
	var streams []*rtpdccp.Stream
	var tracks []media.Track
	for _, st := range session.Streams() {
		if codecs := st.Media().Receive; len(codecs) > 0 {
			t, err := trackOf(codecs[0])
			if err != nil {
				return fmt.Errorf("the sender's %s track: %w", st.Media().Kind, err)
			}
			streams, tracks = append(streams, st), append(tracks, t)
		}
	}
	writer, chosen, err := out.start(tracks, warn)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", out.name, withoutPath(err))
	}

	r := &recording{out: out, session: session, writer: writer}
	var readers sync.WaitGroup
	for i, st := range streams {
		readers.Go(func() { r.follow(st, slices.Index(chosen, i)) })
	}
	readers.Wait()
	return r.finish()
}

// follow reads one stream. It discards the frames of track -1.
func (r *recording) follow(st *rtpdccp.Stream, track int) {
	for {
		f, err := st.ReadFrame()
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
			return
		}
		if !r.take(track, f, err) {
			r.session.Abort() // the other readers get what they still hold, and end
			return
		}
	}
}

// take reports whether to go on.
func (r *recording) take(track int, f rtpdccp.Frame, readErr error) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if readErr != nil {
		r.readErr = cmp.Or(r.readErr, fmt.Errorf("the stream broke off: %w", readErr))
		return false
	}
	if track >= 0 && r.writeErr == nil {
		if recorder, ok := r.writer.(*media.Recorder); ok {
			recorder.Orient(track, fileOrientation(f.Orientation))
		}
		r.writeErr = r.writer.Write(media.Frame{Track: track, Data: f.Data, PTS: f.PTS, Key: f.Keyframe})
		r.frames++
		r.out.advance(f.PTS)
	}
	return r.writeErr == nil
}

func (r *recording) finish() error {
	if r.writeErr == nil { // otherwise the file is best left as its last whole write made it
		r.writeErr = r.writer.Close()
	}
	switch {
	case errors.Is(r.writeErr, syscall.EPIPE):
		return fmt.Errorf("the program that reads %s has gone", r.out.name)
	case r.writeErr != nil:
		return fmt.Errorf("writing %s: %w", r.out.name, withoutPath(r.writeErr))
	case r.readErr == nil && r.frames == 0:
		return errors.New("the call ended before any frame arrived")
	default:
		return r.readErr
	}
}
