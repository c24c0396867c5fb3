// Package media reads and writes media files and pipes, and moves their frames to and from a session.
//
// [Open] and [NewReader] give the tracks and frames of MP4, MOV, Matroska, WebM, MPEG-TS, IVF, Ogg, or bare H.264
// or H.265, and [Create] and [NewWriter] write the same containers. FLV, WAV and bare AAC, MP3 and AC-3 are only
// read. Nothing is decoded or encoded.
//
// [Play] streams a file to a session, and [Record] writes a session to a file. A program that wants to see or
// change the frames on the way uses their halves instead: a [Player], and [NewSessionReader]. A [Feed] plays a live
// input, which runs on while there is no session.
//
// media.go has the types, reader.go and writer.go the files, and play.go, feed.go and record.go the sessions.
// new_tracks.go plays the tracks that a source gains, and session_reader.go reads a session.
// formats.go has the table of containers, each of which is a package under internal.
package media

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Config holds the settings of this package. The zero value of each field, and a nil *Config, mean the default.
type Config struct {
	// FrameRate is the rate at which to read bare H.264 or H.265, which has no timestamps. It is from 0.01 to
	// 1000 frames a second. The default is the rate that the stream states, or else 25.
	FrameRate float64
	// Passthrough has a Reader give MPEG-TS untouched, as one track of [rtpdccp.CodecMP2T] that is timed by the
	// PCR. A pipe is then not read until the first Read.
	Passthrough bool
	// FollowTracks lets a Reader's tracks grow, as when MPEG-TS gets a new table of streams. Call Tracks again for a
	// frame whose index is new. By default such a track is left out with a warning.
	FollowTracks bool
	// AddTrack lets Play and a Feed carry a track that their source gains. It is called on a goroutine of its own, for
	// one track at a time. By default such a track is left out with a warning.
	AddTrack TrackAdder
	// Format is the container to write: one of [Formats], or another extension for it, such as "mov". By default
	// Create goes by the file's extension, and NewWriter writes MPEG-TS, or Matroska if that cannot hold the tracks.
	Format string
	// FragmentTime is how much media a Writer of MP4, Matroska or WebM gathers for each write. A short one suits
	// an output that is played as it is written. The default is 1 s for MP4, and half that for the others.
	FragmentTime time.Duration
	// Timing says whether the input of Play or a Feed is live. By default its behaviour decides.
	Timing Timing
	// Unpaced has frames written to a session as fast as it takes them, and none discarded. That suits a lossless
	// session.
	Unpaced bool
	// Warn, if set, is told what is left out, such as a track of another codec. It is called on the goroutine that
	// opens, reads or writes.
	Warn func(text string)
}

// A TrackAdder negotiates a further track in the session that is being played to, as signaling's Session.AddTrack
// does, and returns its stream.
type TrackAdder func(context.Context, Track) (*rtpdccp.Stream, error)

func (c *Config) withDefaults() Config {
	var complete Config
	if c != nil {
		complete = *c
	}
	if complete.Warn == nil {
		complete.Warn = func(string) {}
	}
	return complete
}

// A Track is the video or the audio of a file or a session.
type Track struct {
	// Codec describes the track as SDP does. For a track that was read, it is the codec to negotiate. For a
	// track to write, it is the codec that was negotiated, or a ready-made one such as [rtpdccp.CodecH264].
	// Its parameters also hold what a file says of colour, pixel aspect and edits.
	Codec rtpdccp.Codec
	// Label names the track. Give it to the negotiator together with the codec.
	Label rtpdccp.Label
}

// Kind returns "video" or "audio", or "" for a codec that this package does not know.
func (t Track) Kind() string { return codec.ByRTPName(t.Codec.Name).Facts().Kind }

// String returns the name that people know the codec by, such as "H.264" or "AAC".
func (t Track) String() string { return codec.ByRTPName(t.Codec.Name).String() }

// trackOf describes a track that a container has read.
func trackOf(stored container.Track) (Track, error) {
	s, err := stored.Codec.Announce(stored.Config)
	picture, _ := stored.Codec.Picture(stored.Config, nil) // sound has none
	if stored.Look.Aspect == cmp.Or(picture.Aspect, codec.Square) {
		stored.Look.Aspect = codec.Aspect{} // it goes without saying
	}
	s.Parameters = stored.Look.AddTo(s.Parameters)
	return Track{Codec: rtpCodec(s), Label: rtpdccp.Label(stored.Label.Cleaned())}, err
}

// stored is the reverse of trackOf.
func (t Track) stored() (container.Track, error) {
	c := codec.ByRTPName(t.Codec.Name)
	s := codec.SDP{ClockRate: t.Codec.ClockRate, Channels: t.Codec.Channels, Parameters: t.Codec.Parameters}
	values := s.Values()
	config, err := c.ConfigFrom(values)
	label := container.Label(t.Label).Cleaned()
	return container.Track{Codec: c, Config: config, Look: container.LookIn(values), Label: label}, err
}

func rtpCodec(s codec.SDP) rtpdccp.Codec {
	return rtpdccp.Codec{Name: s.Name, ClockRate: s.ClockRate, Channels: s.Channels, Parameters: s.Parameters}
}

// Codecs returns the codecs of a kind, "video" or "audio", that can be recorded. An offer can leave neither a
// sample rate nor some profiles open, so the list has a codec once for each of those.
func Codecs(kind string) (codecs []rtpdccp.Codec) {
	for _, c := range codec.All() {
		facts := c.Facts()
		if facts.Kind != kind {
			continue
		}
		for _, s := range facts.AtEachClockRate() {
			codecs = append(codecs, rtpCodec(s))
			for _, profile := range facts.OtherProfiles {
				s.Parameters = profile
				codecs = append(codecs, rtpCodec(s))
			}
		}
	}
	return codecs
}

// A Frame is one picture or unit of audio, with its place in a file.
type Frame struct {
	rtpdccp.Frame
	// Track is an index into the tracks.
	Track int
	// DTS is when the frame is decoded, and so when to send it. A Writer ignores it, and works out its own.
	DTS time.Duration
}

// Files mirror a picture before they turn it, and RTP afterwards. So the turn of a mirrored picture is reversed
// between the two.

func rtpOrientation(o container.Orientation) rtpdccp.Orientation {
	if o.Mirror {
		o.Turns = -o.Turns & 3
	}
	return rtpdccp.Orientation{Rotation: 90 * o.Turns, Flip: o.Mirror}
}

func fileOrientation(o rtpdccp.Orientation) container.Orientation {
	if o.Flip {
		o.Rotation = -o.Rotation
	}
	return container.Orientation{Turns: o.Rotation / 90 & 3, Mirror: o.Flip}
}

// checkTrack refuses a frame whose index is not that of one of n tracks.
func checkTrack(f Frame, n int) error {
	if f.Track < 0 || f.Track >= n {
		return fmt.Errorf("media: a frame has the track index %d, and there are %d tracks", f.Track, n)
	}
	return nil
}

// named puts a file's path before an error, unless there is no path or the error has it already.
func named(path string, err error) error {
	_, hasPath := errors.AsType[*os.PathError](err)
	if err == nil || path == "" || hasPath {
		return err
	}
	return fmt.Errorf("media: %s: %w", path, err)
}
