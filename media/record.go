package media

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Record gives out the tracks that a session receives, writes their frames until the peer ends the session,
// and closes both. The end of ctx ends the recording in order, and is an error only if no frame has arrived. What
// arrived is written even after a failure; the session is then aborted, so that the peer learns of it.
func Record(ctx context.Context, session *rtpdccp.Session, out *Writer) error {
	defer context.AfterFunc(ctx, func() { _ = session.Close() })()
	err := record(session, out)
	err = cmp.Or(err, out.Close())
	if err != nil {
		session.Abort()
		return err
	}
	_ = session.Close() // everything has arrived, whatever becomes of the goodbyes
	return nil
}

func record(session *rtpdccp.Session, out *Writer) error {
	in, err := NewSessionReader(session)
	if err != nil {
		return err
	}
	defer in.Close()
	if _, err := out.Start(in.Tracks()...); err != nil {
		return err
	}
	for frames := 0; ; frames++ {
		f, err := in.Read()
		switch {
		case errors.Is(err, io.EOF) && frames == 0:
			return errors.New("the call ended before any frame arrived")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		if err := out.Write(f); err != nil {
			return err
		}
	}
}

// NewSessionReader returns a Reader with a track for each stream that a session receives. Nothing else may read
// those streams. Frames come as they arrive, with DTS equal to PTS, and end when the session does. If a stream
// fails, the session is aborted, and Read returns the error after the frames that had arrived.
//
// Close the session as well as the Reader: that ends the Reader's goroutines.
func NewSessionReader(session *rtpdccp.Session) (*Reader, error) {
	var streams []*rtpdccp.Stream
	var tracks []Track
	for _, st := range session.Streams() {
		section := st.Media()
		if len(section.Receive) == 0 {
			continue
		}
		t := Track{Codec: section.Receive[0], Label: section.Label}
		if _, err := t.stored(); err != nil {
			return nil, fmt.Errorf("the sender's %s track: %w", section.Kind, err)
		}
		streams = append(streams, st)
		tracks = append(tracks, t)
	}
	if len(tracks) == 0 {
		return nil, errors.New("the session receives no track")
	}

	r := &sessionReader{session: session, streams: streams, frames: make(chan Frame), closed: make(chan struct{})}
	stop := sync.OnceValue(func() error {
		close(r.closed)
		return nil
	})
	return &Reader{tracks: tracks, read: r.read, close: stop}, nil
}

// sessionReader merges the frames of several streams, with a goroutine for each.
type sessionReader struct {
	session   *rtpdccp.Session
	streams   []*rtpdccp.Stream // by track
	started   sync.Once
	frames    chan Frame    // closed when the last stream has ended
	closed    chan struct{} // closed by Reader.Close
	following atomic.Int32  // how many streams have not ended

	failed sync.Once
	err    error // the first failure, to be read once frames is closed
}

// start is left to the first read. Reading confirms a lossless stream's frames to their sender, which must not
// happen before the caller has seen the tracks and accepted them.
func (r *sessionReader) start() {
	r.following.Store(int32(len(r.streams)))
	for i, st := range r.streams {
		go r.follow(st, i)
	}
}

func (r *sessionReader) follow(st *rtpdccp.Stream, track int) {
	defer func() {
		if r.following.Add(-1) == 0 {
			close(r.frames)
		}
	}()
	for {
		f, err := st.ReadFrame()
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			r.failed.Do(func() { r.err = fmt.Errorf("the stream broke off: %w", err) })
			r.session.Abort() // the other streams give what they still hold, and end
			return
		}
		select {
		case r.frames <- Frame{Frame: f, Track: track, DTS: f.PTS}:
		case <-r.closed:
			return
		}
	}
}

func (r *sessionReader) read() (Frame, error) {
	r.started.Do(r.start)
	select {
	case f, ok := <-r.frames:
		if !ok {
			return Frame{}, cmp.Or(r.err, io.EOF)
		}
		return f, nil
	case <-r.closed:
		return Frame{}, net.ErrClosed
	}
}
