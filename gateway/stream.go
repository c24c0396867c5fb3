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

	"github.com/dccpmedia/dccpmedia/internal/grow"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/internal/splice"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A frame is shared by all subscribers, and never changes.
type frame struct {
	rtpdccp.Frame
	track  int
	shared *send.Shared // its payloads on DCCP legs
}

// A stream takes its publisher's frames to its subscribers.
type stream struct {
	name string
	// ready is closed once tracks or else err is set.
	ready          chan struct{}
	tracks         grow.List[track]
	err            error
	keyframeWanted grow.List[chan struct{}] // by track
	ended          chan struct{}            // closed when no more frames will come

	// Under the server's lock.
	publisher       *peer
	challenged      chan struct{} // nil unless a challenger is under way; closed once that is decided
	pulled          bool
	pulledForViewer bool
	subscriberCount int // those who are still connecting included

	interrupted                atomic.Bool // its last publisher has failed, and no other has taken over yet
	bFrames                    atomic.Bool
	frames, bytes, keyRequests atomic.Uint64

	mu          sync.Mutex
	subscribers []*subscriber
	recent      replay
	times       splice.Line    // of all its publishers
	numbered    map[int]uint32 // the frames so far, by track
	finished    bool
	sent, shed  uint64 // for subscribers that have left
}

func makeStream(name string) *stream {
	return &stream{name: name, ready: make(chan struct{}), ended: make(chan struct{}), numbered: map[int]uint32{}}
}

// begin records the publisher's tracks, and lets in the subscribers who wait for them.
func (st *stream) begin(sources []source) {
	for _, src := range sources {
		st.addTrack(src.track())
	}
	close(st.ready)
}

func (st *stream) addTrack(t track) (index int) {
	if t.declaresBFrames() {
		st.bFrames.Store(true)
	}
	st.keyframeWanted.Add(make(chan struct{}, 1))
	return st.tracks.Add(t)
}

// resume says that the frames from now on are another publisher's. Its video starts with a keyframe, as
// that of any source does.
func (st *stream) resume() {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.times.Break()
	st.interrupted.Store(false)
}

// brokeOff reports whether the stream has ended, and not in order.
func (st *stream) brokeOff() bool {
	select {
	case <-st.ended:
		return st.interrupted.Load()
	default:
		return false
	}
}

// relay runs until all sources have ended, and returns the first failure. more calls gain for each source that is
// added later, until its context ends.
func (st *stream) relay(sources []source, more func(_ context.Context, gain func(source))) error {
	ctx, stop := context.WithCancel(context.Background())
	var first, later, feedback sync.WaitGroup
	var failed sync.Once
	var failure error
	start := func(readers *sync.WaitGroup, i int, src source) {
		readers.Go(func() {
			if err := st.follow(i, src); err != nil {
				failed.Do(func() { failure = err })
			}
		})
		target := func() bitrate { return st.target(i) }
		feedback.Go(func() { feedBack(ctx, src, st.keyframeWanted.All()[i], target) })
	}
	for i, src := range sources {
		start(&first, i, src)
	}
	gaining, stopGaining := context.WithCancel(ctx)
	later.Go(func() { more(gaining, func(src source) { start(&later, st.gain(src), src) }) })
	first.Wait()
	stopGaining()
	later.Wait()
	stop()
	feedback.Wait()
	return failure
}

// follow passes the frames of track i to the subscribers, until its source ends.
func (st *stream) follow(i int, src source) error {
	var order orderWatch
	about := st.tracks.All()[i]
	isFirstVideo := i == slices.IndexFunc(st.tracks.All(), func(t track) bool { return t.kind == video })
	for {
		f, err := src.read()
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		if order.firstBFrame(about, f.PTS) {
			st.bFrames.Store(true)
		}
		st.frames.Add(1)
		st.bytes.Add(uint64(len(f.Data)))
		st.distribute(&frame{Frame: f, track: i}, isFirstVideo && f.Keyframe)
	}
}

func (st *stream) distribute(f *frame, key bool) {
	st.mu.Lock()
	defer st.mu.Unlock()
	now := time.Now()
	f.PTS = st.times.Place(now, f.track, f.PTS)
	f.Entered = now // each leg has its own latency
	st.numbered[f.track]++
	f.shared = &send.Shared{Number: st.numbered[f.track]}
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
		if s := sub.sink(i); s != nil {
			fastest = max(fastest, s.target())
		}
	}
	return cmp.Or(fastest, unlimited)
}

func (st *stream) requestKeyframe(i int) {
	st.keyRequests.Add(1)
	wake.Nudge(st.keyframeWanted.All()[i])
}

// join adds a subscriber, which starts with the replay unless that is too old for it.
func (st *stream) join(sub *subscriber) {
	st.mu.Lock()
	defer st.mu.Unlock()
	r := &st.recent
	now := time.Now()
	stale := r.isStale(now, sub.start != atNextKeyframe)
	sub.late = !r.since.IsZero() && (stale || !r.fromStart)
	switch {
	case stale:
	case sub.start == byFastForward && r.isStale(now, false):
		sub.fastForwardThrough(now, r.frames)
	default:
		sub.startWith(r.frames)
	}
	st.subscribers = append(st.subscribers, sub)
	sub.noticeNewTracks() // the stream may have gained some since the answer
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
