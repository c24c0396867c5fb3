// Package flv reads FLV, with the enhanced tags for H.265, VP9 and AV1. After a header, each tag is:
//
//	kind (1) size (3) time (3) its top byte (1) unused (3) data, and the size of all that (4)
//
// flv.go walks the tags, and tags.go reads those of video and sound.
package flv

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Format describes FLV.
var Format = &container.Format{
	Title:        "FLV",
	Reads:        "FLV",
	MayStartLate: true,
	Recognize:    recognize,
	Open:         open,
}

const signature = "FLV\x01"

func recognize(head []byte) bool { return bytes.HasPrefix(head, []byte(signature)) }

// open takes a file for a chain too, since FLV is read straight through in any case.
func open(in container.Input) (container.Reader, error) {
	return container.Chain(in, recognize, func() (container.Reader, error) {
		r, err := NewReader(in.Stream)
		if err != nil {
			return nil, err
		}
		r.followsTracks = in.FollowsTracks
		return r, nil
	})
}

const (
	fileHeaderLen = 9
	tagHeaderLen  = 11
	trailerLen    = 4

	// How far NewReader looks for a track that the header promises.
	probeTime  = 3 * time.Second
	probeBytes = 24 << 20
)

// Reader is a container.Reader. It reads straight through, so a pipe will do.
type Reader struct {
	container.Notes
	in            *bufio.Reader
	video, audio  track
	tracks        []*track // those that are read, once that is settled
	followsTracks bool
	frames        ring.Ring[trackFrame]
	size          int64 // of the tags so far
	err           error

	stamp uint32        // of the last tag
	now   time.Duration // the same, without wrapping
}

type track struct {
	container.Track
	unpacker codec.Unpacker
	promised bool // by the file's header
	begun    bool
	fault    error  // why it cannot be read, or read any further
	newSets  bool   // a record has changed the config, and no keyframe has carried that yet
	laterAAC []byte // the latest config, once that has changed
}

type trackFrame struct {
	container.Frame
	from *track
}

// NewReader reads until each track has had a frame.
func NewReader(in *bufio.Reader) (*Reader, error) {
	const hasVideo, hasAudio = 1, 4
	header, err := container.ReadFrameData(in, fileHeaderLen)
	if err != nil {
		return nil, err
	}
	rest := max(int64(binary.BigEndian.Uint32(header[5:]))-fileHeaderLen, 0) + trailerLen
	if _, err := io.CopyN(io.Discard, in, rest); err != nil {
		return nil, container.CutShort(err)
	}
	r := &Reader{in: in}
	// Some writers promise nothing, and mean both.
	r.video.promised = header[4]&(hasVideo|hasAudio) != hasAudio
	r.audio.promised = header[4]&(hasVideo|hasAudio) != hasVideo
	both := []*track{&r.video, &r.audio}
	isAwaited := func(t *track) bool { return t.promised && !t.begun && t.fault == nil }
	for r.err == nil && r.size < probeBytes && slices.ContainsFunc(both, isAwaited) {
		r.err = r.readTag()
		if r.frames.Len() > 0 && r.now-r.frames.At(0).DTS > probeTime {
			break
		}
	}
	if r.err != nil && !errors.Is(r.err, io.EOF) && r.frames.Len() == 0 {
		return nil, r.err
	}
	r.tracks = slices.DeleteFunc(both, func(t *track) bool { return !t.begun })
	return r, nil
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() (tracks []container.Track) {
	for _, t := range r.tracks {
		tracks = append(tracks, t.Track)
	}
	return tracks
}

// Read implements container.Reader.
func (r *Reader) Read() (container.Frame, error) {
	for r.frames.Len() == 0 {
		if r.err != nil {
			return container.Frame{}, r.err
		}
		r.err = r.readTag()
	}
	f := r.frames.Pop()
	f.Track = slices.Index(r.tracks, f.from)
	return f.Frame, nil
}

func uint24(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func (r *Reader) readTag() error {
	const audioTag, videoTag = 8, 9
	if head, err := r.in.Peek(len(signature)); len(head) == 0 {
		return err
	} else if recognize(head) {
		return io.EOF
	}
	header, err := container.ReadFrameData(r.in, tagHeaderLen)
	if err != nil {
		return err
	}
	body, err := container.ReadFrameData(r.in, int64(uint24(header[1:])))
	if err != nil {
		return err
	}
	r.size += int64(tagHeaderLen + len(body))
	if kind := header[0]; len(body) > 0 && (kind == videoTag || kind == audioTag) {
		stamp := uint32(header[7])<<24 | uint24(header[4:])
		r.now += time.Duration(int32(stamp-r.stamp)) * time.Millisecond
		r.stamp = stamp
		if kind == videoTag {
			r.take(&r.video, 1, body, (*track).readVideo)
		} else {
			r.take(&r.audio, 2, body, (*track).readAudio)
		}
	}
	_, err = r.in.Discard(trailerLen)
	return container.CutShort(err)
}

// join takes a track that begins after the others have been settled.
func (r *Reader) join(t *track) error {
	if !r.followsTracks {
		return errors.New("it has no frame near the start")
	}
	r.tracks = append(r.tracks, t)
	return nil
}

// take queues the frame that read finds in a tag, if any. read leaves in its PTS how long after the tag's time
// it is shown.
func (r *Reader) take(t *track, number int, body []byte, read func(*track, []byte) (container.Frame, error)) {
	if t.fault != nil {
		return
	}
	f, err := read(t, body)
	if err == nil && len(f.Data) > 0 && r.tracks != nil && !t.begun {
		err = r.join(t)
	}
	t.fault = err
	switch {
	case err != nil && t.begun:
		r.Warn("the rest of track %d is left out: %v", number, err)
	case err != nil:
		r.LeaveOut(number, err)
	case len(f.Data) > 0:
		t.begun = true
		f.DTS = r.now
		f.PTS += r.now
		r.frames.Push(trackFrame{f, t})
	}
}
