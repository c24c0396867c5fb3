package transfer

import (
	"net"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Playout says when an output gets a frame.
type Playout int

const (
	// PlayoutDefault leaves it to the kind of output.
	PlayoutDefault Playout = iota
	// PlayoutNow passes a frame on as soon as it is whole.
	PlayoutNow
	// PlayoutSteady holds it until its deadline, so that the delay does not vary.
	PlayoutSteady
)

const (
	// maxPlayoutBytes bounds the frames that wait for their deadlines. Each counts for playoutFrameCost more than
	// its data.
	maxPlayoutBytes  = 64 << 20
	playoutFrameCost = 256
	// maxRejoined is room for all the datagrams that a sender has gathered into one frame.
	maxRejoined = 128 << 10
)

// steadyReader gives a session's frames at their deadlines. It takes them from the session at once all the same,
// since a gap is noticed, and a keyframe asked for, only by reading.
type steadyReader struct {
	source      frameSource
	latency     time.Duration
	isMultiplex bool

	mu     sync.Mutex
	due    sync.Cond                // Read waits here
	room   sync.Cond                // the goroutine that fills the queues waits here
	queues []ring.Ring[media.Frame] // by track
	held   int
	err    error
	closed bool
}

func newSteadyReader(source frameSource, latency time.Duration) *steadyReader {
	r := &steadyReader{source: source, latency: latency}
	r.isMultiplex = codec.ByRTPName(source.Tracks()[0].Codec.Name) == codec.MP2T
	r.due.L = &r.mu
	r.room.L = &r.mu
	go func() {
		for r.take(source.Read()) {
		}
	}()
	return r
}

// take queues a frame, and waits until there is room for another. It reports whether to go on.
func (r *steadyReader) take(f media.Frame, err error) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.err = err
		r.due.Signal()
		return false
	}
	// The peer has a say in the deadline, so it is not believed beyond the latency.
	if latest := time.Now().Add(r.latency); f.Due.After(latest) {
		f.Due = latest
	}
	for len(r.queues) <= f.Track {
		r.queues = append(r.queues, ring.Ring[media.Frame]{})
	}
	q := &r.queues[f.Track]
	if r.rejoins(q, f) {
		last := q.At(q.Len() - 1)
		last.Data = append(last.Data, f.Data...)
		r.held += len(f.Data)
		return !r.closed
	}
	q.Push(f)
	r.held += len(f.Data) + playoutFrameCost
	if q.Len() == 1 || r.held > maxPlayoutBytes {
		r.due.Signal()
	}
	for r.held > maxPlayoutBytes && !r.closed {
		r.room.Wait()
	}
	return !r.closed
}

// rejoins reports whether a frame is the rest of the one before: datagrams of a transport stream are cut anew into
// RTP packets.
func (r *steadyReader) rejoins(q *ring.Ring[media.Frame], f media.Frame) bool {
	if !r.isMultiplex || q.Len() == 0 {
		return false
	}
	last := q.At(q.Len() - 1)
	return last.PTS == f.PTS && len(last.Data)+len(f.Data) <= maxRejoined
}

func (r *steadyReader) Tracks() []media.Track { return r.source.Tracks() }

// Read waits for the earliest deadline. If too much is held, it gives a frame early rather than lose any.
func (r *steadyReader) Read() (media.Frame, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for !r.closed {
		var due time.Time
		if q := r.earliest(); q != nil {
			due = q.At(0).Due
			if !due.After(time.Now()) || r.held > maxPlayoutBytes {
				f := q.Pop()
				r.held -= len(f.Data) + playoutFrameCost
				r.room.Signal()
				return f, nil
			}
		} else if r.err != nil {
			return media.Frame{}, r.err
		}
		wake.WaitUntil(&r.due, due)
	}
	return media.Frame{}, net.ErrClosed
}

// earliest returns the queue whose first frame is due first, or nil if all are empty.
func (r *steadyReader) earliest() (first *ring.Ring[media.Frame]) {
	for i := range r.queues {
		if q := &r.queues[i]; q.Len() > 0 && (first == nil || q.At(0).Due.Before(first.At(0).Due)) {
			first = q
		}
	}
	return first
}

// Close discards what is held. The goroutine ends when the source does.
func (r *steadyReader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.room.Signal()
	r.due.Signal()
	return nil
}

// playOut returns a session's frames as the output is to get them, and a function to call after the last. A lossless
// session has no deadlines.
func (o *Output) playOut(in frameSource, session *rtpdccp.Session) (_ frameSource, stop func()) {
	cfg := session.Config()
	if o.playout != PlayoutSteady || cfg.Lossless {
		return in, func() {}
	}
	steady := newSteadyReader(in, cfg.Latency)
	return steady, func() { _ = steady.Close() }
}

// Steady reports whether the output holds frames until their deadlines.
func (o *Output) Steady() bool { return o.playout == PlayoutSteady }
