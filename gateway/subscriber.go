package gateway

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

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
	sinks  []sink // by track; nil for one that it does not take
	queue  chan *frame
	queued atomic.Int64 // bytes
	late   bool         // it has missed the stream's start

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
		kind:   kind,
		sinks:  sinks,
		queue:  make(chan *frame, maxQueuedFrames),
		gates:  make([]trackGate, len(sinks)),
	}
	for i := range sub.gates {
		sub.gates[i].Shut()
	}
	return sub
}

// enqueue queues a frame or sheds it. It runs under the stream's lock, and never blocks.
func (sub *subscriber) enqueue(f *frame) {
	if sub.sinks[f.track] == nil {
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

// run writes frames until the stream or ctx ends. A late subscriber's times start at zero.
func (sub *subscriber) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer stop()
	for i, s := range sub.sinks {
		if s != nil && sub.stream.tracks[i].kind == video {
			listening.Go(func() { sub.passRequests(ctx, i) })
		}
	}

	var zero time.Duration
	began := time.Now()
	for first := true; ; first = false {
		var f *frame
		select {
		case f = <-sub.queue:
		case <-ctx.Done():
		}
		if f == nil {
			return nil
		}
		sub.queued.Add(-int64(len(f.Data)))
		if first && sub.late {
			zero = f.PTS
		}
		out := f.Frame
		out.PTS -= zero
		out.Entered = tick.Later(f.Entered, began) // the replay is not late
		if sub.late && out.PTS < 0 && sub.stream.tracks[f.track].kind == audio {
			continue // it would be heard before the first picture
		}
		if err := sub.sinks[f.track].write(out); err != nil {
			return err
		}
		sub.written.Add(1)
	}
}

func (sub *subscriber) passRequests(ctx context.Context, i int) {
	for {
		select {
		case <-sub.sinks[i].keyframeRequests():
			sub.stream.requestKeyframe(i)
		case <-ctx.Done():
			return
		}
	}
}

// counts returns the frames that were handed to the leg, and those left out here or by it.
func (sub *subscriber) counts() (written, shed uint64) {
	shed = sub.overflowed.Load()
	for _, s := range sub.sinks {
		if s != nil {
			shed += s.shed()
		}
	}
	return sub.written.Load(), shed
}
