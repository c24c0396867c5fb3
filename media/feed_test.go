package media

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	feedLatency = 500 * time.Millisecond
	feedDelay   = 25 * time.Millisecond
	eventAt     = 6 * time.Second
)

// A programme is ffmpeg's frames: video in track 0, and sound in track 1. The noise makes the end of each unique.
type programme struct {
	tracks []Track
	frames []Frame
}

// programmes has those that have been encoded, by their options.
var programmes = struct {
	sync.Mutex
	all map[string]programme
}{all: map[string]programme{}}

func encodeProgramme(t *testing.T, options string) programme {
	programmes.Lock()
	defer programmes.Unlock()
	if p, ok := programmes.all[options]; ok {
		return p
	}
	const inputs = "-v error -f lavfi -i testsrc2=s=64x64:r=30,noise=alls=30:allf=t -f lavfi -i anoisesrc=r=48000 " +
		"-t 16 -pix_fmt yuv420p -c:v libx264 -preset ultrafast -sc_threshold 0 -c:a aac -aac_coder fast -b:a 48k "
	r := Must(NewReader(strings.NewReader(Run(t, "ffmpeg", strings.Fields(inputs+options+" -f mpegts -")...)), nil))
	p := programme{tracks: r.Tracks(), frames: Must(mediatest.ReadAll(r))}
	first := p.frames[0].DTS
	for i := range p.frames {
		p.frames[i].PTS -= first
		p.frames[i].DTS -= first
	}
	programmes.all[options] = p
	return p
}

func nameOf(f Frame) string { return string(f.Data[max(len(f.Data)-24, 0):]) }

// A situation is something that an encoder or a receiver does.
type situation struct {
	when     func(dts time.Duration) time.Duration // the encoder has a frame; nil for its DTS
	omits    func(Frame) bool
	jump     time.Duration // in the timestamps, at the first keyframe from eventAt
	callAt   time.Duration
	timing   Timing
	lossless bool
}

// An emission is a frame, and what the encoder wrote when it had that.
type emission struct {
	Frame
	at    time.Duration
	bytes []byte
	shift time.Duration // what the encoder added to the timestamps
}

// emit packs the programme as a live encoder would.
func (p programme) emit(t *testing.T, format string, s situation) (all []emission) {
	var buffer bytes.Buffer
	w := Must(NewWriter(&buffer, &Config{Format: strings.TrimSuffix(format, "frames"), FragmentTime: 1}))
	Must(w.Start(p.tracks...))
	isCut := func(f Frame) bool { return f.Track == 0 && f.Keyframe && f.DTS >= eventAt }
	cut := p.frames[slices.IndexFunc(p.frames, isCut)].PTS
	for _, f := range p.frames {
		time.Sleep(10 * time.Millisecond) // a writer waits for a silent track by the clock
		e := emission{Frame: f, at: f.DTS}
		if s.when != nil {
			e.at = s.when(f.DTS)
		}
		var jump time.Duration
		if f.PTS >= cut {
			jump = s.jump
		}
		isOmitted := s.omits != nil && s.omits(f)
		if format != "ts" { // whose writer would hide a jump back, and an omission at the start
			f.PTS += jump + 10*time.Second
			f.DTS += jump + 10*time.Second
		}
		if format == "ts" || !isOmitted {
			Check(t, w.Write(f))
		}
		e.bytes = bytes.Clone(buffer.Bytes())
		buffer.Reset()
		e.shift = f.PTS - e.PTS
		if format == "ts" {
			e.bytes = editTS(e.bytes, jump, isOmitted, f.Track)
		}
		if isOmitted {
			e.Data = nil
		}
		all = append(all, e)
	}
	Check(t, w.Close())
	return append(all, emission{at: all[len(all)-1].at, bytes: buffer.Bytes()})
}

