package gateway

import (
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

func TestABrowserSlowsDownForANarrowDCCPLeg(t *testing.T) {
	const limit, within = 500e3, 5 * time.Second
	Need(t, "chromium")
	camera := filepath.Join(t.TempDir(), "camera.y4m") // with noise, so that the encoder uses what it may
	const noisyClip = "-v error -f lavfi -i testsrc2=s=480x270:r=15:d=2,noise=alls=20:allf=t -pix_fmt yuv420p"
	Run(t, "ffmpeg", append(strings.Fields(noisyClip), camera)...)
	s := serve(t, nil)
	page := chromium.Open(t, "http://"+s.address+"/live?publish", "--use-file-for-fake-video-capture="+camera)
	chromium.Eval[bool](page, `$('camera').click()`)
	page.Await(`$('status').textContent === 'Live'`)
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
	eventually(t, "the browser sends twice the limit", func() bool { rate = nextSecond(); return rate > 2*limit })
	t.Logf("before the limit: %.0f kbit/s", rate/1000)

	link.setRate(limit)
	for began := time.Now(); rate >= limit; {
		if time.Since(began) > within {
			t.Fatalf("after %v it still sends %.0f kbit/s", within, rate/1000)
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
		t.Error("it did not settle under the limit")
	}
}
