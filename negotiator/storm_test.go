package negotiator_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime/pprof"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

var (
	stormSeeds = flag.Uint64("seeds", stormCycle, "how many calls TestStorms runs")
	firstSeed  = flag.Uint64("seed", 0, "the seed of the first")
)

const (
	// Of each stormCycle seeds, the first standardStorms have the standard CCIDs. The next bondedStorms
	// have several paths, and the rest have the live CCID on one.
	stormCycle, standardStorms, bondedStorms = 36, 24, 8

	stormLength = 10 * time.Second
	// A call's frames come quickly for as long as the storm lasts, and then slowly while
	// the rate recovers.
	stormFrames, stormInterval = 250, 40 * time.Millisecond
	calmFrames, calmInterval   = 60, time.Second
	// stormPatience is how long a call may take before it counts as hung.
	stormPatience = 30 * time.Minute
)

// TestStorms runs whole calls, from the handshake on, across a link that loses,
// reorders, duplicates and fails. A seed fixes the settings, the media and the link, but
// not the keys or the order of goroutines, so a failure may need -count to show again.
func TestStorms(t *testing.T) {
	t.Setenv("GODEBUG", "tracebacklabels=1") // so that a panic on any goroutine shows the seed
	var total stormTally
	for seed := *firstSeed; seed < *firstSeed+*stormSeeds; seed++ {
		name := strconv.FormatUint(seed, 10)
		pprof.Do(t.Context(), pprof.Labels("seed", name), func(context.Context) {
			t.Run("seed="+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { newStorm(t, seed).run(&total) })
			})
		})
	}
	t.Logf("%+v", total)
	if total.calls >= 24 && (total.repaired == 0 || total.shed == 0 || total.withheld == 0) {
		t.Error("the storms are too mild to test repair, shedding and loss")
	}
}

// stormTally counts packets that were repaired, and otherwise calls and frames.
type stormTally struct{ calls, written, read, shed, withheld, repaired uint64 }

// storm is one call and its weather.
type storm struct {
	*testing.T
	*pair
	rng      *rand.Rand
	lossless bool
	bothSend bool
	calm     simnet.Link
	uplinks  []netip.Addr // of the offering host, if the call is bonded
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func upTo(rng *rand.Rand, d time.Duration) time.Duration { return time.Duration(rng.Int64N(int64(d))) }

// newStorm covers each combination of CCID, security and lossless in any stormCycle seeds in a row.
func newStorm(t *testing.T, seed uint64) *storm {
	rng := rand.New(rand.NewPCG(seed, 0))
	n := seed % stormCycle
	s := &storm{T: t, pair: &pair{}, rng: rng, lossless: n/12%2 == 1, bothSend: rng.IntN(3) == 0}
	s.calm = simnet.Link{
		Rate: 10e6, Delay: upTo(rng, oneOf(rng, time.Millisecond, 30*time.Millisecond, 150*time.Millisecond)),
		Queue: 100 * time.Millisecond,
	}
	s.Network, s.a, s.b = simnet.Pair(seed, s.calm)
	cfg := negotiator.Config{
		Security: []negotiator.Security{modes[n/3%4]}, Timeout: 2 * time.Minute,
		NoBundle: rng.IntN(4) == 0, NoRTCPMux: rng.IntN(6) == 0,
		Transport: transport.Config{CCID: []transport.CCID{transport.CCID3, transport.CCID3Thin,
			transport.CCID2}[n%3]},
		RTP: rtpdccp.Config{
			Lossless: s.lossless, Linger: 2 * time.Minute, QueueSize: oneOf(rng, 0, 200_000),
			Latency: oneOf(rng, 100*time.Millisecond, 500*time.Millisecond, 2*time.Second),
		},
	}
	if cfg.Transport.CCID != transport.CCID3Thin && rng.IntN(4) == 0 {
		cfg.Transport.Multipath = &transport.Multipath{}
	}
	if n >= standardStorms {
		s.lossless = (n/4+seed/stormCycle)%2 == 1
		cfg.RTP.Lossless = s.lossless
		cfg.Security[0] = modes[n%4]
		cfg.Transport.CCID = transport.CCIDLive
	}
	if n >= standardStorms && n < standardStorms+bondedStorms {
		cfg.Transport.CCID = oneOf(rng, transport.CCIDLive, transport.CCIDLive, transport.CCID3, transport.CCID2)
		cfg.Transport.Multipath = &transport.Multipath{Recover: rng.IntN(4) > 0, Bond: true}
		for i := range 2 + rng.IntN(2) {
			s.uplinks = append(s.uplinks, netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + 10*i)}))
		}
		s.a.SetAddresses(s.uplinks...)
		t.Logf("bonded on %d paths, recover %v", len(s.uplinks), cfg.Transport.Multipath.Recover)
	}
	t.Logf("%s, CCID %v, lossless %v, both send %v, no bundle %v, no mux %v, "+
		"multipath %v, latency %v, queue %d, delay %v", cfg.Security[0], cfg.Transport.CCID,
		s.lossless, s.bothSend, cfg.NoBundle, cfg.NoRTCPMux, cfg.Transport.Multipath != nil, cfg.RTP.Latency,
		cfg.RTP.QueueSize, s.calm.Delay)
	s.offering, s.answering = cfg, cfg
	s.offering.Endpoint, s.answering.Endpoint = simconn.Endpoint(t, s.a, nil), simconn.Endpoint(t, s.b, nil)
	return s
}