// editTS moves the timestamps of the PES packets in b, or leaves out a track's packets.
func editTS(b []byte, jump time.Duration, omit bool, track int) (edited []byte) {
	const firstPID = 256
	for p := range slices.Chunk(b, 188) {
		pid := int(binary.BigEndian.Uint16(p[1:]) & 0x1fff)
		if omit && pid == firstPID+track {
			continue
		}
		if at := bytes.Index(p, []byte{0, 0, 1}); p[1]&0x40 != 0 && pid >= firstPID && pid < firstPID+2 {
			for stamp := range slices.Chunk(p[at+9:][:p[at+8]], 5) {
				bits := int64(stamp[0])<<32 | int64(binary.BigEndian.Uint32(stamp[1:]))
				n := (bits>>33&7<<30 | bits>>17&0x7fff<<15 | bits>>1&0x7fff) + int64(jump*9/100000)
				stamp[0] = stamp[0]&0xf1 | byte(n>>30&7<<1)
				binary.BigEndian.PutUint32(stamp[1:], uint32(n>>15&0x7fff<<17|n&0x7fff<<1|0x10001))
			}
		}
		edited = append(edited, p...)
	}
	return edited
}

// frameFeeder is a source with no container, as plain RTP or a program's own encoder is.
type frameFeeder struct {
	tracks []Track
	frames chan Frame
}

func (s frameFeeder) Tracks() []Track { return s.tracks }

func (s frameFeeder) Read() (Frame, error) {
	if f, ok := <-s.frames; ok {
		return f, nil
	}
	return Frame{}, io.EOF
}

// An outcome is what a receiver got of a feed.
type outcome struct {
	sent     []emission
	got      map[string]arrival
	blocked  time.Duration // the encoder's longest wait
	warnings []string
}

type arrival struct{ at, pts time.Duration }

func connectTracks(t *testing.T, tracks []Track, lossless bool) (sender, receiver *rtpdccp.Session) {
	pair := simconn.Connect(t, simnet.Link{Delay: feedDelay, Rate: 1e6, Queue: 200 * time.Millisecond}, nil)
	var out, in []rtpdccp.Media
	for i, track := range tracks {
		c := track.Codec
		c.PayloadType = uint8(96 + 2*i)
		c.RepairType = c.PayloadType + 1
		out = append(out, rtpdccp.Media{Kind: track.Kind(), Send: &c, Conn: pair.Client})
		in = append(in, rtpdccp.Media{Kind: track.Kind(), Receive: []rtpdccp.Codec{c}, Conn: pair.Server})
	}
	cfg := &rtpdccp.Config{Latency: feedLatency, Lossless: lossless}
	sender, receiver = Must(rtpdccp.NewSession(cfg, out...)), Must(rtpdccp.NewSession(cfg, in...))
	t.Cleanup(sender.Abort)
	t.Cleanup(receiver.Abort)
	return sender, receiver
}

// encode runs the encoder, and returns its source once the tracks are known.
func (o *outcome) encode(p programme, format string, began time.Time, cfg *Config) Source {
	pipe, encoder := io.Pipe()
	feeder := frameFeeder{p.tracks, make(chan Frame)}
	go func() {
		defer encoder.Close()
		defer close(feeder.frames)
		for _, e := range o.sent {
			time.Sleep(e.at - time.Since(began))
			before := time.Now()
			if format != "frames" && len(e.bytes) > 0 {
				_, _ = encoder.Write(e.bytes)
			} else if format == "frames" && e.Data != nil {
				e.PTS += e.shift
				e.DTS += e.shift
				feeder.frames <- e.Frame
			}
			o.blocked = max(o.blocked, time.Since(before))
		}
	}()
	if format == "frames" {
		return feeder
	}
	return Must(NewReader(pipe, cfg))
}

// receive records a session's frames until it ends.
func (o *outcome) receive(session *rtpdccp.Session, began time.Time) {
	in := Must(NewSessionReader(session))
	for f, err := in.Read(); err == nil; f, err = in.Read() {
		o.got[nameOf(f)] = arrival{time.Since(began), f.PTS}
	}
}

