package gateway

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/chromium"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// sample is the browser's own count of the RTP that it has sent, headers included.
type sample struct{ Seconds, Bits float64 }

const sampleScript = `[...(await session.pc.getStats()).values()].filter(s => s.type === 'outbound-rtp').reduce(
	(sum, s) => ({seconds: s.timestamp / 1000, bits: sum.bits + 8 * (s.bytesSent + s.headerBytesSent)}), {bits: 0})`

// degrade tells the browser's encoder what to keep when it is short of bits.
func degrade(page *chromium.Page, preference string) {
	chromium.Eval[bool](page, `await (s => s.setParameters({...s.getParameters(), degradationPreference: '`+
		preference+`'}))(session.pc.getSenders().find(s => s.track.kind === 'video'))`)
}

// harmlessStall is twice the delay of a bottleneck. A timer is later than that only on an overloaded machine.
const harmlessStall = 40 * time.Millisecond

// watchStalls returns a function that ends the watch, and gives the longest time for which a timer was late.
func watchStalls() (longest func() time.Duration) {
	const step = 5 * time.Millisecond
	stop, result := make(chan struct{}), make(chan time.Duration)
	go func() {
		for worst := time.Duration(0); ; {
			before := time.Now()
			select {
			case <-time.After(step):
				worst = max(worst, time.Since(before)-step)
			case <-stop:
				result <- worst
				return
			}
		}
	}()
	return func() time.Duration {
		close(stop)
		return <-result
	}
}

// The link is emulated in this process, so a stall of the machine is a queue on it, and the gateway rightly slows
// the browser down for that. A failed try therefore counts unless such a stall was measured in it. The last counts
// in any case.
func TestABrowserSlowsDownForANarrowDCCPLeg(t *testing.T) {
	RealTime(t)
	const tries = 3
	Need(t, "chromium")
	camera := filepath.Join(t.TempDir(), "camera.y4m") // with noise, so that the encoder uses what it may
	const noisyClip = "-v error -f lavfi -i testsrc2=s=480x270:r=15:d=2,noise=alls=20:allf=t -pix_fmt yuv420p"
	Run(t, "ffmpeg", append(strings.Fields(noisyClip), camera)...)
	page := chromium.Open(t, "about:blank", "--use-file-for-fake-video-capture="+camera)
	for try := 1; ; try++ {
		longestStall := watchStalls()
		err := narrowTheLeg(t, page)
		stall := longestStall()
		if err == nil {
			return
		}
		if stall <= harmlessStall || try == tries {
			t.Fatalf("%v (the machine stalled for at most %v)", err, stall)
		}
		t.Logf("%v, but the machine stalled for %v", err, stall)
	}
}

func narrowTheLeg(t *testing.T, page *chromium.Page) error {
	const limit, within = 500e3, 5 * time.Second
	s := serve(t, nil)
	defer s.Close()
	page.Load("http://" + s.address + "/live?publish")
	chromium.Eval[bool](page, `$('camera').click()`)
	page.Await(`$('status').textContent === 'Live'`)
	// After a slow start Chromium would shrink the picture to 320 pixels. It spends at most 600 kbit/s on that, and
	// the noise keeps it from ever growing the picture again.
	degrade(page, "maintain-resolution")
	cfg, link := behindBottleneck(t, 0)
	subscriber := s.call(cfg, sdpdccp.RecvOnly, "H264", "opus")
	r := record(subscriber.Streams()[0])
	record(subscriber.Streams()[1])

	last := chromium.Eval[sample](page, sampleScript)
	nextSecond := func() float64 {
		time.Sleep(time.Second)
		before := last
		last = chromium.Eval[sample](page, sampleScript)
		return (last.Bits - before.Bits) / (last.Seconds - before.Seconds)
	}
	var rate float64
	for began := time.Now(); rate <= 2*limit; rate = nextSecond() {
		if time.Since(began) > patience {
			return errors.New("the browser never sends twice the limit")
		}
	}
	t.Logf("before the limit: %.0f kbit/s", rate/1000)

	degrade(page, "maintain-framerate") // a camera's default
	link.setRate(limit)
	for began := time.Now(); rate >= limit; {
		if time.Since(began) > within {
			return fmt.Errorf("after %v it still sends %.0f kbit/s", within, rate/1000)
		}
		rate = nextSecond()
		t.Logf("in the second up to %.1f s: %.0f kbit/s", time.Since(began).Seconds(), rate/1000)
	}
	const seconds = 5
	frames, mean := len(r.now()), 0.0
	for range seconds {
		mean += nextSecond() / seconds
	}
	frames = len(r.now()) - frames
	t.Logf("in the next %d s: %.0f kbit/s, and %d frames delivered", seconds, mean/1000, frames)
	if mean >= limit || mean < limit/10 || frames == 0 {
		return errors.New("it did not settle under the limit")
	}
	return nil
}
