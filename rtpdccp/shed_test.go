package rtpdccp_test

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	frameTime = 33 * ms
	// H.264 NAL headers.
	idr, reference, unreferenced = 0x65, 0x41, 0x01
)

// clip returns 20 groups of 30 frames at about this bitrate. kind gives a frame's NAL
// header by its place in the group.
func clip(bitrate, keySize int, kind func(n int) byte) (frames []rtpdccp.Frame) {
	for n := range 600 {
		header, size := kind(n%30), (bitrate/8-keySize)/29
		if n%30 == 0 {
			header, size = idr, keySize
		}
		data := append([]byte{0, 0, 0, 1, header, 0x80}, bytes.Repeat([]byte{byte(n%250 + 2)}, size)...)
		frames = append(frames, rtpdccp.Frame{Data: data, PTS: time.Duration(n) * frameTime, Keyframe: header == idr})
	}
	return frames
}

func chain(int) byte { return reference }

func bottleneck(rate float64) simnet.Link {
	return simnet.Link{Rate: rate, Delay: 25 * ms, Queue: 300 * ms}
}

// checkDecodable fails if a frame is not the sender's, or comes without one that it refers to.
func checkDecodable(t *testing.T, sent, got []rtpdccp.Frame) {
	t.Helper()
	broken := false
	for _, f := range sent {
		broken = broken && !f.Keyframe
		if len(got) == 0 || got[0].PTS != f.PTS {
			broken = broken || f.Data[4] != unreferenced
			continue
		}
		if broken || !reflect.DeepEqual(got[0], f) {
			t.Fatalf("the frame at %v is corrupt", f.PTS)
		}
		got = got[1:]
	}
	if len(got) > 0 {
		t.Fatalf("the frame at %v is out of place", got[0].PTS)
	}
}

func TestVideoOnBadLinks(t *testing.T) {
	lossy := bottleneck(10e6)
	lossy.Loss = 0.01
	far := bottleneck(10e6)
	far.Delay = 100 * ms
	for name, c := range map[string]struct {
		link             simnet.Link
		dip              bool
		ccid             transport.CCID
		bitrate, keySize int
		want             int // frames of 600
	}{
		"a good link":       {bottleneck(10e6), false, transport.CCID3, 2e6, 25e3, 600},
		"large keyframes":   {bottleneck(10e6), false, transport.CCID3, 4e6, 200e3, 600},
		"a long slow start": {far, false, transport.CCID3, 2e6, 25e3, 600},
		"1% loss":           {lossy, false, transport.CCID3, 1e6, 15e3, 597},
		"1% loss and Thin":  {lossy, false, transport.CCID3Thin, 1e6, 15e3, 594},
		"a dip":             {bottleneck(10e6), true, transport.CCID3, 2e6, 25e3, 390},
	} {
		synctest.Test(t, func(t *testing.T) {
			call, sent := newVideoCall(t, c.link, c.ccid, nil), clip(c.bitrate, c.keySize, chain)
			if c.dip {
				time.AfterFunc(6*time.Second, func() { call.SetLink(call.A, call.B, bottleneck(1e6)) })
				time.AfterFunc(14*time.Second, func() { call.SetLink(call.A, call.B, c.link) })
			}
			got := call.play(t, sent, frameTime)
			t.Logf("%s: %d frames, %d shed, link %+v", name, len(got), call.out.Stats().FramesShed,
				call.Stats(call.A, call.B))
			if checkDecodable(t, sent, got); len(got) < c.want {
				t.Errorf("%s: %d frames, want %d; the sender has %+v", name, len(got), c.want, call.out.Stats())
			}
		})
	}
}

func TestUnreferencedFramesGoFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The link is enough for the other frames, which are half.
		c := newVideoCall(t, simnet.Link{Rate: 1.6e6, Delay: 25 * ms, MarkAfter: 30 * ms}, transport.CCID3, nil)
		sent := clip(2e6, 15e3, func(n int) byte { return []byte{reference, unreferenced}[n%2] })
		got := c.play(t, sent, frameTime)
		checkDecodable(t, sent, got)
		needed := slices.DeleteFunc(slices.Clone(got), func(f rtpdccp.Frame) bool { return f.Data[4] == unreferenced })
		if len(needed) != 300 || len(got) > 550 || len(got) < 350 {
			t.Errorf("%d frames, of which others refer to %d", len(got), len(needed))
		}
	})
}

func TestASourceFiveTimesTooFast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, sent := newVideoCall(t, bottleneck(1e6), transport.CCID3, nil), clip(5e6, 40e3, chain)
		began, done := time.Now(), make(chan []rtpdccp.Frame)
		go func() {
			var got []rtpdccp.Frame
			for f, err := c.in.ReadFrame(); err == nil; f, err = c.in.ReadFrame() {
				if got = append(got, asWritten(f)); f.PTS > 3*time.Second && time.Since(began)-f.PTS > 1100*ms {
					t.Errorf("the frame at %v came at %v", f.PTS, time.Since(began))
				}
			}
			done <- got
		}()
		for _, f := range sent {
			Check(t, c.out.WriteFrame(f))
			if time.Sleep(frameTime); c.out.Stats().PacketsQueued > 700 {
				t.Fatalf("%d packets wait at %v", c.out.Stats().PacketsQueued, f.PTS)
			}
		}
		Check(t, c.sender.Close())
		got, stats := <-done, c.out.Stats()
		checkDecodable(t, sent, got)
		if len(got) < 40 || stats.FramesSent+stats.FramesShed != 600 ||
			allReports(t, c.out).FramesShed != int(stats.FramesShed) || len(c.out.KeyframeRequests()) == 0 {
			t.Errorf("%d frames, with %+v", len(got), stats)
		}
	})
}

func TestFramesShownBeforeAKeyframeGoWithTheirGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, sent := newVideoCall(t, bottleneck(1e6), transport.CCID3, nil), clip(2e6, 15e3, chain)
		for n := 30; n < len(sent); n += 30 { // an open group
			sent[n].PTS, sent[n+1].PTS = sent[n+1].PTS, sent[n].PTS
		}
		came := map[time.Duration]bool{}
		for _, f := range c.play(t, sent, frameTime) {
			came[f.PTS] = true
		}
		cases := 0
		for n := 30; n < len(sent); n += 30 {
			if !came[sent[n-1].PTS] && came[sent[n+2].PTS] {
				if cases++; came[sent[n+1].PTS] {
					t.Errorf("frame %d came without the group before it", n+1)
				}
			}
		}
		if cases < 10 {
			t.Errorf("only %d groups follow one that was cut short", cases)
		}
	})
}

func TestTheOpeningKeyframeIsNeverShed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newVideoCall(t, simnet.Link{Rate: 2e6, Delay: 150 * ms, Queue: time.Second}, transport.CCID3,
			&rtpdccp.Config{Latency: 2 * time.Second})
		sent := clip(1e6, 20e3, chain)
		sent[0].Data = append(sent[0].Data, bytes.Repeat([]byte{2}, 300e3)...)
		got := c.play(t, sent, frameTime)
		if checkDecodable(t, sent, got); len(got) == 0 || got[0].PTS != 0 {
			t.Errorf("%d frames, without the first", len(got))
		}
	})
}