// play runs a situation on virtual time.
func (p programme) play(t *testing.T, format string, s situation) *outcome {
	o := &outcome{got: map[string]arrival{}}
	synctest.Test(t, func(t *testing.T) {
		o.sent = p.emit(t, format, s)
		began := time.Now()
		var mu sync.Mutex
		cfg := &Config{Timing: s.timing, Unpaced: s.lossless, Warn: func(text string) {
			mu.Lock()
			defer mu.Unlock()
			o.warnings = append(o.warnings, text)
		}}
		source := o.encode(p, format, began, cfg)
		feed := NewFeed(source, cfg)
		defer feed.Close()
		time.Sleep(s.callAt - time.Since(began))
		sender, receiver := connectTracks(t, source.Tracks(), s.lossless)
		var receiving sync.WaitGroup
		receiving.Go(func() { o.receive(receiver, began) })
		Check(t, feed.Play(t.Context(), sender))
		Check(t, sender.Close())
		receiving.Wait()
	})
	return o
}

// expectLive wants every frame from a time on to be on time, in step, and on a time line that has no jump.
func (o *outcome) expectLive(t *testing.T, from time.Duration, hasSound bool) {
	t.Helper()
	var leads []time.Duration
	var shift [2]time.Duration
	lastSound := -time.Hour
	for _, e := range o.sent {
		// A session's sound starts once its first picture is whole, which the next one shows.
		if e.Data == nil || e.at < from || e.Track == 1 && (!hasSound || e.at < from+40*time.Millisecond) {
			continue
		}
		got, ok := o.got[nameOf(e.Frame)]
		if delay := got.at - e.at; !ok || delay > feedLatency+100*time.Millisecond {
			t.Fatalf("the frame of track %d at %v: arrived %t, after %v", e.Track, e.at, ok, delay)
		}
		if e.Track == 1 && got.pts <= lastSound {
			t.Fatalf("the sound goes from %v back to %v", lastSound, got.pts)
		} else if e.Track == 1 {
			lastSound = got.pts
		}
		shift[e.Track] = got.pts - e.PTS
		leads = append(leads, shift[e.Track])
	}
	if moved := slices.Max(leads) - slices.Min(leads); moved > 200*time.Millisecond {
		t.Errorf("the time line moves by %v", moved)
	}
	if apart := shift[0] - shift[1]; hasSound && apart.Abs() > 2*time.Millisecond {
		t.Errorf("the tracks end %v out of step", apart)
	}
	if o.blocked >= time.Second {
		t.Errorf("the encoder waited for %v", o.blocked)
	}
}

func speed(factor float64) func(time.Duration) time.Duration {
	return func(dts time.Duration) time.Duration { return time.Duration(float64(dts) / factor) }
}

func silence(from, to time.Duration) func(Frame) bool {
	return func(f Frame) bool { return f.Track == 1 && f.DTS >= from && f.DTS < to }
}

func TestALiveFeedKeepsNoDelay(t *testing.T) {
	Long(t)
	t.Parallel()
	const s, all = time.Second, "ts mkv mp4 h264 frames"
	usual := encodeProgramme(t, "-g 30 -bf 2")
	for _, c := range []struct {
		name, formats string
		situation
		from time.Duration
	}{
		{"a late receiver", all, situation{callAt: 6200 * time.Millisecond}, 6 * s},
		{"a receiver that misses a keyframe", all, situation{callAt: 12700 * time.Millisecond}, 13 * s},
		{"a fast clock", all, situation{when: speed(1.02)}, 0},
		{"a slow clock", all, situation{when: speed(0.98), callAt: 4 * s}, 5 * s},
		{"a burst at the start", all, situation{when: func(dts time.Duration) time.Duration {
			return max(dts-2*s, 0)
		}}, 3 * s},
		{"sound that pauses", "ts mkv frames", situation{omits: silence(eventAt, eventAt+3*s)}, 0},
		{"sound that comes late", "ts mkv mp4 frames", situation{omits: silence(0, eventAt)}, 3 * s},
		{"a jump forward", "ts mkv frames", situation{jump: 6 * s}, 0},
		{"a long jump forward", "ts mkv frames", situation{jump: time.Hour}, 0},
		{"a jump back", "ts mkv frames", situation{jump: -5 * s}, 0},
	} {
		for format := range strings.FieldsSeq(c.formats) {
			t.Run(c.name+" in "+format, func(t *testing.T) {
				usual.play(t, format, c.situation).expectLive(t, c.from, format != "h264")
			})
		}
	}
}

