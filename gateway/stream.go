package gateway

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/splice"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// replayAge is how old the last keyframe may be for a new subscriber to start from it. It
// covers a subscriber's handshake, and keeps the burst and the added delay small.
const replayAge = time.Second

// A frame is shared by all subscribers, and never changes.
type frame struct {
	rtpdccp.Frame
	track int
}

// A stream takes its publisher's frames to its subscribers.
type stream struct {
	name string
	// ready is closed once tracks or else err is set.
	ready          chan struct{}
	tracks         []track
	err            error
	keyframeWanted []chan struct{} // by track
	ended          chan struct{}   // closed when no more frames will come

	// Under the server's lock.
	publisher       *peer
	challenged      chan struct{} // nil unless a challenger is under way; closed once that is decided
	pulled          bool
	subscriberCount int // those who are still connecting included

	bFrames                    atomic.Bool
	frames, bytes, keyRequests atomic.Uint64

	mu          sync.Mutex
	subscribers []*subscriber
	recent      replay
	times       splice.Line // of all its publishers
	finished    bool
	sent, shed  uint64 // for subscribers that have left
}

func makeStream(name string) *stream {
	return &stream{name: name, ready: make(chan struct{}), ended: make(chan struct{})}
}

// replay is the frames from the latest keyframe on, for as long as they are fresh and few.
type replay struct {
	frames      []*frame  // nil while it waits for the next keyframe
	size        int       // of the frames, in bytes
	since       time.Time // when the first of them arrived
	hasKeyframe bool
	fromStart   bool // the frames begin where the stream does
}

// add keeps a frame. key says that it is a keyframe of the stream's first video track.
func (r *replay) add(now time.Time, f *frame, key bool) {
	switch {
	case r.since.IsZero():
		*r = replay{since: now, fromStart: true}
	case key && (r.hasKeyframe || r.frames == nil): // the first keyframe keeps the sound that came before it
		*r = replay{since: now}
	case r.frames == nil:
		return
	}
	r.frames = append(r.frames, f)
	r.size += len(f.Data)
	r.hasKeyframe = r.hasKeyframe || key
	if now.Sub(r.since) > replayAge || len(r.frames) > maxQueuedFrames/2 || r.size > maxQueuedBytes/2 {
		r.frames = nil
		r.fromStart = false
	}
}

// begin records the publisher's tracks, and lets in the subscribers who wait for them.
func (st *stream) begin(sources []source) {
	for _, src := range sources {
		st.tracks = append(st.tracks, src.track())
		st.keyframeWanted = append(st.keyframeWanted, make(chan struct{}, 1))
	}
	close(st.ready)
}

// resume says that the frames from now on are another publisher's. Its video starts with a keyframe, as
// that of any source does.
func (st *stream) resume() {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.times.Break()
}

// relay runs until all sources have ended, and returns the first failure.
func (st *stream) relay(sources []source) error {
	ctx, stop := context.WithCancel(context.Background())
	var readers, feedback sync.WaitGroup
	errs := make([]error, len(sources))
	for i, src := range sources {
		readers.Go(func() { errs[i] = st.follow(i, src) })
		target := func() bitrate { return st.target(i) }
		feedback.Go(func() { feedBack(ctx, src, st.keyframeWanted[i], target) })
	}
	readers.Wait()
	stop()
	feedback.Wait()
	return cmp.Or(errs...)
}

// follow passes the frames of track i to the subscribers, until its source ends.
func (st *stream) follow(i int, src source) error {
	var order orderWatch
	isFirstVideo := i == slices.IndexFunc(st.tracks, func(t track) bool { return t.kind == video })
	for {
		f, err := src.read()
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		if order.firstBFrame(st.tracks[i], f.PTS) {
			st.bFrames.Store(true)
		}
		st.frames.Add(1)
		st.bytes.Add(uint64(len(f.Data)))
		st.distribute(&frame{f, i}, isFirstVideo && f.Keyframe)
	}
}

func (st *stream) distribute(f *frame, key bool) {
	st.mu.Lock()
	defer st.mu.Unlock()
	now := time.Now()
	f.PTS = st.times.Place(now, f.track, f.PTS)
	f.Entered = now // each leg has its own latency
	st.recent.add(now, f, key)
	for _, sub := range st.subscribers {
		sub.enqueue(f)
	}
}

// target is that of the fastest subscriber, so that a slow one holds nobody back.
func (st *stream) target(i int) (fastest bitrate) {
	st.mu.Lock()
	subscribers := slices.Clone(st.subscribers)
	st.mu.Unlock()
	for _, sub := range subscribers {
		if s := sub.sinks[i]; s != nil {
			fastest = max(fastest, s.target())
		}
	}
	return cmp.Or(fastest, unlimited)
}

func (st *stream) requestKeyframe(i int) {
	st.keyRequests.Add(1)
	wake.Nudge(st.keyframeWanted[i])
}

// join adds a subscriber, which starts with the replay if that is still fresh.
func (st *stream) join(sub *subscriber) {
	st.mu.Lock()
	defer st.mu.Unlock()
	r := &st.recent
	fresh := time.Since(r.since) <= replayAge
	sub.late = !r.since.IsZero() && (!fresh || !r.fromStart)
	if fresh {
		for _, f := range r.frames {
			sub.enqueue(f)
		}
	}
	st.subscribers = append(st.subscribers, sub)
	if st.finished {
		close(sub.queue)
	}
}

func (st *stream) leave(sub *subscriber) {
	sent, shed := sub.counts()
	st.mu.Lock()
	defer st.mu.Unlock()
	st.subscribers = slices.DeleteFunc(st.subscribers, func(s *subscriber) bool { return s == sub })
	st.sent += sent
	st.shed += shed
}

// finish lets each subscriber end after what it has queued.
func (st *stream) finish() {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.finished = true
	close(st.ended)
	for _, sub := range st.subscribers {
		close(sub.queue)
	}
}