// blow changes one direction of the link at random until the storm is over.
func (s *storm) blow(rng *rand.Rand, from, to *simnet.Socket, calm simnet.Link) {
	for end := time.Now().Add(stormLength); time.Now().Before(end); time.Sleep(upTo(rng, 2*time.Second)) {
		l := calm
		l.Rate, l.Loss = oneOf(rng, 200e3, 1e6, 10e6, 10e6), oneOf(rng, 0, 0, 0.01, 0.01, 0.03, 0.1, 0.3, 1)
		l.Duplicate, l.Reorder = oneOf(rng, 0, 0.02, 0.3), oneOf(rng, 0, 0.02, 0.3)
		l.HoldBack = upTo(rng, oneOf(rng, 10*time.Millisecond, 100*time.Millisecond, time.Second))
		l.MarkAfter = oneOf(rng, 0, 20*time.Millisecond)
		s.SetLink(from, to, l)
	}
	s.SetLink(from, to, calm)
}

// startWeather gives each direction of each path a storm of its own.
func (s *storm) startWeather(weather *sync.WaitGroup) {
	blowBothWays := func(host *simnet.Socket, calm simnet.Link) {
		for _, path := range [][2]*simnet.Socket{{host, s.b}, {s.b, host}} {
			rng := rand.New(rand.NewPCG(s.rng.Uint64(), 0))
			weather.Go(func() { s.blow(rng, path[0], path[1], calm) })
		}
	}
	blowBothWays(s.a, s.calm)
	for i := 1; i < len(s.uplinks); i++ {
		calm := s.calm
		calm.Delay = upTo(s.rng, 150*time.Millisecond)
		blowBothWays(s.Listen(s.uplinks[i].String()+":9"), calm) // the socket only names the address
	}
}

// addUplinks tries each address of a bonded call until it has joined, or the storm is well over.
func (s *storm) addUplinks(session *rtpdccp.Session, work *sync.WaitGroup) {
	giveUp := time.Now().Add(3 * stormLength)
	for _, st := range session.Streams() {
		paths := st.Media().Conn.Paths()
		for i, addr := range s.uplinks {
			add := paths.Add
			if i == 2 && s.rng.IntN(2) == 0 {
				add = paths.AddBackup
			}
			work.Go(func() {
				for add(s.Context(), addr) != nil && time.Now().Before(giveUp) {
					time.Sleep(time.Second)
				}
			})
		}
	}
}

// script is what one stream sends. A frame's data holds its index, as text.
type script struct {
	frames []rtpdccp.Frame
	needs  []int // the frame that each refers to, or -1
}

func (s *storm) newScript(kind string) (sc script) {
	group, size, reference := oneOf(s.rng, 5, 25, 60), oneOf(s.rng, 300, 3000, 8000), -1
	for n := range stormFrames + calmFrames {
		f := rtpdccp.Frame{
			PTS: time.Duration(min(n, stormFrames))*stormInterval + time.Duration(max(n-stormFrames, 0))*calmInterval,
		}
		f.Keyframe = kind == "audio" || n%group == 0 || n >= stormFrames
		needs, length := -1, 50+s.rng.IntN(100)
		if kind == "video" {
			header := byte(0x65)
			if !f.Keyframe {
				header, needs = oneOf[byte](s.rng, 0x41, 0x41, 0x01), reference
			}
			if header != 0x01 {
				reference = n
			}
			if n < stormFrames {
				length = s.rng.IntN(size)
			}
			f.Data = []byte{0, 0, 0, 1, header, 0x88}
		}
		f.Data = fmt.Appendf(f.Data, "#%04d", n)
		for range length {
			f.Data = append(f.Data, byte(s.rng.Uint32())|4) // never a start code
		}
		sc.frames, sc.needs = append(sc.frames, f), append(sc.needs, needs)
	}
	return sc
}

