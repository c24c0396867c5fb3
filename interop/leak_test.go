package interop

import (
	"flag"
	"io"
	"math"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

var reconnections = flag.Int("reconnections", 40, "how many calls TestReconnectingLeaksNothing makes to each end")

// usage is what a process holds. It is the least of several readings, since each may catch a call that is
// still closing, or garbage. Goroutines are the median, since a reading may also catch a call that has yet to start.
type usage struct {
	goroutines, descriptors, liveHeap float64

	goroutineCounts []float64 // sorted
}

var unread = usage{descriptors: math.MaxInt, liveHeap: math.MaxInt}

func (least *usage) read(address string) {
	for range 6 {
		m := Must(gatewaytest.Metrics(address))
		least.goroutineCounts = append(least.goroutineCounts, m["go_goroutines"])
		slices.Sort(least.goroutineCounts)
		least.goroutines = least.goroutineCounts[len(least.goroutineCounts)/2]
		least.descriptors = min(least.descriptors, m["process_open_fds"])
		least.liveHeap = min(least.liveHeap, m["go_memstats_heap_alloc_bytes"])
		time.Sleep(20 * time.Millisecond)
	}
}

func TestReconnectingLeaksNothing(t *testing.T) {
	t.Parallel()
	clip := encode(t, "clip.webm", 1, "-an -c:v libvpx -deadline realtime -g 5")
	run := func(t *testing.T, verb, target string) {
		args, track := []string{verb, clip, "--loop"}, gatewaytest.Track("VP8", sdpdccp.RecvOnly)
		if verb == "recv" {
			args = []string{verb, filepath.Join(t.TempDir(), "out.ivf")}
			track.Direction = sdpdccp.SendOnly
		}
		address, cfg := "127.0.0.1:0", &signaling.Config{Reconnect: true}
		connect := func() (*signaling.Session, error) { return signaling.Dial(t.Context(), address, cfg, track) }
		if target != "--listen" {
			listener := Must(signaling.Listen(address, cfg))
			defer listener.Close()
			address = listener.Addr().String()
			connect = func() (*signaling.Session, error) { return listener.Accept(t.Context(), track) }
		}
		p := &process{Cmd: command(t, append(args, target, address, "--reconnect", "--metrics", "127.0.0.1:0")...)}
		p.Env = append(p.Environ(), "GOGC=5", "GODEBUG=gcstoptheworld=1") // so that the heap holds little garbage
		p.start(t)
		defer p.kill(t)
		metrics := p.metricsAddress(t)
		if target == "--listen" {
			address = p.await(t, "listening on ")
		}
		go io.Copy(io.Discard, p.stderr) //nolint:errcheck // it ends with the process

		early, late := unread, unread
		for n := 1; n <= *reconnections; n++ {
			session := Must(connect())
			if verb == "recv" {
				Check(t, session.Streams()[0].WriteFrame(rtpdccp.Frame{Data: gatewaytest.Picture(n, 3000, true)}))
			}
			if n > 5 && n <= 10 {
				early.read(metrics)
			} else if n > *reconnections-5 {
				late.read(metrics)
			}
			_ = session.Close()
		}
		t.Logf("after 10 calls %+v, and after %d %+v", early, *reconnections, late)
		// A reading may come before a call has started all of its goroutines. A leak would add one for each call.
		const starting = 5
		const pooled = 512 << 10 // buffers that the runtime and the pools keep
		if late.goroutines > early.goroutines+starting || late.descriptors > early.descriptors+starting ||
			late.liveHeap > early.liveHeap+pooled {
			t.Error("something grows")
		}
	}
	sideBySide(t, map[string]func(*testing.T){
		"send listens": func(t *testing.T) { run(t, "send", "--listen") },
		"send calls":   func(t *testing.T) { run(t, "send", "--to") },
		"recv listens": func(t *testing.T) { run(t, "recv", "--listen") },
		"recv calls":   func(t *testing.T) { run(t, "recv", "--from") },
	})
}
