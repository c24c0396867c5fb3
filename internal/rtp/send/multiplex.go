package send

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
)

// This file sheds from a transport stream that is passed through. Its payloads mix all the programs, so it takes
// transport packets out of them: first the null packets, then video, and the rest only when nothing else helps.

// MultiplexShed counts the transport packets that were left out, by kind.
type MultiplexShed struct{ Null, Video, Other uint64 }

// The lateness at which each kind is left out, as a share of the latency. The first time, it is nearly all of that, so
// that a slow start or a burst of repairs leaves the stream untouched. While the path stays too small it is much less,
// so that what is kept has time for its repairs.
const (
	firstNullShare, laterNullShare   = 0.75, 0.125
	firstVideoShare, laterVideoShare = 0.95, 0.33
	otherShare                       = 2
	// shortageMemory is how long after it has left something out the path counts as too small.
	shortageMemory = 3 * time.Second
	// maxVideoPIDs bounds the table of them. Any further video is kept like data.
	maxVideoPIDs = 256
)

// A thinner has what shedding knows of a transport stream. The zero value is ready.
type thinner struct {
	videos                  map[uint16]*videoPID
	nullShedAt, videoShedAt time.Time // when each kind was last left out for being late
}

type videoPID struct {
	isShut  bool // until its next random access point
	counter byte // of its last packet that was kept
}

// queueMultiplex queues each payload as an entry of its own, since each is timed, shed and delivered by itself.
func (s *Sender) queueMultiplex(now time.Time, whole *entry, maxPayload int) {
	for _, payload := range whole.payloads {
		e := newSingleEntry(payload)
		e.order = whole.order
		e.entered = whole.entered
		e.isLive = whole.isLive
		e.pts = whole.pts
		e.keyframe = true
		e.multiplexRoom = maxPayload
		e.header.Timestamp = whole.header.Timestamp
		e.header.Marker = whole.header.Marker
		whole.header.Marker = false
		s.addMID(&e.header)
		s.terms.TimingExtension.Set(&e.header, e.timing[:])
		s.enqueue(now, frameInput, e)
	}
	whole.release()
}

// thinFront readies the queue's first entry for leaving. Where packets are taken out of it, it is filled up from the
// entries that follow, so that headers do not use up the room that was made.
func (s *Sender) thinFront(now time.Time) {
	if s.policy.promisesDelivery() || s.policy.latency() == 0 {
		return
	}
	q := &s.queue
	for q.waiting.Len() > 0 && q.oldest().multiplexRoom > 0 {
		front := q.oldest()
		s.thin(now, front)
		if front.size == 0 {
			q.dropOldest()
			s.stats.PacketsShed++
			continue
		}
		if !front.isThinned || q.waiting.Len() == 1 {
			return
		}
		next := *q.waiting.At(1)
		s.thin(now, next)
		if next.multiplexRoom == 0 || front.size+next.size > front.multiplexRoom {
			return
		}
		q.setPayload(next, slices.Concat(front.payloads[0], next.payloads[0]))
		q.dropOldest()
		next.isThinned = true
	}
}

// thin takes out of an entry what its lateness calls for. Entries come in order. One that has been judged loses
// nothing more, unless it has become hopelessly late.
func (s *Sender) thin(now time.Time, e *entry) {
	if e.multiplexRoom == 0 {
		return
	}
	late := (now.Sub(e.entered) + s.path.QueueDelay).Seconds() / s.policy.latency().Seconds()
	if e.isJudged && late <= otherShare {
		return
	}
	e.isJudged = true
	kept := e.payloads[0][:0]
	for p := range slices.Chunk(e.payloads[0], tspacket.Len) {
		if s.keeps(now, p, late) {
			kept = append(kept, p...)
		}
	}
	if len(kept) < e.size {
		e.isThinned = true
		s.queue.setPayload(e, kept)
	}
}

// keeps judges one packet, which is late by that share of the latency. It may take the payload out of it.
func (s *Sender) keeps(now time.Time, p tspacket.Packet, late float64) bool {
	t, shed := &s.thinner, &s.stats.Multiplex
	if p.PID() == tspacket.NullPID {
		if late <= threshold(now, t.nullShedAt, firstNullShare, laterNullShare) && !isRecent(now, t.videoShedAt) {
			return true
		}
		t.nullShedAt = now
		shed.Null++
		return false
	}
	if video := t.videoOf(p); video != nil {
		return s.keepsVideo(now, video, p, late)
	}
	if late > otherShare {
		shed.Other++
		return false
	}
	return true
}

// keepsVideo stops and starts only where a PES packet does, so that no picture is cut.
func (s *Sender) keepsVideo(now time.Time, video *videoPID, p tspacket.Packet, late float64) bool {
	t := &s.thinner
	isLate := p.Starts() && late > threshold(now, t.videoShedAt, firstVideoShare, laterVideoShare)
	switch {
	case isLate || late > otherShare:
		video.isShut = true
		t.videoShedAt = now
	case video.isShut && p.StartsVideo() && p.IsRandomAccess():
		video.isShut = false
	}
	if !video.isShut {
		video.counter = p.Counter()
		return true
	}
	if p.Starts() {
		s.countShedFrame(0)
	}
	// The program's sound needs the clock, which usually travels with the video.
	if _, hasPCR := p.PCR(); hasPCR && late <= otherShare {
		p.KeepOnlyPCR(video.counter)
		return true
	}
	s.stats.Multiplex.Video++
	return false
}

// videoOf returns nil for a packet of any other kind.
func (t *thinner) videoOf(p tspacket.Packet) *videoPID {
	video := t.videos[p.PID()]
	if video == nil && p.StartsVideo() && len(t.videos) < maxVideoPIDs {
		if t.videos == nil {
			t.videos = map[uint16]*videoPID{}
		}
		video = &videoPID{}
		t.videos[p.PID()] = video
	}
	return video
}

func isRecent(now, shedAt time.Time) bool {
	return !shedAt.IsZero() && now.Sub(shedAt) < shortageMemory
}

func threshold(now, shedAt time.Time, first, later float64) float64 {
	if isRecent(now, shedAt) {
		return later
	}
	return first
}
