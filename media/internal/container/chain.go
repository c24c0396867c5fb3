package container

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/splice"
)

const (
	// maxChainTracks bounds the tracks that later headers can bring a chain up to.
	maxChainTracks = 32
	// restartGap leaves room for the last frame before a restart, and for an encoder's priming after it.
	restartGap = 80 * time.Millisecond
)

// Chain returns a reader of a pipe in which a new header may follow the frames, as when its encoder is restarted. Each
// reader must end with io.EOF just before such a header. isHeader is then shown the next few bytes, and open reads on
// from there.
//
// A track goes on in the first of the new header's that a decoder could play in its place. Any other is a new track.
// Times that would run back are moved to follow the last frame.
func Chain(in Input, isHeader func(head []byte) bool, open func() (Reader, error)) (Reader, error) {
	first, err := open()
	if err != nil {
		return nil, err
	}
	c := &chain{in: in, isHeader: isHeader, open: open, current: first}
	for i, t := range first.Tracks() {
		c.tracks = append(c.tracks, chainTrack{Track: t})
		c.links = append(c.links, link{place: i})
	}
	return c, nil
}

type chain struct {
	Notes
	in       Input
	isHeader func([]byte) bool
	open     func() (Reader, error)
	tracks   []chainTrack
	highest  time.Duration // of the PTS

	current Reader
	links   []link // by its tracks
	warned  int    // how many of its warnings have been taken
	shift   time.Duration
	isNew   bool // it has had no frame, and is not the first
}

type chainTrack struct {
	Track
	hasBegun bool
	lastDTS  time.Duration
	hasADTS  bool // its AAC has changed, so each frame has a header from now on
}

// A link ties a track of the current reader to one of the chain's.
type link struct {
	place  int // or -1 if it is left out
	config []byte
	keeper codec.ConfigKeeper // gives keyframes that config; nil for the first reader
}

func (c *chain) Tracks() (tracks []Track) {
	for _, t := range c.tracks {
		tracks = append(tracks, t.Track)
	}
	return tracks
}

func (c *chain) Warnings() []string {
	all := c.current.Warnings()
	for _, text := range all[c.warned:] {
		if !slices.Contains(c.notes, text) {
			c.Warn("%s", text)
		}
	}
	c.warned = len(all)
	return c.notes
}

func (c *chain) Read() (Frame, error) {
	for {
		f, err := c.current.Read()
		if errors.Is(err, io.EOF) && c.headerFollows() {
			if err := c.restart(); err != nil {
				return Frame{}, fmt.Errorf("after a new header: %w", err)
			}
			continue
		}
		if err != nil {
			return f, err
		}
		if f.Track >= len(c.links) {
			c.linkTracks()
		}
		if l := &c.links[f.Track]; l.place >= 0 {
			return c.carryOver(f, l), nil
		}
	}
}

func (c *chain) headerFollows() bool {
	const enough = 8
	head, _ := c.in.Stream.Peek(enough)
	return c.isHeader(head)
}

func (c *chain) restart() error {
	next, err := c.open()
	if err != nil {
		return err
	}
	c.Warnings()
	c.current = next
	c.links = nil
	c.warned = 0
	c.isNew = true
	c.linkTracks()
	return nil
}

// linkTracks finds a place for each track of the current reader that has none yet.
func (c *chain) linkTracks() {
	for _, t := range c.current.Tracks()[len(c.links):] {
		place := c.placeOf(t)
		if place < 0 && c.in.FollowsTracks && len(c.tracks) < maxChainTracks {
			place = len(c.tracks)
			c.tracks = append(c.tracks, chainTrack{Track: t})
		} else if place < 0 {
			c.LeaveOut(len(c.links)+1, fmt.Errorf("its %s was added after the stream had begun", t.Codec))
		}
		c.links = append(c.links, link{place: place, config: t.Config, keeper: t.Codec.NewConfigKeeper(t.Config)})
	}
}

// placeOf returns the free track that t can carry on, or -1.
func (c *chain) placeOf(t Track) int {
	for i := range c.tracks {
		old := &c.tracks[i]
		isTaken := slices.ContainsFunc(c.links, func(l link) bool { return l.place == i })
		switch {
		case isTaken || old.Codec != t.Codec:
		case t.Codec == codec.AAC && codec.FitsADTS(t.Config):
			old.hasADTS = old.hasADTS || !t.Codec.Plays(old.Config, t.Config)
			return i
		case goesOnAs(old.Track, t):
			return i
		}
	}
	return -1
}

func goesOnAs(earlier, next Track) bool {
	before, beforeErr := earlier.Codec.Announce(earlier.Config)
	after, afterErr := next.Codec.Announce(next.Config)
	return beforeErr == nil && afterErr == nil && splice.GoesOnAs(before, after)
}

// carryOver makes a frame of the current reader one of the chain.
func (c *chain) carryOver(f Frame, l *link) Frame {
	t := &c.tracks[l.place]
	if runsOn := t.hasBegun && f.DTS+c.shift > t.lastDTS; c.isNew && !runsOn {
		c.shift = c.highest + restartGap - f.DTS
	}
	c.isNew = false
	f.Track = l.place
	f.PTS += c.shift
	f.DTS += c.shift
	t.hasBegun = true
	t.lastDTS = f.DTS
	c.highest = max(c.highest, f.PTS)

	if l.keeper != nil && len(f.Data) > 0 {
		f.Data = l.keeper.Complete(f.Data, f.Key)
	}
	if own, _ := codec.CutADTS(f.Data); own != nil && t.Codec == codec.AAC {
		t.hasADTS = true
	} else if t.hasADTS {
		f.Data = codec.AddADTS(l.config, f.Data)
	}
	return f
}
