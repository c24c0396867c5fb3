package grid

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// heard is what a receiver last got of one stream.
type heard struct {
	mu     sync.Mutex
	number int
	pts    time.Duration
	due    time.Time
}

func (h *heard) follow(st *rtpdccp.Stream) {
	for f, err := st.ReadFrame(); err == nil; f, err = st.ReadFrame() {
		h.mu.Lock()
		h.number, h.pts, h.due = pictureNumber(f), f.PTS, f.Due
		h.mu.Unlock()
	}
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// In a day, the timestamps of video wrap, the sequence numbers of both streams do, and a source whose clock is
// 0.1% fast gains 86 s. It sends one picture and one unit of sound each second, to keep the test short.
func TestADayEndsAsItBegan(t *testing.T) {
	simulate(t, "stalls", func(w *world) {
		l := simnet.Link{Rate: 1e6, Delay: 25 * ms, Jitter: 5 * ms, Queue: 300 * ms}
		w.setLink(l)
		out, in := w.connectStreams(feed{}, rtpdccp.CodecH264, rtpdccp.CodecOpus)
		var video, audio heard
		go video.follow(in.Streams()[0])
		go audio.follow(in.Streams()[1])

		var firstHeap int
		for second := range 24*3600 + 1 {
			entered := time.Now()
			f := picture(second*groupLength, 100)
			f.PTS = time.Duration(second) * 1001 * ms
			for _, st := range out.Streams() {
				Check(w.t, st.WriteFrame(f))
			}
			time.Sleep(time.Second)

			switch second % 3600 {
			case 1800:
				w.setLink(simnet.Link{Loss: 1})
			case 1815:
				w.setLink(l)
			case 60, 3599:
				w.waits = nil
				video.mu.Lock()
				audio.mu.Lock()
				delay := video.due.Sub(entered)
				offset := max((video.pts - audio.pts).Abs(), video.due.Sub(audio.due).Abs())
				if video.number != second*groupLength || audio.number != video.number || offset > 20*ms ||
					(delay-527*ms).Abs() > 5*ms || (video.pts-f.PTS).Abs() > ms {
					w.t.Fatalf("after %d s: a delay of %v, %v between audio and video, PTS %v", second, delay, offset,
						video.pts)
				}
				audio.mu.Unlock()
				video.mu.Unlock()
			}
			// The bounded list of loss reports, which nobody reads here, is full after five hours.
			if second == 6*3600 {
				firstHeap = heapInUse()
			}
		}
		if growth := heapInUse() - firstHeap; growth > 64<<10 {
			w.t.Errorf("the heap grew by %d bytes", growth)
		}
	})
}
