package ts

import (
	"bytes"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

var startCode = []byte{0, 0, 1}

// videoState is the part of a stream that only video has.
type videoState struct {
	searched  int // how much of the data has been searched for start codes
	picture   picture
	order     elementary.Orderer
	times     pictureTimes
	needKey   bool
	starts    codec.StartWatch // sees only the pictures that are skipped, since the caller sees the others
	unaligned bool             // a frame has begun in the middle of a PES packet, so the end of one says nothing
}

// picture is the access unit at the start of a stream's data.
type picture struct {
	container.Frame      // its times, if it is stamped
	open            bool // without one, the data is the end of a frame whose start is missing
	stamped         bool
	delimited       bool // it begins with an access unit delimiter
	hasSlice        bool
	place           elementary.Place
	placed, known   bool // place has been looked for, and found
	paired          bool // a second field has been joined to it
}

// findPictures looks at the NAL units that have begun since the last call. A picture is whole as soon as the
// first bytes of the next one are seen.
func (r *Reader) findPictures(s *stream) {
	v := &s.video
	syntax := s.Codec.Facts().Syntax
	for {
		i := bytes.Index(s.data[v.searched:], startCode)
		if i < 0 {
			v.searched = max(v.searched, len(s.data)-len(startCode)+1)
			break
		}
		v.searched += i
		unit := s.data[v.searched+len(startCode):]
		if len(unit) <= syntax.HeaderLen() {
			break
		}
		isSlice := syntax.IsSlice(unit)
		if syntax.Leads(unit) {
			r.takeLeadingUnit(s, isSlice, syntax.IsDelimiter(unit))
		}
		v.picture.hasSlice = v.picture.hasSlice || isSlice
		v.searched += len(startCode)
	}
	if !v.picture.open && v.searched > 1 {
		s.consume(v.searched - 1) // the last byte may be part of a long start code
		v.searched = 1
	}
	if len(s.data) > codec.MaxFrame {
		r.err = container.ErrFrameTooLarge
	}
}

// takeLeadingUnit deals with a unit that may begin a picture. The search stands at its start code.
func (r *Reader) takeLeadingUnit(s *stream, isSlice, isDelimiter bool) {
	v := &s.video
	p := &v.picture
	at := v.searched
	if at > 0 && s.data[at-1] == 0 {
		at--
	}
	beginsPacket := slices.ContainsFunc(s.stamps, func(st stamp) bool { return st.at == at || st.at == v.searched })
	if p.open && !p.hasSlice {
		// Some muxers leave the units that precede a picture at the end of the packet before it.
		if beginsPacket && !p.stamped && (isDelimiter || !p.delimited) {
			r.stampPicture(s, v.searched)
		}
		return
	}
	if p.delimited && !isDelimiter && !isSlice && !beginsPacket {
		return // the stream marks where its pictures begin, and this is no such place
	}
	if p.open {
		hasStamp := beginsPacket || len(s.stamps) > 0 && s.stamps[0].at <= at
		s.placePicture(at)
		if p.place.Field && !p.paired && !hasStamp {
			p.paired = true
			p.hasSlice = false
			return
		}
		v.unaligned = v.unaligned || !beginsPacket
		r.givePicture(s, at)
	}
	s.consume(at)
	v.searched -= at
	*p = picture{open: true, delimited: isDelimiter}
	// A picture begins with the zero before its start code, but a muxer may have counted that to the last one.
	r.stampPicture(s, 0)
	if !p.stamped && !v.unaligned {
		r.stampPicture(s, v.searched)
	}
}

// stampPicture gives the open picture the stamp of the packet that has the byte at, if that is still free.
func (r *Reader) stampPicture(s *stream, at int) {
	st, found := s.takeStamp(at)
	repeats := s.timing.set && st.dts == s.timing.stamp && st.at < 0 // on the second packet of the last picture
	if !found || repeats {
		return
	}
	p := &s.video.picture
	p.stamped = true
	p.Key = st.randomAccess
	p.PTS, p.DTS = r.times(s, st)
}

// placePicture reads the headers of the open picture, which has size bytes so far.
func (s *stream) placePicture(size int) {
	if p := &s.video.picture; !p.placed {
		p.place, p.known = s.video.order.Place(nal.Split(s.data[:size]))
		p.placed = true
	}
}

// givePicture gives out the open picture, which has size bytes, if it can be timed and decoded.
func (r *Reader) givePicture(s *stream, size int) {
	v := &s.video
	if !v.picture.open || !v.picture.hasSlice {
		return
	}
	s.placePicture(size)
	if !v.times.complete(&v.picture, s.Codec.Facts().Syntax) {
		return
	}
	f := v.picture.Frame
	f.Data = slices.Clone(s.data[:size])
	f.Key = f.Key || codec.IsKeyframe(s.Codec, f.Data)
	if (v.needKey || !s.begun) && !f.Key {
		if warning := v.starts.Observe(r.packets.arrived, false, s.number, s.Codec); warning != "" && r.warnNow != nil {
			r.warnNow(warning)
		}
		return
	}
	v.starts = codec.StartWatch{}
	if !s.begun {
		s.Config = container.ConfigIn(s.Codec, f.Data)
	}
	s.begun = true
	v.needKey = false
	r.push(s, f)
}
