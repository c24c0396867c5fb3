package grid

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

var seeds = flag.Int("seeds", 1, "run each case with this many seeds")

const (
	ms        = time.Millisecond
	frameTime = time.Second / 30
	// A group of pictures lasts a second, and its keyframe is as large as keyWeight other frames, as x264's is
	// with a buffer of a quarter of a second.
	groupLength, keyWeight = 30, 2
	// warmUp is left out of the scores.
	warmUp = 2 * time.Second
)

// A world is two hosts, with a bottleneck from the first to the second.
type world struct {
	*simnet.Network
	t              *testing.T
	rng            *rand.Rand
	a, b           *simnet.Socket
	link           simnet.Link
	began          time.Time
	sender, hearer *transport.Endpoint
	listener       *transport.Listener
	uplinks        []*uplink // of the first host, if it has several addresses
	missed         []string  // the bounds on figures that vary from run to run

	// Under the network's lock, of what this project sends through the bottleneck.
	bytesPassed float64
	waits       []time.Duration
}

func TestMain(m *testing.M) {
	// One call on one path and one on several are enough for the race detector.
	ShortModeRunsOnly(TestADip, TestAPathThatIsTooSlowForTheLatencyIsLeftOut)
	m.Run()
}

// simulate runs a case on virtual time, once for each seed.
func simulate(t *testing.T, name string, run func(w *world)) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprintf("%s/seed=%d", name, seed), func(t *testing.T) {
			Mostly(t, func(t *testing.T) []string {
				w := &world{t: t, rng: rand.New(rand.NewPCG(seed, 0)), began: time.Now()}
				w.Network, w.a, w.b = simnet.Pair(seed, simnet.Link{})
				w.sender = simconn.Endpoint(t, w.a, nil)
				w.hearer = simconn.Endpoint(t, w.b, nil)
				w.listener = Must(w.hearer.Listen(&transport.Config{Multipath: &transport.Multipath{Recover: true}}))
				run(w)
				return w.missed
			})
		})
	}
}

func (w *world) missf(format string, args ...any) {
	w.missed = append(w.missed, fmt.Sprintf(format, args...))
}

// usualLink is three times as fast as a feed, with a round trip of 50 ms and a queue of 300 ms.
func usualLink(feed float64) simnet.Link {
	return simnet.Link{Rate: 3 * feed, Delay: 25 * ms, Queue: 300 * ms}
}

// setLink sets the bottleneck. The way back has the same delay, jitter and loss.
func (w *world) setLink(l simnet.Link) {
	w.link = l
	l.Passed = func(d netio.Datagram, size int, wait time.Duration) {
		if d.Remote.Port() != cubicPort {
			w.bytesPassed += float64(size)
			w.waits = append(w.waits, wait)
		}
	}
	w.SetLink(w.a, w.b, l)
	w.SetLink(w.b, w.a, simnet.Link{Delay: l.Delay, Jitter: l.Jitter, Loss: l.Loss, LossRun: l.LossRun})
}

// dropped returns the percentage of packets that the bottleneck has dropped.
func (w *world) dropped() float64 {
	stats := w.Stats(w.a, w.b)
	return 100 * float64(stats.QueueDrops) / float64(stats.Offered)
}

func percentile(values []time.Duration, percent int) time.Duration {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[(len(values)-1)*percent/100]
}

// A feed is a live encoder.
type feed struct {
	bitrate   float64 // zero follows the target
	length    time.Duration
	latency   time.Duration // zero is the default
	ccid      transport.CCID
	keyWeight float64 // zero is the usual
	// refreshes says that only Frame.Keyframe shows where each later group starts.
	refreshes bool
	reversed  bool // the server sends
	// early is how long the encoder has run when the connection is ready.
	early time.Duration
	// pts, if set, gives each frame's timestamp, and the frames are written without their entry times.
	pts func(n int) time.Duration
}

// A call carries a feed across a world.
type call struct {
	feed
	world   *world
	rng     *rand.Rand
	session *rtpdccp.Session
	out, in *rtpdccp.Stream

	entered []time.Time     // of each frame
	delays  []time.Duration // likewise, or zero if it never came out
	steady  []time.Duration // of those that came out, if each is held until it is due
	bytes   float64         // of those that came out
}

// connectStreams starts a session with a stream for each codec, of which the first is video.
func (w *world) connectStreams(f feed, codecs ...rtpdccp.Codec) (out, in *rtpdccp.Session) {
	dialing := &transport.Config{CCID: f.ccid}
	if len(w.uplinks) > 1 {
		dialing.Multipath = &transport.Multipath{Recover: true, Bond: true}
	}
	client := Must(w.sender.Dial(w.t.Context(), w.listener.Addr().String(), dialing))
	server := Must(w.listener.Accept(w.t.Context()))
	if dialing.Multipath != nil {
		go w.addUplinks(client.Paths())
	}
	if f.reversed {
		client, server = server, client
	}
	var sending, receiving []rtpdccp.Media
	for i, codec := range codecs {
		codec.PayloadType = uint8(96 + 2*i)
		codec.RepairType = codec.PayloadType + 1
		media := rtpdccp.Media{
			Kind:       []string{"video", "audio"}[i],
			Feedback:   rtpdccp.FeedbackNACK | rtpdccp.FeedbackPLI,
			Extensions: []rtpdccp.Extension{{ID: 1, URI: rtpdccp.ExtensionTiming}},
		}
		sending = append(sending, media)
		sending[i].Conn, sending[i].Send = client, &codec
		receiving = append(receiving, media)
		receiving[i].Conn, receiving[i].Receive = server, []rtpdccp.Codec{codec}
	}
	cfg := &rtpdccp.Config{Latency: f.latency}
	out = Must(rtpdccp.NewSession(cfg, sending...))
	in = Must(rtpdccp.NewSession(cfg, receiving...))
	w.t.Cleanup(out.Abort)
	w.t.Cleanup(in.Abort)
	return out, in
}

