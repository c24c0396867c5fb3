package ts

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// How far NewReader looks for the first frame of each track.
const (
	probeTime  = 12 * time.Second
	probeBytes = 24 << 20
)

// Reader is a container.Reader. It reads straight through, so a pipe will do. Where
// packets are missing it leaves out the damaged frame, and video up to the next keyframe.
type Reader struct {
	container.Notes
	packets packetReader
	table   section
	pmtPID  uint16
	listed  bool
	streams []*stream
	clock   clock
	frames  ring.Ring[streamFrame]
	err     error
}

type streamFrame struct {
	container.Frame
	from *stream
}

// NewReader reads until each track has had a frame.
func NewReader(in *bufio.Reader) (*Reader, error) {
	head, _ := in.Peek(container.HeadLen)
	f, ok := framingOf(head)
	if !ok {
		return nil, errors.New("it does not begin with transport packets")
	}
	r := &Reader{packets: packetReader{in: in, stride: f.stride, pending: f.first}}
	waiting := func(s *stream) bool { return !s.begun && s.fault == nil }
	knowsAllStreams := func() bool { return r.listed && !slices.ContainsFunc(r.streams, waiting) }
	for size := 0; r.err == nil && size < probeBytes && !knowsAllStreams(); size += packetLen {
		r.step()
		if r.frames.Len() > 0 && r.frames.At(r.frames.Len()-1).DTS-r.frames.At(0).DTS > probeTime {
			break
		}
	}
	if r.err != nil && !errors.Is(r.err, io.EOF) && r.frames.Len() == 0 {
		return nil, r.err
	}
	if !r.listed {
		return nil, errors.New("it has no table of its streams")
	}
	r.streams = slices.DeleteFunc(r.streams, func(s *stream) bool {
		if !s.begun {
			r.LeaveOut(s.number, cmp.Or(s.fault, errors.New("it has no usable frame near the start")))
		}
		return !s.begun
	})
	return r, nil
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() (tracks []container.Track) {
	for _, s := range r.streams {
		tracks = append(tracks, s.Track)
	}
	return tracks
}

// Read implements container.Reader.
func (r *Reader) Read() (container.Frame, error) {
	for r.frames.Len() == 0 {
		if r.err != nil {
			return container.Frame{}, r.err
		}
		r.step()
	}
	f := r.frames.Pop()
	f.Track = slices.Index(r.streams, f.from)
	return f.Frame, nil
}

// step reads one packet.
func (r *Reader) step() {
	p, err := r.packets.read()
	switch {
	case err != nil:
		r.end(err)
	case p.damaged || len(p.payload) == 0: // the counter will show what is missing
	case r.pmtPID == 0 && p.pid == 0:
		r.readPAT(r.table.add(p, tablePAT))
	case !r.listed && p.pid == r.pmtPID:
		r.readPMT(r.table.add(p, tablePMT))
	default:
		if i := slices.IndexFunc(r.streams, func(s *stream) bool { return s.pid == p.pid }); i >= 0 {
			r.collect(r.streams[i], p)
		}
	}
}

func (r *Reader) end(err error) {
	r.err = err
	for _, s := range r.streams {
		if errors.Is(err, io.EOF) && s.size() > 0 { // a whole one would have been taken
			r.err = container.ErrCutShort
		}
	}
	for _, s := range r.streams {
		if errors.Is(r.err, io.EOF) {
			r.takePES(s)
			r.takePicture(s)
		}
	}
}

func (r *Reader) collect(s *stream, p packet) {
	if p.scrambled && !s.begun {
		s.fault = errors.New("it is scrambled")
	}
	if p.scrambled || s.fault != nil {
		return
	}
	if s.counted && !p.jumps && p.counter != (s.counter+1)&0xf {
		if p.counter == s.counter && !p.starts { // a packet may be sent twice
			return
		}
		// Where files were joined, the counter jumps at a frame that follows a whole one.
		if !p.starts || !s.stuffed {
			r.lose(s)
		}
		r.takePES(s)
		r.takePicture(s)
		s.needKey = true
	}
	s.counter = p.counter
	s.counted = true
	s.stuffed = p.stuffed
	if p.starts {
		r.takePES(s)
		s.randomAccess = p.randomAccess
		if len(p.payload) > 7 && p.payload[7]&hasPTS != 0 {
			r.takePicture(s) // now, rather than a frame later
		}
	}
	if p.starts || len(s.pes) > 0 {
		s.pes = append(s.pes, p.payload...)
	}
	if len(s.pes)+len(s.picture.Data) > codec.MaxFrame {
		r.err = container.ErrFrameTooLarge
	} else if size := s.size(); size > 0 && len(s.pes) >= size {
		s.pes = s.pes[:size]
		r.takePES(s)
	}
}

func (r *Reader) lose(s *stream) {
	if !s.warned && s.begun {
		s.warned = true
		r.Warn("track %d lacks some packets; the frames that need them are left out", s.number)
	}
	if len(s.pes) > 0 {
		r.takePicture(s)
	}
	s.pes = s.pes[:0]
	s.rest = nil
	s.picture = container.Frame{}
	s.needKey = true
}
