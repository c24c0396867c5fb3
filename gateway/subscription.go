package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// ErrNoStream is why Subscribe fails while nobody publishes the stream.
var ErrNoStream = errors.New("nobody publishes the stream")

// A Subscription gives a stream's frames to the program itself. It starts with those since the last keyframe. If
// it is read too slowly it loses frames, up to a keyframe, and holds nobody back.
type Subscription struct {
	peer       *peer
	tracks     []track
	subscriber *subscriber
	closed     context.Context
	close      context.CancelFunc
}

// Subscribe joins a stream without a token, and pulls it from Config.Upstream if need be. ctx bounds only the wait
// for its publisher to connect. The subscription counts towards Config.MaxSubscribers until it is closed.
func (s *Server) Subscribe(ctx context.Context, name string) (*Subscription, error) {
	if err := checkName(name); err != nil {
		return nil, forProgram(err)
	}
	p, err := s.admitSubscriber(ctx, name, false)
	if isUnknownStream(err) {
		return nil, fmt.Errorf("gateway: %w %q", ErrNoStream, name)
	} else if err != nil {
		return nil, forProgram(err)
	}
	return s.newSubscription(p, inProcess, func(int) bool { return true }), nil
}

// newSubscription joins an admitted peer to its stream, for the tracks whose indexes it takes.
func (s *Server) newSubscription(p *peer, kind legKind, takes func(track int) bool) *Subscription {
	st := p.stream
	tracks := st.tracks.All()
	sinks := make([]sink, len(tracks))
	for i := range sinks {
		if takes(i) {
			sinks[i] = readerSink{}
		}
	}
	x := &Subscription{peer: p, tracks: tracks, subscriber: newSubscriber(st, kind, sinks)}
	x.closed, x.close = context.WithCancel(context.Background())
	x.subscriber.start = inABurst
	s.join(x.subscriber)
	go func() {
		defer s.release(p)
		select {
		case <-x.closed.Done():
		case <-st.ended: // what is queued can still be read
		}
		s.leave(x.subscriber, nil)
	}()
	return x
}

// Tracks returns the tracks that the stream had at Subscribe, to which the frames refer.
func (x *Subscription) Tracks() []media.Track { return mediaTracks(x.tracks) }

// Read returns the next frame, whose Data all subscribers share and none may change. After the last it returns
// io.EOF, or another error if the publisher broke off. Only one goroutine may read at a time.
func (x *Subscription) Read() (media.Frame, error) {
	f, ok := x.subscriber.next(x.closed.Done())
	switch {
	case x.closed.Err() != nil:
		return media.Frame{}, net.ErrClosed
	case ok:
		x.subscriber.written.Add(1)
		return media.Frame{Frame: f.Frame, Track: f.track, DTS: f.PTS}, nil
	case x.peer.stream.brokeOff():
		return media.Frame{}, errors.New("gateway: " + brokeOffReason)
	default:
		return media.Frame{}, io.EOF
	}
}

// Close leaves the stream, and ends a Read that waits.
func (x *Subscription) Close() error {
	x.close()
	<-x.peer.gone
	return nil
}

// readerSink stands for a track that is read from the subscriber's queue, and so is never written to.
type readerSink struct{}

func (readerSink) write(rtpdccp.Frame) error         { return errors.ErrUnsupported }
func (readerSink) keyframeRequests() <-chan struct{} { return nil }
func (readerSink) target() bitrate                   { return unlimited }
func (readerSink) shed() uint64                      { return 0 }