func (s *storm) write(st *rtpdccp.Stream, sc script) {
	began := time.Now()
	for n, f := range sc.frames {
		time.Sleep(time.Until(began.Add(f.PTS)))
		if err := st.WriteFrame(f); err != nil {
			s.Errorf("writing frame %d: %v", n, err)
			return
		}
	}
}

// read checks each frame that comes out, and that the stream is back by its last one.
func (s *storm) read(st *rtpdccp.Stream, sc script) {
	kind, got, previous := st.Media().Kind, map[int]bool{-1: true}, -1
	var shift time.Duration // not zero only if no sender report came in time
	for {
		f, err := st.ReadFrame()
		if err != nil {
			ended := errors.Is(err, io.EOF) || s.bothSend && errors.Is(err, net.ErrClosed)
			if !ended || previous != len(sc.frames)-1 {
				s.Errorf("%s ends after frame %d of %d: %v\n%+v", kind, previous, len(sc.frames), err, st.Stats())
			}
			return
		}
		_, label, _ := bytes.Cut(f.Data, []byte("#"))
		n, err := strconv.Atoi(string(label[:min(4, len(label))]))
		if err != nil || n < 0 || n >= len(sc.frames) || !bytes.Equal(f.Data, sc.frames[n].Data) ||
			f.Keyframe != sc.frames[n].Keyframe {
			s.Errorf("%s: a corrupt frame of %d bytes follows frame %d", kind, len(f.Data), previous)
			continue
		}
		if previous < 0 && !s.lossless {
			shift = f.PTS - sc.frames[n].PTS
		}
		switch {
		case n <= previous, s.lossless && n != previous+1:
			s.Errorf("%s: frame %d follows frame %d", kind, n, previous)
		case !got[sc.needs[n]]:
			s.Errorf("%s: frame %d came without frame %d, which it refers to", kind, n, sc.needs[n])
		case (f.PTS - shift - sc.frames[n].PTS).Abs() > time.Microsecond:
			s.Errorf("%s: frame %d has the PTS %v, want %v", kind, n, f.PTS-shift, sc.frames[n].PTS)
		}
		got[n], previous = true, n
	}
}

func (s *storm) run(total *stormTally) {
	var weather, writers, readers sync.WaitGroup
	defer weather.Wait()
	s.startWeather(&weather)
	synctest.Wait()
	offer, answer := s.negotiate(s.T, video, audio)
	sessions := mustStart(s.T, offer, answer)
	watchdog := time.AfterFunc(stormPatience, func() {
		s.Errorf("the call still runs after %v", stormPatience)
		sessions[0].Abort()
		sessions[1].Abort()
	})
	defer watchdog.Stop()
	s.addUplinks(sessions[0], &weather)

	from, to := sessions[0].Streams(), sessions[1].Streams()
	if s.bothSend {
		from, to = append(from, to...), append(to, from...)
	}
	for i := range from {
		sc := s.newScript(from[i].Media().Kind)
		writers.Go(func() { s.write(from[i], sc) })
		readers.Go(func() { s.read(to[i], sc) })
	}
	writers.Wait()
	var err error
	if s.bothSend {
		// Close also stops this end's reading.
		err = sessions[1].Flush(s.Context())
		time.Sleep(5 * time.Second)
	}
	err = errors.Join(err, offer.Close())
	readers.Wait()
	<-sessions[1].Done()
	Check(s, errors.Join(err, answer.Close()))

	time.Sleep(time.Second)
	if left := s.offering.Endpoint.Stats().Conns + s.answering.Endpoint.Stats().Conns; left > 0 {
		s.Errorf("%d connections outlive the call", left)
	}
	total.calls++
	for i := range from {
		out, in := from[i].Stats(), to[i].Stats()
		if out.FramesSent+out.FramesShed != stormFrames+calmFrames ||
			in.FramesReceived+in.FramesDropped > out.FramesSent || s.Failed() {
			s.Errorf("the sender counts %+v\nand the receiver %+v", out, in)
		}
		if s.uplinks != nil && !out.Transport.Bonded {
			s.Error("the call was not bonded")
		}
		total.written += out.FramesSent + out.FramesShed
		total.read += in.FramesReceived
		total.shed += out.FramesShed
		total.withheld += in.FramesDropped
		total.repaired += in.PacketsRepaired
	}
}
