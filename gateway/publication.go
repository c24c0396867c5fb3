package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A Publication is a stream that the program itself publishes.
type Publication struct {
	_ [0]func() // not comparable, so that it is free to gain any field

	peer *peer
	leg  *localLeg
}

// Publish begins a stream without a token. It fails if the stream has a publisher who still answers, which ctx
// bounds the wait for.
func (s *Server) Publish(ctx context.Context, name string, tracks ...media.Track) (*Publication, error) {
	if err := checkName(name); err != nil {
		return nil, forProgram(err)
	}
	l, err := newLocalLeg(tracks)
	if err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	ready := func(context.Context, []track) (*answer, error) { return &answer{leg: l}, nil }
	p, _, err := s.publish(ctx, name, applicant{kind: inProcess, answer: ready})
	if err != nil {
		return nil, forProgram(err)
	}
	<-l.begun // so that the program can subscribe at once
	return &Publication{peer: p, leg: l}, nil
}

// Write passes a copy of a frame to the subscribers, and never waits for them. Give each track's frames in
// decoding order, each when it is due; DTS is ignored. Once the stream has ended, as by DELETE or Server.Close, the
// error is net.ErrClosed.
func (p *Publication) Write(f media.Frame) error {
	if f.Track < 0 || f.Track >= len(p.leg.tracks) {
		return fmt.Errorf("gateway: a frame has the track index %d, and there are %d tracks",
			f.Track, len(p.leg.tracks))
	}
	return p.leg.tracks[f.Track].write(f.Frame)
}

// KeyframeRequests delivers a value when a subscriber needs a keyframe. The channel is never closed.
func (p *Publication) KeyframeRequests() <-chan struct{} { return p.leg.keyframeRequests }

// Close ends the stream in order.
func (p *Publication) Close() error {
	p.leg.close()
	if errors.Is(context.Cause(p.leg.ctx), io.EOF) { // after Abort, the peer stays for Config.Grace
		<-p.peer.gone
	}
	return nil
}

// Abort ends the stream as a publisher that fails does: after Config.Grace, its subscribers learn that it broke off.
func (p *Publication) Abort() { p.leg.abort() }

// A localLeg is the leg of a Publication.
type localLeg struct {
	tracks           []*localSource
	keyframeRequests chan struct{}
	begun            chan struct{} // closed when the stream first reads
	markBegun        func()
	ctx              context.Context // its cause is io.EOF after an orderly end
	end              context.CancelCauseFunc
}

func newLocalLeg(tracks []media.Track) (*localLeg, error) {
	if len(tracks) == 0 || len(tracks) > maxSections {
		return nil, fmt.Errorf("a stream must have 1 to %d tracks, not %d", maxSections, len(tracks))
	}
	l := &localLeg{keyframeRequests: make(chan struct{}, 1), begun: make(chan struct{})}
	l.markBegun = sync.OnceFunc(func() { close(l.begun) })
	for i, t := range tracks {
		src, err := newLocalSource(l, t)
		if err != nil {
			return nil, fmt.Errorf("track %d: %w", i+1, err)
		}
		l.tracks = append(l.tracks, src)
	}
	l.ctx, l.end = context.WithCancelCause(context.Background())
	return l, nil
}

func (l *localLeg) sources(context.Context) (sources []source, _ error) {
	for _, src := range l.tracks {
		sources = append(sources, src)
	}
	return sources, nil
}

func (l *localLeg) sinks(context.Context) ([]sink, error) { return nil, errors.ErrUnsupported }
func (l *localLeg) done() <-chan struct{}                 { return l.ctx.Done() }
func (l *localLeg) failure() error                        { return nil } // the sources report it
func (l *localLeg) answers(context.Context) bool          { return l.ctx.Err() == nil }
func (l *localLeg) abort()                                { l.end(errors.New("the program gave up")) }
func (l *localLeg) breakOff()                             { l.abort() }
func (l *localLeg) close()                                { l.end(io.EOF) }

// A localSource hands the frames of one track from the program to the stream.
type localSource struct {
	leg    *localLeg
	about  track
	format codec.Format
	keys   selfContained
	frames chan rtpdccp.Frame
}

func newLocalSource(l *localLeg, t media.Track) (*localSource, error) {
	if t.Kind() == "" {
		return nil, fmt.Errorf("the gateway does not carry %q", t.Codec.Name)
	}
	format, err := codec.New(t.Codec.Name, t.Codec.ClockRate, t.Codec.Parameters)
	if err != nil {
		return nil, err
	}
	keys, err := newSelfContained(t.Codec)
	about := track{kind: t.Kind(), codec: withoutPayloadTypes(t.Codec), label: t.Label}
	about.codec.Parameters = factsOf(t.Codec).WithFragments(t.Codec.Parameters)
	return &localSource{l, about, format, keys, make(chan rtpdccp.Frame)}, err
}

// write refuses a frame that no leg could send, since that would end every subscriber.
func (s *localSource) write(f rtpdccp.Frame) error {
	if len(f.Data) == 0 || len(f.Data) > codec.MaxFrame {
		return fmt.Errorf("gateway: a frame must have 1 byte to %d MiB", codec.MaxFrame>>20)
	}
	_, err := writeWhole(f, func(part rtpdccp.Frame) error {
		return s.format.Packetize(new(codec.Payloads), part.Data, maxPayload)
	})
	if err != nil {
		return fmt.Errorf("gateway: %w", err)
	}
	looksKey, _ := s.format.Inspect(f.Data)
	f.Keyframe = f.Keyframe || looksKey
	f.Data = slices.Clone(f.Data)
	if s.leg.ctx.Err() != nil {
		return net.ErrClosed
	}
	select {
	case s.frames <- f:
		return nil
	case <-s.leg.done():
		return net.ErrClosed
	}
}

func (s *localSource) track() track     { return s.about }
func (s *localSource) requestKeyframe() { wake.Nudge(s.leg.keyframeRequests) }

func (s *localSource) read() (rtpdccp.Frame, error) {
	s.leg.markBegun()
	select {
	case f := <-s.frames:
		return s.keys.complete(f), nil
	case <-s.leg.done():
		return rtpdccp.Frame{}, context.Cause(s.leg.ctx)
	}
}
