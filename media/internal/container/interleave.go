package container

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
)

// maxHeld bounds what is read ahead or held back, in bytes. A frame counts for
// frameCost more than its data.
const (
	maxHeld   = 16 << 20
	frameCost = 128
)

// An Interleaver is a Reader that puts the frames of another in order.
type Interleaver struct {
	Reader
	patience time.Duration
	queues   []ring.Ring[Frame]
	held     int
	newest   time.Duration // the DTS last read
	err      error
}

// Interleave returns r's frames in order of DTS, where a container keeps its
// tracks only roughly in step. It reads at most patience ahead for a track that lags.
func Interleave(r Reader, patience time.Duration) *Interleaver {
	return &Interleaver{Reader: r, patience: patience, queues: make([]ring.Ring[Frame], len(r.Tracks()))}
}

// StopWaiting has each frame returned as soon as it is read, since a live source's lagging track may be silent.
func (v *Interleaver) StopWaiting() { v.patience = math.MinInt64 }

// AwaitFrame reads the first frame, and keeps it for Read.
func (v *Interleaver) AwaitFrame() error {
	v.readOne()
	return v.err
}

// Read implements Reader.
func (v *Interleaver) Read() (Frame, error) {
	for {
		var first *ring.Ring[Frame]
		complete := true
		for i := range v.queues {
			if q := &v.queues[i]; q.Len() == 0 {
				complete = false
			} else if first == nil || q.At(0).DTS < first.At(0).DTS {
				first = q
			}
		}
		if first != nil && (complete || v.err != nil || v.held > maxHeld || v.newest-first.At(0).DTS > v.patience) {
			f := first.Pop()
			v.held -= len(f.Data) + frameCost
			return f, nil //nolint:nilerr // the error comes after the frames that were read before it
		}
		if v.err != nil {
			return Frame{}, v.err
		}
		v.readOne()
	}
}

func (v *Interleaver) readOne() {
	f, err := v.Reader.Read()
	if err != nil {
		v.err = err
		return
	}
	for len(v.queues) <= f.Track {
		v.queues = append(v.queues, ring.Ring[Frame]{})
	}
	v.queues[f.Track].Push(f)
	v.held += len(f.Data) + frameCost
	v.newest = f.DTS
}
