package ts

import (
	"bufio"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Reader is a container.Reader. It reads straight through, so a pipe will do. Where
// packets are missing it leaves out the damaged frame, and video up to the next keyframe.
type Reader struct {
	container.Notes
	packets       packetReader
	warnNow       func(string) // for what cannot wait for the next frame; may be nil
	table         section
	pmt           []byte // the latest
	leftOut       []listing
	settled       bool // the first tracks are known
	followsTracks bool
	pmtPID        uint16
	listed        bool
	streams       []*stream
	tracks        []*stream // those of them that have an index
	clock         clock
	frames        ring.Ring[streamFrame]
	origin        time.Duration // what is taken off every time
	lastPID       uint16        // of the last packet
	err           error
}

type streamFrame struct {
	container.Frame
	from *stream
}

// NewReader reads a file until each track has had a frame.
func NewReader(in *bufio.Reader) (*Reader, error) { return open(container.Input{Stream: in}, false) }

func open(in container.Input, isPipe bool) (*Reader, error) {
	head, _ := in.Stream.Peek(container.HeadLen)
	f, ok := framingOf(head)
	if !ok {
		return nil, errors.New("it does not begin with transport packets")
	}
	r := &Reader{packets: packetReader{in: in.Stream, stride: f.stride, pending: f.first}, warnNow: in.Warn}
	r.followsTracks = in.FollowsTracks
	if isPipe {
		r.packets.arrived = time.Now()
	}
	expectsSound := r.probe()
	if r.err != nil && !errors.Is(r.err, io.EOF) && r.frames.Len() == 0 {
		return nil, r.err
	}
	if !r.listed {
		return nil, errors.New("it has no table of its streams")
	}
	r.settleTracks(expectsSound)
	r.origin = container.Origin(r.firstPTS())
	return r, nil
}

// firstPTS returns the earliest time among the frames that have been read ahead.
func (r *Reader) firstPTS() (first time.Duration) {
	for i := range r.frames.Len() {
		if pts := r.frames.At(i).PTS; i == 0 || pts < first {
			first = pts
		}
	}
	return first
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() (tracks []container.Track) {
	for _, s := range r.tracks {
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
	if !slices.Contains(r.tracks, f.from) {
		r.tracks = append(r.tracks, f.from)
	}
	f.Track = slices.Index(r.tracks, f.from)
	f.PTS -= r.origin
	f.DTS -= r.origin
	return f.Frame, nil
}

// step reads one packet.
func (r *Reader) step() {
	p, err := r.packets.read()
	if err == nil {
		r.lastPID = p.pid
	}
	switch {
	case err != nil:
		r.end(err)
	case p.damaged || len(p.payload) == 0: // the counter will show what is missing
	case r.pmtPID == 0 && p.pid == 0:
		r.readPAT(r.table.add(p, tablePAT, false))
	case r.pmtPID != 0 && p.pid == r.pmtPID:
		r.readPMT(r.table.add(p, tablePMT, r.listed)) // damage must not pass for a change
	default:
		if i := slices.IndexFunc(r.streams, func(s *stream) bool { return s.pid == p.pid }); i >= 0 {
			s := r.streams[i]
			wasAwaited := s.isAwaited()
			r.collect(s, p)
			s.lastPacketAt = r.packets.arrived
			if r.settled && wasAwaited && s.fault != nil {
				r.leaveOut(s.number, s.fault)
			}
		}
	}
}

// push queues a frame for Read.
func (r *Reader) push(s *stream, f container.Frame) {
	// A picture is known to be whole only when the next begins. It has arrived by its own last packet, but in a
	// slow or stalled stream that would leave it no time to be sent.
	const longestWait = 50 * time.Millisecond
	f.Arrived = r.packets.arrived
	if !f.Arrived.IsZero() && codec.IsVideo(s.Codec) {
		f.Arrived = tick.Later(s.lastPacketAt, f.Arrived.Add(-longestWait))
	}
	r.frames.Push(streamFrame{f, s})
}

// end gives out the last pictures, unless the input stops in the middle of something. Nothing then shows that
// they are whole.
func (r *Reader) end(err error) {
	r.err = err
	isCut := func(s *stream) bool {
		return s.fault == nil && s.pes.isIncomplete() || r.stopsInPicture(s) && r.hasSoundNear(s.video.times.stamped)
	}
	if errors.Is(err, io.EOF) && slices.ContainsFunc(r.streams, isCut) {
		r.err = container.ErrCutShort
	}
	if !errors.Is(r.err, io.EOF) {
		return
	}
	for _, s := range r.streams {
		if r.stopsInPicture(s) {
			r.Warn("the last picture of track %d may be cut short", s.number)
		}
		r.givePicture(s, len(s.data))
	}
}

// stopsInPicture reports whether the input's last packet is of s, and is filled to its end with a picture. A cut
// between two packets leaves no other sign, and one whole picture in 184 looks the same.
func (r *Reader) stopsInPicture(s *stream) bool {
	return s.video.picture.open && s.pes.open && !s.stuffed && s.pid == r.lastPID
}

// hasSoundNear reports whether some sound has run on to about that time. A muxer holds sound back to fill its
// packets, and so writes it last, which makes a whole file that stops in a picture less likely still.
func (r *Reader) hasSoundNear(end time.Duration) bool {
	return slices.ContainsFunc(r.streams, func(s *stream) bool {
		return s.audio.cutter != nil && s.timing.set && (end-s.audio.next).Abs() < time.Second
	})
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
		if p.starts && s.stuffed && !s.pes.isIncomplete() && !s.video.unaligned {
			r.givePicture(s, len(s.data))
			s.restart()
		} else {
			r.lose(s)
		}
	}
	s.counter = p.counter
	s.counted = true
	s.stuffed = p.stuffed
	if p.starts {
		if s.pes.isIncomplete() {
			r.lose(s)
		}
		s.pes = pesPacket{open: true, randomAccess: p.randomAccess, header: s.pes.header[:0]}
	}
	if s.pes.open {
		r.takePayload(s, p.payload)
	}
}

func (r *Reader) lose(s *stream) {
	if !s.warned && s.begun {
		s.warned = true
		r.Warn("track %d lacks some packets; the frames that need them are left out", s.number)
	}
	s.restart()
}

// restart forgets the frame that is not yet whole. The stream goes on at its next PES packet, and video at its
// next keyframe.
func (s *stream) restart() {
	s.pes = pesPacket{}
	s.data = s.data[:0]
	s.stamps = s.stamps[:0]
	s.video.searched = 0
	s.video.picture = picture{}
	s.video.needKey = true
}