func (w *world) connect(f feed) *call {
	f.latency = cmp.Or(f.latency, 500*ms)
	out, in := w.connectStreams(f, rtpdccp.CodecH264)
	rng := rand.New(rand.NewPCG(w.rng.Uint64(), 0))
	return &call{feed: f, world: w, rng: rng, session: out, out: out.Streams()[0], in: in.Streams()[0]}
}

// picture returns a frame that holds its own number, in bytes that look like no start code.
func picture(n, size int) rtpdccp.Frame {
	data := []byte{0, 0, 0, 1, 0x41, 0x80}
	if n%groupLength == 0 {
		data[4] = 0x65
	}
	for shift := 0; shift < 28; shift += 7 {
		data = append(data, 0x80|byte(n>>shift))
	}
	return rtpdccp.Frame{Data: append(data, bytes.Repeat([]byte{2}, size)...), PTS: time.Duration(n) * frameTime}
}

func pictureNumber(f rtpdccp.Frame) int {
	b := binary.LittleEndian.Uint32(f.Data[6:])
	return int(b&0x7f | b>>1&(0x7f<<7) | b>>2&(0x7f<<14) | b>>3&(0x7f<<21))
}

// frameSize varies by a fifth. An encoder that follows the target keeps its keyframes small, as real ones do.
func (c *call) frameSize(n int) int {
	weight := cmp.Or(c.keyWeight, keyWeight)
	size := c.bitrate / 8 / (groupLength - 1 + weight)
	switch {
	case c.bitrate == 0:
		size = c.out.TargetBitrate() / 8 / groupLength
	case n%groupLength == 0:
		size *= weight
	}
	return int(size * (0.8 + 0.4*c.rng.Float64()))
}

// play sends the feed, and waits until the receiver has read all that it will get.
func (c *call) play() *call {
	frames := int(c.length / frameTime)
	c.entered = make([]time.Time, frames)
	c.delays = make([]time.Duration, frames)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		c.watch()
	}()
	began := time.Now().Add(-c.early)
	for n := range frames {
		c.entered[n] = began.Add(time.Duration(n) * frameTime)
		time.Sleep(time.Until(c.entered[n]))
		f := picture(n, c.frameSize(n))
		if c.refreshes && n > 0 {
			f.Data[4] = 0x41
			f.Keyframe = n%groupLength == 0
		}
		if c.pts != nil {
			f.PTS = c.pts(n)
		} else {
			f.Entered = c.entered[n]
		}
		if err := c.out.WriteFrame(f); err != nil {
			c.world.t.Error(err)
		}
	}
	_ = c.session.Close() // what it fails to deliver shows in the score
	<-watched
	return c
}

// watch fails the test if a frame comes out that a decoder would show damaged.
func (c *call) watch() {
	previous := -1
	for f, err := c.in.ReadFrame(); err == nil; f, err = c.in.ReadFrame() {
		n := pictureNumber(f)
		if n != previous+1 && n%groupLength != 0 || n <= previous {
			c.world.t.Errorf("frame %d came after frame %d", n, previous)
		}
		previous = n
		c.delays[n] = time.Since(c.entered[n])
		c.steady = append(c.steady, max(f.Due.Sub(c.entered[n]), c.delays[n]))
		c.bytes += float64(len(f.Data))
	}
}

// score returns the percentages of pictures that came out, and that came out on time, from a time on.
func (c *call) score(from time.Duration) (exact, onTime float64) {
	limit := c.latency + c.world.link.Delay + 100*ms
	delays := c.delays[from/frameTime:]
	for _, delay := range delays {
		if delay > 0 {
			exact++
		}
		if delay > 0 && delay <= limit {
			onTime++
		}
	}
	return 100 * exact / float64(len(delays)), 100 * onTime / float64(len(delays))
}

func (c *call) String() string {
	exact, onTime := c.score(warmUp)
	stats := c.out.Stats()
	return fmt.Sprintf("%.1f%% on time, %.1f%% exact, %d shed, %.1f%% resent, %.1f%% dropped, allowed %.1f Mbit/s (%v)",
		onTime, exact, stats.FramesShed, 100*float64(stats.PacketsResent)/float64(stats.PacketsSent),
		c.world.dropped(), stats.Transport.AllowedRate/1e6, stats.Transport.Limit)
}

func (c *call) expectOnTime(percent float64) { c.expectOnTimeFrom(warmUp, percent) }

func (c *call) expectOnTimeFrom(from time.Duration, percent float64) {
	c.world.t.Log(c)
	if _, onTime := c.score(from); onTime < percent {
		c.world.missf("%.1f%% on time from %v, want %v%%", onTime, from, percent)
	}
}
