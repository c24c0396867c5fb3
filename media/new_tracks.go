package media

import (
	"context"
	"errors"
	"fmt"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	// maxJoiningBytes bounds the frames that wait for their tracks' streams. Each counts for joiningFrameCost more
	// than its data.
	maxJoiningBytes  = 8 << 20
	joiningFrameCost = 256
)

// A growingPlayer is a Player for a source that may gain tracks. While a new track is negotiated its frames are held,
// and those of the others go on.
type growingPlayer struct {
	*Player
	tracks func() []Track
	cfg    Config

	unasked int             // the first track whose stream has been neither asked for nor warned of
	joining []*joiningTrack // in the order of the tracks
	held    int             // bytes
}

// A joiningTrack is one whose stream has been asked for.
type joiningTrack struct {
	index  int
	track  Track
	frames []Frame

	done   chan struct{} // closed once stream or err is set
	stream *rtpdccp.Stream
	err    error
}

// newGrowingPlayer takes the first few of the tracks to be those that the session was negotiated with. It may have
// later ones too.
func newGrowingPlayer(session *rtpdccp.Session, tracks func() []Track, first int, cfg Config) (*growingPlayer, error) {
	known := tracks()
	player, err := matchStreams(session, known, &Config{Unpaced: true, Warn: cfg.Warn})
	if err != nil {
		return nil, err
	}
	player.warnOfUnmatched(known[:first])
	return &growingPlayer{Player: player, tracks: tracks, cfg: cfg, unasked: first}, nil
}

// write is Player.Write.
func (p *growingPlayer) write(ctx context.Context, f Frame) error {
	if f.Track >= p.unasked {
		p.askForStreams(ctx)
	}
	if j := p.joiningOf(f.Track); j != nil {
		j.frames = append(j.frames, f)
		p.held += len(f.Data) + joiningFrameCost
	} else if err := p.Write(ctx, f); err != nil {
		return err
	}
	// Without a clock, the other tracks would get far ahead.
	return p.admit(ctx, p.cfg.Unpaced || p.held > maxJoiningBytes)
}

func (p *growingPlayer) joiningOf(track int) *joiningTrack {
	for _, j := range p.joining {
		if j.index == track {
			return j
		}
	}
	return nil
}

// askForStreams starts to negotiate each new track that has no stream.
func (p *growingPlayer) askForStreams(ctx context.Context) {
	tracks := p.tracks()
	p.grow(len(tracks))
	for ; p.unasked < len(tracks); p.unasked++ {
		if p.streams[p.unasked] != nil {
			continue
		}
		j := &joiningTrack{index: p.unasked, track: tracks[p.unasked], done: make(chan struct{})}
		var before *joiningTrack
		if n := len(p.joining); n > 0 {
			before = p.joining[n-1]
		}
		p.joining = append(p.joining, j)
		go j.negotiate(ctx, before, p.cfg.AddTrack)
	}
}

// negotiate waits for the track before, if any, so that the receiver gets the tracks in their order.
func (j *joiningTrack) negotiate(ctx context.Context, before *joiningTrack, add TrackAdder) {
	defer close(j.done)
	if before != nil {
		<-before.done
	}
	if add == nil {
		j.err = errors.New("the call's tracks are fixed")
		return
	}
	j.stream, j.err = add(ctx, j.track)
}

// admit writes the frames of the tracks whose negotiation has ended. It can wait for all to end.
func (p *growingPlayer) admit(ctx context.Context, waits bool) error {
	for len(p.joining) > 0 {
		j := p.joining[0]
		if !j.hasEnded(ctx, waits) || ctx.Err() != nil {
			return context.Cause(ctx)
		}
		p.joining = p.joining[1:]
		p.streams[j.index] = j.stream
		if j.err != nil {
			p.cfg.Warn(fmt.Sprintf("track %d is left out: its %s was added after the stream had begun, and %v",
				j.index+1, j.track, j.err))
		}
		for _, f := range j.frames {
			p.held -= len(f.Data) + joiningFrameCost
			if err := p.Write(ctx, f); err != nil {
				return err
			}
		}
	}
	return nil
}

func (j *joiningTrack) hasEnded(ctx context.Context, waits bool) bool {
	if waits {
		select {
		case <-j.done:
		case <-ctx.Done():
		}
	}
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}
