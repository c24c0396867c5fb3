package ogg

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// maxTags is how much of a stream's tags is read. They may hold large pictures.
const maxTags = 4 << 20

// Reader is a container.Reader of a file's first Opus stream, and of those chained after it.
type Reader struct {
	container.Notes
	in      io.Reader
	head    codec.OpusHead
	label   container.Label
	serial  uint32
	active  bool // the stream has begun and not ended
	streams int

	inTags  bool
	partial []byte
	packets [][]byte
	placed  bool
	next    int64 // the time of the first of packets, in samples
}

// NewReader reads up to the end of the first stream's tags.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: in}
	for {
		p, err := readPage(in)
		if err == nil {
			err = r.take(p)
		}
		if err != nil {
			return nil, container.CutShort(err)
		}
		if p.flags&flagFirst == 0 && (!r.inTags || !r.active) {
			return r, nil
		}
	}
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() []container.Track {
	if r.head.Channels == 0 {
		return nil
	}
	return []container.Track{{Codec: r.head.Codec(), Config: r.head.Bytes(), Label: r.label}}
}

func (r *Reader) begin(p page) {
	r.streams++
	head, err := codec.ParseOpusHead(p.data)
	switch {
	case !bytes.HasPrefix(p.data, []byte("Opus")):
		signature := string(p.data[:min(len(p.data), 7)])
		err = codec.Unsupported(strings.TrimFunc(signature, func(c rune) bool { return !unicode.IsLetter(c) }))
	case r.active:
		err = errors.New("only one stream of an Ogg file is read at a time")
	case err == nil && r.head.Channels != 0 && !codec.MultiOpus.Plays(r.head.Bytes(), head.Bytes()):
		err = errors.New("it has other channels than the stream that it is chained to")
	}
	if err != nil {
		r.LeaveOut(r.streams, err)
		return
	}
	if r.head.Channels == 0 {
		r.head = head
	}
	r.serial = p.serial
	r.active = true
	r.inTags = true
	r.partial = nil
}

func (r *Reader) take(p page) error {
	if p.flags&flagFirst != 0 {
		r.begin(p)
		return nil
	}
	if !r.active || p.serial != r.serial {
		return nil
	}
	r.active = p.flags&flagLast == 0
	orphan := p.flags&flagContinued != 0 && r.partial == nil // a stream joined in the middle
	var samples int64
	for _, n := range p.lacing {
		if !orphan && (!r.inTags || len(r.partial) < maxTags) {
			r.partial = append(r.partial, p.data[:n]...)
		}
		p.data = p.data[n:]
		if n == fullSegment {
			continue
		}
		if r.inTags {
			r.readTags(r.partial)
		} else if len(r.partial) > 0 {
			r.packets = append(r.packets, r.partial)
			samples += codec.OpusSamples(r.partial)
		}
		r.partial = nil
		r.inTags = false
		orphan = false
	}
	if len(r.partial) > codec.MaxFrame {
		return container.ErrFrameTooLarge
	}
	// A granule position is the end of the page's last packet, except that the
	// last page's may trim it (RFC 7845 §4).
	if !r.placed && samples > 0 {
		r.placed, r.next = true, max(p.granule-samples, 0)-int64(r.head.PreSkip)
	}
	return nil
}

// Read implements container.Reader.
func (r *Reader) Read() (container.Frame, error) {
	for len(r.packets) == 0 {
		p, err := readPage(r.in)
		if err == nil {
			err = r.take(p)
		}
		if err != nil {
			return container.Frame{}, err
		}
	}
	data, pts := r.packets[0], tick.Duration(r.next, codec.OpusClock)
	r.packets, r.next = r.packets[1:], r.next+codec.OpusSamples(data)
	return container.Frame{Data: data, PTS: pts, DTS: pts, Key: true}, nil
}
