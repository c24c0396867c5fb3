package transfer

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/splice"
	"github.com/dccpmedia/dccpmedia/media"
)

// maxTracks bounds what successive senders can add to one output.
const maxTracks = 256

// offerTrack gives a sink a further track, as media.Writer.Add does.
func offerTrack(sink frameSink, t media.Track) error {
	if growing, ok := sink.(interface{ Add(media.Track) error }); ok {
		return growing.Add(t)
	}
	return errors.New("its tracks are fixed")
}

// gain takes all of the session's tracks, some of which are new.
func (r *recording) gain(tracks []media.Track) {
	for i := len(r.places); i < len(tracks); i++ {
		place := r.vacantPlace(tracks[i])
		if place < 0 {
			place = r.addTrack(i, tracks[i])
		}
		r.places = append(r.places, place)
	}
}

// vacantPlace returns a track of an earlier session that t can carry on, or -1.
func (r *recording) vacantPlace(t media.Track) int {
	earlier, next := descriptions(r.tracks), descriptions([]media.Track{t})
	for i := range earlier {
		if !slices.Contains(r.places, i) && splice.GoesOnAs(earlier[i], next[0]) {
			return i
		}
	}
	return -1
}

// addTrack returns the place of the session's track i among the recording's, or -1 if the output cannot take it.
func (r *recording) addTrack(i int, t media.Track) (place int) {
	p := r.current
	if max(p.offered, len(r.tracks)) >= maxTracks {
		r.warn(fmt.Sprintf("track %d (%s) is left out: %s has had %d tracks", i+1, t, r.out.name, maxTracks))
		return -1
	}
	place = len(r.tracks)
	inSink := p.offered
	p.offered++
	switch err := offerTrack(p.sink, t); {
	case err == nil:
		p.kept = append(p.kept, place)
	case errors.Is(err, media.ErrTooLate) && r.out.isSeries:
		r.warn(fmt.Sprintf("track %d (%s) is left out until the next keyframe, which begins another file", i+1, t))
		p.lacksTrack = true
		inSink = -1
	case errors.Is(err, media.ErrTooLate):
		r.warn(fmt.Sprintf("track %d (%s) is left out: %s began without it; a recording with --segment keeps it",
			i+1, t, r.out.name))
		return -1
	default:
		r.warn(fmt.Sprintf("track %d (%s) is left out: %s began without it, and %v", i+1, t, r.out.name, err))
		return -1
	}
	r.tracks = append(slices.Clip(r.tracks), t)
	p.places = append(p.places, inSink)
	return place
}

// awaitsHeader reports whether a track has come too late for the part, and is for a later one.
func (p *part) awaitsHeader(track int) bool { return track >= len(p.places) || p.places[track] < 0 }

// takesLead reports whether a frame, with its time on the line, is the keyframe of a new track that has come in place
// of the lead, or of the first video of a stream that had only sound. If such a track did not lead, no file would ever
// be cut again, or none at a keyframe.
func (r *recording) takesLead(f media.Frame) bool {
	const patience = time.Second
	if f.Track == r.lead || f.Track < r.firstGained || !f.Keyframe {
		return false
	}
	if isVideo(r.tracks[f.Track]) != isVideo(r.tracks[r.lead]) {
		return isVideo(r.tracks[f.Track])
	}
	return f.PTS > r.leadAt+patience
}

// passLeadTo orders anew the frames that have waited for the old lead, since some are the new one's.
func (r *recording) passLeadTo(track int) error {
	r.lead = track
	waiting := r.ahead
	r.ahead = ring.Ring[media.Frame]{}
	for waiting.Len() > 0 {
		if err := r.order(waiting.Pop()); err != nil {
			return err
		}
	}
	return nil
}
