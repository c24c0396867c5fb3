package gateway

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/grow"
	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A subscriber's queue fills only if its leg blocks, which is rare: a leg sheds by itself.
const (
	maxQueuedFrames = 512
	maxQueuedBytes  = 32 << 20
)

// A subscriber has its own queue and goroutine, so that the publisher never waits for it.
type subscriber struct {
	stream *stream
	kind   legKind
	sinks  grow.List[sink] // by track; nil for one that it does not take
	queue  chan *frame
	queued atomic.Int64 // bytes
	start  lateStart
	began  time.Time

	takeUp   func()     // offers it the stream's new tracks; nil if it has no leg
	offering sync.Mutex // held by takeUp

	// Set when it joins, and from then on for the goroutine that reads.
	late     bool          // it has missed the stream's start
	backlog  []*frame      // comes before the queue, and counts towards its bytes
	hurry    *fastForward  // nil unless it has started with one
	zero     time.Duration // the stream's time that is zero for this subscriber
	hasBegun bool

	gates []trackGate // by track, under the stream's lock

	written, overflowed atomic.Uint64
}

// A trackGate lets a track's frames into a subscriber's queue from a keyframe on.
type trackGate struct {
	gate.Gate[time.Duration]
	askedAt time.Time // for the keyframe that the gate waits for
}

func newSubscriber(st *stream, kind legKind, sinks []sink) *subscriber {
	sub := &subscriber{
		stream: st,
		began:  time.Now(),
		kind:   kind,
		queue:  make(chan *frame, maxQueuedFrames),
	}
	for _, s := range sinks {
		sub.addSink(s)
	}
	return sub
}

// addSink takes the sink of the next track, and returns that track's index. Once the subscriber has joined, it runs
// under the stream's lock.
func (sub *subscriber) addSink(s sink) (index int) {
	sub.gates = append(sub.gates, trackGate{})
	sub.gates[len(sub.gates)-1].Shut()
	return sub.sinks.Add(s)
}

// sink returns nil for a track that the subscriber does not take, or has yet to be offered.
func (sub *subscriber) sink(track int) sink {
	if sinks := sub.sinks.All(); track < len(sinks) {
		return sinks[track]
	}
	return nil
}

// startWith makes a backlog of the frames that were kept. It runs under the stream's lock.
func (sub *subscriber) startWith(kept []*frame) {
	for _, f := range kept {
		if sub.sink(f.track) != nil && sub.gates[f.track].Admit(f.Keyframe, f.PTS) {
			sub.backlog = append(sub.backlog, f)
			sub.queued.Add(int64(len(f.Data)))
		}
	}
}

// fastForwardThrough is startWith for the pictures alone, which are to be shown in quick motion.
func (sub *subscriber) fastForwardThrough(now time.Time, kept []*frame) {
	sub.startWith(slices.DeleteFunc(slices.Clone(kept), sub.isSound))
	sub.late = true
	if len(sub.backlog) == 0 {
		return
	}
	sub.zero = sub.backlog[0].PTS
	sub.hasBegun = true
	newest := slices.MaxFunc(sub.backlog, func(a, b *frame) int { return cmp.Compare(a.PTS, b.PTS) })
	sub.hurry = newFastForward(now, newest.PTS-sub.zero)
}

func (sub *subscriber) isSound(f *frame) bool { return sub.stream.tracks.All()[f.track].kind == audio }

// enqueue queues a frame or sheds it. It runs under the stream's lock, and never blocks.
func (sub *subscriber) enqueue(f *frame) {
	if sub.sink(f.track) == nil {
		return
	}
	g := &sub.gates[f.track]
	isFull := len(sub.queue) == cap(sub.queue) || sub.queued.Load()+int64(len(f.Data)) > maxQueuedBytes
	if isFull {
		g.Shut()
		sub.overflowed.Add(1)
		return
	}
	if g.Admit(f.Keyframe, f.PTS) {
		g.askedAt = time.Time{}
		sub.queued.Add(int64(len(f.Data)))
		sub.queue <- f
		return
	}

	// The wait for a first keyframe is not shedding, but the wait after an overflow is.
	if sub.overflowed.Load() > 0 {
		sub.overflowed.Add(1)
	}
	// The publisher may miss a request, so it is repeated.
	if g.IsShut() && time.Since(g.askedAt) >= rtpwire.KeyframeInterval {
		g.askedAt = time.Now()
		sub.stream.requestKeyframe(f.track)
	}
}

