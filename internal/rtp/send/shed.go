package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
)

// A shedder picks what to leave out of a queue when the path is too slow, in such a way that the rest decodes.
type shedder struct {
	budget time.Duration // the latency

	// A player starts its clock at the first frame, so nothing of a file is late until that has left and slow
	// start is over. Its lateness counts from clockStart at the earliest.
	firstFrameAt time.Time
	clockStart   time.Time

	// For frames: the gate shuts when one that others refer to is shed.
	gate gate.Gate[time.Duration]

	// For single packets, which are shed a timestamp at a time: the last one to leave the queue.
	previous struct {
		timestamp uint32
		endsFrame bool
		wasShed   bool
	}
}

// slowStartRoundTrips bounds the allowance for slow start, which doubles the rate every two.
const slowStartRoundTrips = 20

func (s *shedder) shed(now time.Time, q *queue, path *Path) *entry {
	if s.clockStart.IsZero() && !s.firstFrameAt.IsZero() && !s.inSlowStart(now, q, path) {
		s.clockStart = now
	}
	if q.waiting.Len() == 0 || s.isSpared(q) || !s.shouldShed(now, q, path) {
		return nil
	}

	e := q.dropOldest()
	if e.isPacket {
		s.notePacket(e, true)
	} else if !e.disposable && !s.gate.Blocks(e.keyframe, e.pts) {
		s.gate.Shut()
	}
	return e
}

// isSpared reports whether the oldest waiting entry goes out however late it is, because the stream is starting. A
// live one gives way only to a newer keyframe: with nothing to send, the rate would stop growing.
func (s *shedder) isSpared(q *queue) bool {
	e := q.oldest()
	canGiveWay := e.isLive && (q.keyframes > 0 || s.gate.IsShut())
	return s.clockStart.IsZero() && !canGiveWay
}

// inSlowStart reports whether the rate is still growing to meet a backlog.
func (s *shedder) inSlowStart(now time.Time, q *queue, path *Path) bool {
	return q.waiting.Len() > 1 && !path.Congested && now.Sub(s.firstFrameAt) < slowStartRoundTrips*path.RTT
}

// shouldShed judges the oldest waiting entry.
func (s *shedder) shouldShed(now time.Time, q *queue, path *Path) bool {
	e := q.oldest()
	lateness := s.lateness(now, e, e.size, path)
	switch {
	case e.isPacket && !s.previous.endsFrame && e.header.Timestamp == s.previous.timestamp:
		return s.previous.wasShed
	case e.isPacket:
		return lateness > s.budget
	case e.keyframe:
		// A late picture is better than none, so only a newer keyframe displaces one.
		return q.keyframes > 1 && lateness > s.budget
	case s.gate.Blocks(false, e.pts):
		return true
	case e.disposable:
		// Nothing refers to these, so they go first.
		return lateness > s.budget/2 || s.delaysKeyframe(now, q, path)
	default:
		return lateness > s.budget || s.delaysKeyframe(now, q, path)
	}
}

// lateness returns how long after its time e would be through the path's queue, if size bytes must leave
// until then.
func (s *shedder) lateness(now time.Time, e *entry, size int, path *Path) time.Duration {
	waited := now.Sub(e.entered)
	if !e.isLive {
		waited = min(waited, now.Sub(s.clockStart))
	}
	forecast := path.QueueDelay.Seconds() + 8*float64(size)/max(path.AllowedRate, 1)
	// The forecast is rough, so it is capped below the half of the budget that disposable frames get. It
	// can then never condemn a frame that has not waited.
	forecast = min(forecast, s.budget.Seconds()*2/5)
	return waited + time.Duration(forecast*float64(time.Second))
}

// delaysKeyframe reports whether the frames before the next keyframe would make it late.
func (s *shedder) delaysKeyframe(now time.Time, q *queue, path *Path) bool {
	if q.keyframes == 0 {
		return false
	}
	size := 0
	for i := 0; ; i++ {
		e := *q.waiting.At(i)
		size += e.size
		if e.keyframe {
			return s.lateness(now, e, size, path) > s.budget
		}
	}
}

func (s *shedder) awaitsKeyframe(q *queue) bool { return s.gate.IsShut() && q.keyframes == 0 }

func (s *shedder) transmitting(now time.Time, p fragment) {
	if p.last && s.firstFrameAt.IsZero() {
		s.firstFrameAt = now
	}
	if p.entry.isPacket {
		s.notePacket(p.entry, false)
	} else if p.first {
		s.gate.Admit(p.entry.keyframe, p.entry.pts)
	}
}

func (s *shedder) notePacket(e *entry, wasShed bool) {
	s.previous.timestamp = e.header.Timestamp
	s.previous.endsFrame = e.header.Marker
	s.previous.wasShed = wasShed
}
