package rtpdccp

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// shedder leaves out what could not leave in time, in such a way that the rest decodes.
// A frame that has begun to leave is always finished.
type shedder struct {
	// A player starts its clock at the first frame, so nothing is late until that has
	// left and slow start is over.
	began, opened time.Time

	keys    int  // keyframes in the queue
	needKey bool // a frame that others refer to is gone
	// Frames that follow the next keyframe but are shown before it refer to it too.
	skipLeading bool
	leadingTill uint32

	// The last unit to leave the queue, for packets, whose frame may go on.
	midFrame, wasShed bool
	timestamp         uint32

	askedAt time.Time // for a keyframe

	frames, packets uint64
}

// entryGate keeps out the frames that may refer to one that never entered the queue.
type entryGate struct {
	shut bool
	// Writing the first refused frame again mends the break.
	mayRetry   bool
	refusedPTS time.Duration

	skipLeading bool
	keyPTS      time.Duration
}

func (g *entryGate) refuse(pts time.Duration) {
	if !g.shut {
		g.shut, g.mayRetry, g.refusedPTS = true, true, pts
	}
}

func (g *entryGate) admits(pts time.Duration, key bool) bool {
	switch {
	case g.shut && g.mayRetry && pts == g.refusedPTS:
		g.shut = false
	case key:
		*g = entryGate{skipLeading: g.shut, keyPTS: pts}
	}
	return !g.shut && (!g.skipLeading || pts >= g.keyPTS)
}

func (st *Stream) countShed(u *unit) {
	st.out.shedder.packets += uint64(len(u.payloads))
	st.out.shedder.frames++
	st.out.reports.shed++
	st.out.reports.ready.Broadcast()
}

// repeatKeyRequest asks the encoder once a second, since it may miss a request.
func (st *Stream) repeatKeyRequest(now time.Time) {
	if sh := &st.out.shedder; now.Sub(sh.askedAt) >= keyframeGap {
		sh.askedAt = now
		st.passKeyRequest()
	}
}

// openingRoundTrips bounds the allowance for slow start, which doubles the rate in two.
const openingRoundTrips = 20

// shed drops units from the front of the queue until one should be sent.
func (st *Stream) shed(now time.Time) {
	out, path := &st.out, &st.link.path
	sh := &out.shedder
	if st.session.cfg.Lossless {
		return
	}
	if sh.opened.IsZero() {
		if sh.began.IsZero() || out.queue.Len() > 1 && path.Lost+path.Marked == 0 && path.LossEventRate == 0 && now.Sub(sh.began) < openingRoundTrips*path.RTT {
			return
		}
		sh.opened = now
	}
	for out.queue.Len() > 0 {
		u := *out.queue.At(0)
		if !st.shouldShed(now, u) {
			return
		}
		st.dequeue(true)
		st.unqueue(len(u.payloads), u.size)
		if out.mode == sendsPackets {
			sh.packets += uint64(len(u.payloads))
			st.remember(u.seq, sentPacket{at: now, outcome: transport.Expired})
			continue
		}
		st.countShed(u)
		if !u.disposable && !sh.needKey && !sh.leads(u) {
			sh.needKey, sh.askedAt = true, time.Time{}
		}
		if sh.needKey && sh.keys == 0 {
			st.repeatKeyRequest(now)
		}
	}
}

func (sh *shedder) leads(u *unit) bool {
	return sh.skipLeading && !u.key && int32(u.head.Timestamp-sh.leadingTill) < 0
}

func (st *Stream) shouldShed(now time.Time, u *unit) bool {
	sh, latency := &st.out.shedder, st.session.cfg.Latency
	switch {
	case st.out.mode == sendsPackets:
		if u.seq < st.out.wire.from {
			return true // its number was left out of the wire's
		}
		if sh.midFrame && u.head.Timestamp == sh.timestamp {
			return sh.wasShed
		}
		return st.lateness(now, u, u.size) > latency
	case u.key:
		// A late picture is better than none: only a newer keyframe displaces one.
		return sh.keys > 1 && st.lateness(now, u, u.size) > latency
	case sh.needKey || sh.leads(u):
		return true
	case u.disposable:
		latency /= 2 // these go first
	}
	return st.lateness(now, u, u.size) > latency || st.delaysKey(now)
}

// lateness returns how long after its time u would be through the path's queue, if size
// bytes must leave until then.
func (st *Stream) lateness(now time.Time, u *unit, size int) time.Duration {
	l, due := st.link, u.due
	if opened := st.out.shedder.opened; due.Before(opened) {
		due = opened
	}
	// The forecast is rough, and must never condemn a frame that has not waited.
	ahead := l.target.Queue().Seconds() + 8*float64(size)/max(l.path.AllowedRate, 1)
	return now.Sub(due) + time.Duration(min(ahead, st.session.cfg.Latency.Seconds()*2/5)*float64(time.Second))
}

// delaysKey reports whether the frames before the next keyframe would make it late.
func (st *Stream) delaysKey(now time.Time) bool {
	out, size := &st.out, 0
	if out.shedder.keys == 0 {
		return false
	}
	for i := 0; ; i++ {
		u := *out.queue.At(i)
		if size += u.size; u.key {
			return st.lateness(now, u, size) > st.session.cfg.Latency
		}
	}
}

// dequeue takes the front unit, to send it or to shed it.
func (st *Stream) dequeue(shed bool) *unit {
	sh, u := &st.out.shedder, st.out.queue.Pop()
	sh.midFrame, sh.wasShed, sh.timestamp = !u.head.Marker, shed, u.head.Timestamp
	if u.key {
		sh.keys--
	}
	if u.key && !shed {
		sh.skipLeading, sh.leadingTill, sh.needKey = sh.needKey, u.head.Timestamp, false
	} else if !sh.leads(u) {
		sh.skipLeading = false
	}
	return u
}