func TestALiveFeedIsNotPacedWhileItIsJudged(t *testing.T) {
	t.Parallel()
	o := encodeProgramme(t, "-g 30 -qp 40").play(t, "ts", situation{callAt: 300 * time.Millisecond})
	for _, e := range o.sent {
		got, ok := o.got[nameOf(e.Frame)]
		delay := got.at - e.at
		if e.Data != nil && e.at > 800*time.Millisecond && (!ok || delay > 150*time.Millisecond) {
			t.Fatalf("the frame at %v: arrived %t, after %v", e.at, ok, delay)
		}
	}
}

func TestAFeedThatIsJoinedAfterAKeyframeIsLiveFromTheNext(t *testing.T) {
	t.Parallel()
	isMissed := func(f Frame) bool { return f.DTS < 200*time.Millisecond }
	encodeProgramme(t, "-g 150").play(t, "ts", situation{omits: isMissed}).expectLive(t, 5100*time.Millisecond, true)
}

func TestIntraRefreshHasPlacesToStart(t *testing.T) {
	t.Parallel()
	p := encodeProgramme(t, "-g 30 -intra-refresh 1")
	for _, format := range []string{"ts", "h264"} {
		o := p.play(t, format, situation{callAt: 6700 * time.Millisecond})
		o.expectLive(t, 8*time.Second, false)
		if len(o.warnings) > 0 {
			t.Errorf("%s: the warnings are %q", format, o.warnings)
		}
	}
}

// x265 repeats its parameter sets where a refresh begins, but marks no recovery point there. So the test adds one.
func TestH265RecoveryPointsArePlacesToStart(t *testing.T) {
	t.Parallel()
	const (
		x265 = "-c:v libx265 -tune zerolatency -x265-params log-level=none:intra-refresh=1:keyint=30:scenecut=0:info=0"
		// ffmpeg's trace_headers reads this prefix SEI as recovery_poc_cnt 30, and exact_match_flag 1.
		recoveryPoint = "\x00\x00\x01\x4e\x01\x06\x02\x07\x94\x80"
		vps, slice    = "\x00\x00\x01\x40\x01", "\x00\x00\x01\x02\x01"
	)
	unmarked := encodeProgramme(t, x265)
	marked := programme{unmarked.tracks, slices.Clone(unmarked.frames)}
	for i, f := range marked.frames {
		if f.Track == 0 && bytes.Contains(f.Data, []byte(vps)) {
			marked.frames[i].Data = bytes.Replace(f.Data, []byte(slice), []byte(recoveryPoint+slice), 1)
			marked.frames[i].Keyframe = true
		}
	}
	isMissed := func(f Frame) bool { return f.DTS < 200*time.Millisecond }
	for _, format := range []string{"ts", "h265"} {
		o := marked.play(t, format, situation{callAt: 6700 * time.Millisecond})
		o.expectLive(t, 7*time.Second, false)
		if len(o.warnings) > 0 {
			t.Errorf("%s: the warnings are %q", format, o.warnings)
		}
	}
	marked.play(t, "ts", situation{omits: isMissed}).expectLive(t, time.Second, false)
}

func TestVideoWithNoPlaceToStartGetsOneWarning(t *testing.T) {
	t.Parallel()
	p := encodeProgramme(t, "-g 420")
	isMissed := func(f Frame) bool { return f.DTS < 200*time.Millisecond }
	for name, s := range map[string]situation{"from its start": {}, "joined late": {omits: isMissed}} {
		o := p.play(t, "ts", s)
		if len(o.warnings) != 1 || !strings.Contains(o.warnings[0], "no keyframe or recovery point for 10s") {
			t.Errorf("%s: the warnings are %q", name, o.warnings)
		}
		o.expectLive(t, 14100*time.Millisecond, true)
	}
	o := p.play(t, "h264", situation{omits: isMissed})
	if len(o.warnings) == 0 || !strings.Contains(o.warnings[0], "10s") {
		t.Errorf("bare H.264 gives the warnings %q", o.warnings)
	}
}

