package gateway

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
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

	gates []gate      // by track, under the stream's lock
	asked []time.Time // for the keyframe that the gate waits for

	written, overflowed atomic.Uint64
}

func newSubscriber(st *stream, kind legKind, sinks []sink) *subscriber {
	return &subscriber{
		stream: st, kind: kind, sinks: sinks, queue: make(chan *frame, maxQueuedFrames),
		gates: make([]gate, len(sinks)), asked: make([]time.Time, len(sinks)),
	}
}

// offer runs under the stream's lock, and never blocks.
func (sub *subscriber) offer(f *frame) {
	if sub.sinks[f.track] == nil {
		return
	}
	g, asked := &sub.gates[f.track], &sub.asked[f.track]
	full := len(sub.queue) == cap(sub.queue) || sub.queued.Load()+int64(len(f.Data)) > maxQueuedBytes
	if full {
		*g = gate{}
	}
	if full || !g.admits(&f.Frame) {
		if full || sub.overflowed.Load() > 0 { // the wait for a first keyframe is not shedding
			sub.overflowed.Add(1)
		}
		if !full && !g.open && time.Since(*asked) >= keyframeGap { // the publisher may miss a request
			*asked = time.Now()
			sub.stream.requestKeyframe(f.track)
		}
		return
	}
	*asked = time.Time{}
	sub.queued.Add(int64(len(f.Data)))
	sub.queue <- f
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
		if out.PTS -= zero; sub.late && out.PTS < 0 && sub.stream.tracks[f.track].kind == audio {
			continue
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