// run writes frames until the stream or ctx ends.
func (sub *subscriber) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer stop()
	for i, s := range sub.sinks.All() {
		if s != nil && sub.stream.tracks.All()[i].kind == video {
			listening.Go(func() { sub.passRequests(ctx, i) })
		}
	}

	for {
		f, ok := sub.next(ctx.Done())
		if !ok {
			return nil
		}
		if err := sub.write(&f); err != nil {
			return err
		}
		sub.written.Add(1)
	}
}

func (sub *subscriber) write(f *frame) error {
	to := sub.sink(f.track)
	if sharing, ok := to.(sharingSink); ok {
		return sharing.writeShared(f.Frame, f.shared)
	}
	return to.write(f.Frame)
}

// next returns the next frame, unless the stream has ended or stop is closed. A late subscriber's times start at zero.
func (sub *subscriber) next(stop <-chan struct{}) (_ frame, ok bool) {
	for {
		f := sub.take(stop)
		if f == nil {
			return frame{}, false
		}
		sub.queued.Add(-int64(len(f.Data)))
		if sub.late && !sub.hasBegun {
			sub.zero = f.PTS
		}
		sub.hasBegun = true
		out := *f
		out.PTS = sub.timeOf(f)
		out.Entered = tick.Later(f.Entered, sub.began) // the replay is not late
		if sub.hurry != nil && len(sub.backlog) > 0 {
			out.Entered = time.Now() // nor is a frame that was held back for its turn
		}
		isEarlySound := sub.late && out.PTS < 0 && sub.isSound(f) // it would be heard before the first picture
		if !isEarlySound {
			return out, true
		}
	}
}

func (sub *subscriber) timeOf(f *frame) time.Duration {
	pts := f.PTS - sub.zero
	switch {
	case sub.hurry == nil:
		return pts
	case sub.isSound(f):
		return sub.hurry.live(pts)
	default:
		return sub.hurry.picture(pts)
	}
}

// take returns the first frame of the backlog, or else of the queue. While a fast-forward paces the backlog, live
// sound overtakes it, and live pictures join it.
func (sub *subscriber) take(stop <-chan struct{}) *frame {
	queue := sub.queue
	for len(sub.backlog) > 0 {
		first := sub.backlog[0]
		var wait time.Duration
		if sub.hurry != nil && queue != nil {
			wait = sub.hurry.wait(time.Now(), first.PTS-sub.zero)
		}
		if wait <= 0 {
			sub.backlog[0] = nil
			sub.backlog = sub.backlog[1:]
			return first
		}
		select {
		case <-time.After(wait):
		case <-stop:
			return nil
		case f, isOpen := <-queue:
			switch {
			case !isOpen:
				queue = nil // the stream has ended, so the rest must leave now
			case sub.isSound(f):
				return f
			default:
				sub.backlog = append(sub.backlog, f)
			}
		}
	}
	select {
	case f := <-sub.queue:
		return f
	case <-stop:
		return nil
	}
}

func (sub *subscriber) passRequests(ctx context.Context, i int) {
	for {
		select {
		case <-sub.sink(i).keyframeRequests():
			sub.stream.requestKeyframe(i)
		case <-ctx.Done():
			return
		}
	}
}

// counts returns the frames that were handed to the leg, and those left out here or by it.
func (sub *subscriber) counts() (written, shed uint64) {
	shed = sub.overflowed.Load()
	for _, s := range sub.sinks.All() {
		if s != nil {
			shed += s.shed()
		}
	}
	return sub.written.Load(), shed
}