func TestWhatIsNotLiveArrivesWholeAndPaced(t *testing.T) {
	t.Parallel()
	const s = time.Second
	usual := encodeProgramme(t, "-g 30 -bf 2")
	inSegments := func(dts time.Duration) time.Duration { return dts.Truncate(6 * s) }
	for name, c := range map[string]situation{
		"all at once":           {when: func(time.Duration) time.Duration { return 0 }, callAt: 3 * s},
		"a fast encoder":        {when: speed(1.3), callAt: 3 * s},
		"segments of 6 s":       {when: inSegments, callAt: 7 * s},
		"live, but to be paced": {timing: TimingPaced, callAt: 3 * s},
		"live, but lossless":    {lossless: true, callAt: 3 * s},
		"slow at first":         {when: func(dts time.Duration) time.Duration { return min(dts, 2*s+(dts-2*s)/20) }},
	} {
		for _, format := range []string{"ts", "mkv", "mp4"} {
			t.Run(name+" in "+format, func(t *testing.T) {
				o := usual.play(t, format, c)
				var leads []time.Duration
				for _, e := range o.sent[:len(o.sent)-1] {
					got, ok := o.got[nameOf(e.Frame)]
					if !ok {
						t.Fatalf("the frame of track %d at %v is missing", e.Track, e.DTS)
					}
					if e.DTS > 5*s {
						leads = append(leads, got.at-e.DTS)
					}
				}
				if spread := slices.Max(leads) - slices.Min(leads); spread > 300*time.Millisecond && !c.lossless {
					t.Errorf("the frames keep to their times only within %v", spread)
				}
			})
		}
	}
}

func TestFragmentsOfTwoSecondsAreLiveAndSpreadOut(t *testing.T) {
	t.Parallel()
	const fragment = 2 * time.Second
	inFragments := func(dts time.Duration) time.Duration { return dts.Truncate(fragment) + fragment }
	o := encodeProgramme(t, "-g 60").play(t, "mkv", situation{when: inFragments, callAt: 9 * time.Second})
	for _, e := range o.sent[:len(o.sent)-1] {
		got, ok := o.got[nameOf(e.Frame)]
		switch behind := got.at - e.DTS; {
		case e.at < 9*time.Second && ok:
			t.Fatalf("the frame at %v is from before the call", e.DTS)
		case e.DTS > 8100*time.Millisecond && (!ok || (behind-fragment).Abs() > 400*time.Millisecond):
			t.Fatalf("the frame at %v: arrived %t, %v after it was captured", e.DTS, ok, behind)
		}
	}
}

func TestAFeedServesOneSessionAfterAnother(t *testing.T) {
	t.Parallel()
	p := encodeProgramme(t, "-g 30")
	for _, timing := range []Timing{TimingAuto, TimingPaced} {
		synctest.Test(t, func(t *testing.T) {
			o := &outcome{sent: p.emit(t, "ts", situation{}), got: map[string]arrival{}}
			began := time.Now()
			feed := NewFeed(o.encode(p, "ts", began, nil), &Config{Timing: timing})
			defer feed.Close()
			first, _ := connectTracks(t, p.tracks, false)
			time.AfterFunc(3*time.Second, first.Abort)
			if err := feed.Play(t.Context(), first); err == nil {
				t.Fatal("the aborted session ended in order")
			}
			time.Sleep(8600*time.Millisecond - time.Since(began))
			sender, receiver := connectTracks(t, p.tracks, false)
			var receiving sync.WaitGroup
			receiving.Go(func() { o.receive(receiver, began) })
			Check(t, feed.Play(t.Context(), sender))
			Check(t, sender.Close())
			receiving.Wait()

			o.blocked = 0 // a paced input does wait
			o.expectLive(t, 9100*time.Millisecond, true)
			start := o.sent[slices.IndexFunc(o.sent, func(e emission) bool {
				_, ok := o.got[nameOf(e.Frame)]
				return ok && e.Track == 0
			})]
			if got := o.got[nameOf(start.Frame)]; !start.Keyframe || got.pts != 0 {
				t.Errorf("the second session begins at %v, with a keyframe: %t", got.pts, start.Keyframe)
			}
		})
	}
}
