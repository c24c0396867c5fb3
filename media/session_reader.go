package media

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/grow"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// NewSessionReader returns a Reader with a track for each stream that a session receives. Nothing else may read
// those streams. Frames come as they arrive, with DTS equal to PTS, and end when the session does. If a stream
// fails, the session is aborted, and Read returns the error after the frames that had arrived.
//
// Close the session as well as the Reader: that ends the Reader's goroutines.
func NewSessionReader(session *rtpdccp.Session) (*Reader, error) { return readSession(session, false) }

// FollowSession is NewSessionReader, but its tracks grow as the session gains media sections. Call Tracks again for a
// frame whose index is new.
func FollowSession(session *rtpdccp.Session) (*Reader, error) { return readSession(session, true) }

func readSession(session *rtpdccp.Session, grows bool) (*Reader, error) {
	r := &sessionReader{session: session, grows: grows, frames: make(chan Frame), closed: make(chan struct{})}
	for _, st := range session.Streams() {
		if len(st.Media().Receive) == 0 {
			continue
		}
		t := trackOfStream(st)
		if _, err := t.stored(); err != nil {
			return nil, fmt.Errorf("the sender's %s track: %w", st.Media().Kind, err)
		}
		r.streams = append(r.streams, st)
		r.tracks.Add(t)
	}
	if len(r.streams) == 0 {
		return nil, errors.New("the session receives no track")
	}
	stop := sync.OnceValue(func() error {
		close(r.closed)
		return nil
	})
	return &Reader{tracks: &r.tracks, read: r.read, close: stop}, nil
}

func trackOfStream(st *rtpdccp.Stream) Track {
	section := st.Media()
	return Track{Codec: section.Receive[0], Label: section.Label}
}

// sessionReader merges the frames of several streams, with a goroutine for each.
type sessionReader struct {
	session *rtpdccp.Session
	grows   bool
	tracks  grow.List[Track]
	started sync.Once
	frames  chan Frame    // closed when the last stream has ended
	closed  chan struct{} // closed by Reader.Close

	mu        sync.Mutex
	streams   []*rtpdccp.Stream // by track
	following int               // how many of them have not ended

	failed sync.Once
	err    error // the first failure, to be read once frames is closed
}

// start is left to the first read. Reading confirms a lossless stream's frames to their sender, which must not
// happen before the caller has seen the tracks and accepted them.
func (r *sessionReader) start() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.following = len(r.streams)
	for i, st := range r.streams {
		go r.follow(st, i)
	}
	if r.grows {
		go r.watch()
	}
}

// watch looks for new sections whenever the session changes.
func (r *sessionReader) watch() {
	for {
		updated := r.session.Updated()
		r.mu.Lock()
		if r.following > 0 {
			r.followNewSections()
		}
		r.mu.Unlock()
		select {
		case <-updated:
		case <-r.session.Done():
			return
		case <-r.closed:
			return
		}
	}
}

// followNewSections runs under the lock. It takes the first stream of each, as a further SSRC is for AcceptStream.
func (r *sessionReader) followNewSections() {
	for _, st := range r.session.Streams() {
		section := st.Media()
		isKnown := slices.ContainsFunc(r.streams, func(known *rtpdccp.Stream) bool {
			return known.Media().MID == section.MID
		})
		if isKnown || len(section.Receive) == 0 {
			continue
		}
		r.streams = append(r.streams, st)
		r.following++
		go r.follow(st, r.tracks.Add(trackOfStream(st)))
	}
}

// leave is for a stream that has ended.
func (r *sessionReader) leave() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.grows {
		r.followNewSections() // the update that removed this one may have added another
	}
	r.following--
	if r.following == 0 {
		close(r.frames)
	}
}

func (r *sessionReader) follow(st *rtpdccp.Stream, track int) {
	defer r.leave()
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
